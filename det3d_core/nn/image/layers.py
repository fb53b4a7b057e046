"""Building blocks that several camera networks use."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from det3d_core.runtime.pytorch import full_precision

RARE = -4.595
"""The logit of 0.01, at which scores start: else the background's loss swamps the first steps."""


def mlp(widths: Sequence[int], norm: bool = False) -> nn.Sequential:
    """Return linear layers of these widths, with ReLU and optionally LayerNorm between them."""
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(widths[:-1]):
        layers += [nn.Linear(inputs, outputs), *[nn.LayerNorm(outputs)] * norm, nn.ReLU()]
    return nn.Sequential(*layers, nn.Linear(widths[-2], widths[-1]))


def rows(maps: Sequence[Tensor]) -> Tensor:
    """Turn levels of (N, C, H, W) into (N, locations, C), finest level first and row by row."""
    return torch.cat([level.permute(0, 2, 3, 1).flatten(1, 2) for level in maps], dim=1)


class DeformableConv(nn.Conv2d):
    """A modulated deformable 3x3 convolution (DCNv2), from operators that ONNX has too.

    `offsets` gives a row and a column shift for each of the nine taps, and then their nine gates.
    Without `gated` it is the first version, which has none.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        stride: int = 1,
        bias: bool = False,
        groups: int = 1,
        gated: bool = True,
    ) -> None:
        super().__init__(inputs, outputs, 3, stride, 1, groups=groups, bias=bias)
        self.gated = gated
        self.offsets = nn.Conv2d(inputs, 18 + 9 * gated, 3, stride, 1)
        for parameter in self.offsets.parameters():
            nn.init.zeros_(parameter)

    def forward(self, input: Tensor) -> Tensor:
        offsets = self.offsets(input).float()
        shifts, gates = offsets[:, :18], offsets[:, 18:]
        with full_precision(input):
            taps = functional.grid_sample(
                input.float(), self._grid(shifts, input), align_corners=False
            )
        if self.gated:
            taps = taps * gates.sigmoid().flatten(2)[:, None]
        weight = self.weight.flatten(1)[..., None]
        output = functional.conv1d(taps.flatten(1, 2), weight, self.bias, groups=self.groups)
        return output.reshape(-1, self.out_channels, *shifts.shape[2:])

    def _grid(self, shifts: Tensor, image: Tensor) -> Tensor:
        """Return (N, 9, locations, 2) places to sample, as x and y from -1 to 1."""
        taps = torch.arange(9, device=shifts.device)[:, None, None]
        down = torch.arange(shifts.shape[2], device=shifts.device)[:, None] * self.stride[0]
        across = torch.arange(shifts.shape[3], device=shifts.device) * self.stride[1]
        y = shifts[:, 0::2] + (down + taps // 3 - 1)
        x = shifts[:, 1::2] + (across + taps % 3 - 1)
        grid = (2 * x + 1) / image.shape[3] - 1, (2 * y + 1) / image.shape[2] - 1
        return torch.stack(grid, dim=-1).flatten(2, 3)


def conv3x3(
    inputs: int, outputs: int, stride: int = 1, deformable: bool = False, bias: bool = False
) -> nn.Conv2d:
    """Return a padded 3x3 convolution."""
    if deformable:
        return DeformableConv(inputs, outputs, stride, bias)
    return nn.Conv2d(inputs, outputs, 3, stride, 1, bias=bias)


class Backbone(nn.Module):
    """Takes (N, 3, H, W) images to features at strides 4, 8, 16 and 32, of `widths` channels."""

    widths: tuple[int, ...]
