"""RegNetX's blocks and a feature pyramid, for bird's-eye maps."""

from __future__ import annotations

from collections.abc import Sequence

from torch import Tensor, nn
from torch.nn import functional

from det3d_core.nn.bev.backbone import ConvNorm, block, conv3x3
from det3d_core.nn.bev.config import Backbone2dConfig


class Bottleneck(nn.Module):
    """RegNetX's block: 1x1, grouped 3x3 and 1x1 convolutions around a skip connection."""

    def __init__(self, inputs: int, outputs: int, stride: int, group_width: int) -> None:
        super().__init__()
        groups = outputs // group_width
        self.first = _pointwise(inputs, outputs)
        self.grouped = ConvNorm(
            nn.Conv2d(outputs, outputs, 3, stride, 1, groups=groups, bias=False)
        )
        self.last = _pointwise(outputs, outputs)
        self.skip = (
            _pointwise(inputs, outputs, stride) if (stride, inputs) != (1, outputs) else None
        )
        nn.init.zeros_(self.last.norm.weight)  # A block starts as its skip connection.

    def forward(self, maps: Tensor) -> Tensor:
        change = self.last.linear(self.grouped(self.first(maps)))
        return (change + (self.skip.linear(maps) if self.skip else maps)).relu()


class PyramidBackbone(nn.Module):
    """Blocks at falling resolution, and an FPN over the last of them."""

    def __init__(self, inputs: int, config: Backbone2dConfig) -> None:
        super().__init__()
        assert config.pyramid is not None
        self.channels, group_width = config.pyramid.channels, config.pyramid.group_width
        sizes = zip(
            (inputs, *config.channels), config.channels, config.strides, config.layers, strict=False
        )
        self.blocks = nn.ModuleList(
            _regnet_stage(*each, group_width) if group_width else block(*each) for each in sizes
        )
        widths = config.channels[-config.pyramid.levels :]
        self.laterals = nn.ModuleList(_pointwise(width, self.channels) for width in widths)
        self.outputs = nn.ModuleList(conv3x3(self.channels, self.channels) for _ in widths)

    def forward(self, maps: Tensor) -> Sequence[Tensor]:
        """Return the levels, the finest first."""
        stages = [maps := stage(maps) for stage in self.blocks][-len(self.laterals) :]
        levels = [lateral(stage) for lateral, stage in zip(self.laterals, stages, strict=True)]
        for fine in reversed(range(len(levels) - 1)):
            coarse = functional.interpolate(levels[fine + 1], size=levels[fine].shape[2:])
            levels[fine] = levels[fine] + coarse
        return [output(level) for output, level in zip(self.outputs, levels, strict=True)]


def _regnet_stage(
    inputs: int, outputs: int, stride: int, layers: int, group_width: int
) -> nn.Sequential:
    further = (Bottleneck(outputs, outputs, 1, group_width) for _ in range(layers))
    return nn.Sequential(Bottleneck(inputs, outputs, stride, group_width), *further)


def _pointwise(inputs: int, outputs: int, stride: int = 1) -> ConvNorm:
    return ConvNorm(nn.Conv2d(inputs, outputs, 1, stride, bias=False))
