"""SECOND's BEV backbone, with its FPN-like neck."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from det3d_core.nn.bev.config import NORM_EPS, Backbone2dConfig


class ConvNorm(nn.Module):
    """A convolution without bias, BatchNorm and ReLU."""

    def __init__(self, conv: nn.Conv2d | nn.ConvTranspose2d) -> None:
        super().__init__()
        self.conv = conv
        self.norm = nn.BatchNorm2d(conv.out_channels, NORM_EPS)

    def forward(self, maps: Tensor) -> Tensor:
        return nn.functional.relu(self.linear(maps), inplace=True)

    def linear(self, maps: Tensor) -> Tensor:
        """Leave the ReLU out."""
        normalised: Tensor = self.norm(self.conv(maps))
        return normalised


def conv3x3(inputs: int, outputs: int, stride: int = 1) -> ConvNorm:
    """Return a padded 3x3 `ConvNorm`."""
    return ConvNorm(nn.Conv2d(inputs, outputs, 3, stride, padding=1, bias=False))


class Backbone2d(nn.Module):
    """Blocks at falling resolution, whose outputs are brought to one scale and concatenated."""

    def __init__(self, inputs: int, config: Backbone2dConfig) -> None:
        super().__init__()
        self.channels = sum(config.neck_channels)
        self.blocks = nn.ModuleList(
            map(block, (inputs, *config.channels), config.channels, config.strides, config.layers)
        )
        self.necks = nn.ModuleList(
            map(_neck, config.channels, config.neck_channels, config.neck_scales)
        )

    def forward(self, maps: Tensor) -> Tensor:
        scaled = []
        for stage, neck in zip(self.blocks, self.necks, strict=True):
            maps = stage(maps)
            scaled.append(neck(maps))
        return torch.cat(scaled, dim=1)


def block(inputs: int, outputs: int, stride: int, layers: int) -> nn.Sequential:
    """Return a strided 3x3 `ConvNorm`, and `layers` more."""
    further = (conv3x3(outputs, outputs) for _ in range(layers))
    return nn.Sequential(conv3x3(inputs, outputs, stride), *further)


def _neck(inputs: int, outputs: int, scale: float) -> ConvNorm:
    if scale > 1:
        return ConvNorm(nn.ConvTranspose2d(inputs, outputs, round(scale), round(scale), bias=False))
    return ConvNorm(nn.Conv2d(inputs, outputs, round(1 / scale), round(1 / scale), bias=False))
