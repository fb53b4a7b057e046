"""A U-Net over (scans, channels, rings, sectors) maps whose last axis closes on itself."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional


class RingConv(nn.Conv2d):
    """A 3 x 3 convolution that wraps around in azimuth, and sees zeros beyond the radius."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs, 3, padding=(1, 0), bias=False)

    def forward(self, maps: Tensor) -> Tensor:
        """Keep the size of `maps`."""
        return super().forward(_wrapped(maps))


class RingUNet(nn.Module):
    """Turning its input by a multiple of `period` sectors turns its output alike.

    Sectors are halved only while their number is even: an odd one would leave a seam.
    """

    def __init__(self, inputs: int, widths: Sequence[int], sectors: int) -> None:
        super().__init__()
        self.down = nn.ModuleList(map(_two_layers, [inputs, *widths], widths))
        self.up, self._strides, self.period = nn.ModuleList(), [], 1
        for level in reversed(range(len(widths) - 1)):
            below = widths[-1] if level == len(widths) - 2 else widths[level]
            self.up.append(_two_layers(below + widths[level], widths[max(level - 1, 0)]))
            stride = 1 if sectors // self.period % 2 else 2
            self._strides.append((2, stride))
            self.period *= stride

    def forward(self, maps: Tensor) -> Tensor:
        """Return `widths[0]` channels at the size of `maps`."""
        first, *deeper = self.down
        maps, skips = first(maps), []
        for layers, stride in zip(deeper, self._strides, strict=True):
            skips.append(maps)
            maps = layers(functional.max_pool2d(maps, stride))
        for layers, stride in zip(self.up, reversed(self._strides), strict=True):
            larger = functional.interpolate(_wrapped(maps), scale_factor=stride, mode="bilinear")
            maps = layers(torch.cat([skips.pop(), larger[..., stride[1] : -stride[1]]], dim=1))
        result: Tensor = maps
        return result


def _wrapped(maps: Tensor) -> Tensor:
    return torch.cat([maps[..., -1:], maps, maps[..., :1]], dim=-1)


def _two_layers(inputs: int, outputs: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for channels in (inputs, outputs):
        layers += [RingConv(channels, outputs), nn.BatchNorm2d(outputs), nn.LeakyReLU(inplace=True)]
    return nn.Sequential(*layers)
