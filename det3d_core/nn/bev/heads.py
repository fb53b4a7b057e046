"""Heads: from the bird's-eye features to maps of scores and box codes. See `box_coder`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from det3d_core.nn.bev.backbone import conv3x3
from det3d_core.nn.bev.head_config import (
    AnchorHeadConfig,
    CenterHeadConfig,
    Group,
    MultiHeadConfig,
    branch_widths,
    template_count,
)
from det3d_core.nn.image.layers import DeformableConv

# Starting at these scores keeps the background from swamping the first steps.
_ANCHOR_PRIOR, _CENTER_PRIOR = 0.01, 0.1
_FIRST_BOX_WEIGHTS = 1e-3

ADAPTERS = ("adapt_scores", "adapt_boxes")
"""A group's deformable convolutions, where it has them."""


class AnchorHead(nn.Module):
    """SECOND's and PointPillars' head."""

    def __init__(self, inputs: int, config: AnchorHeadConfig, classes: Group) -> None:
        super().__init__()
        anchors = template_count(config, len(classes))
        self.scores = _starting_at(_ANCHOR_PRIOR, nn.Conv2d(inputs, anchors * len(classes), 1))
        self.boxes = _near_zero(nn.Conv2d(inputs, anchors * config.code_size, 1))
        self.directions = nn.Conv2d(inputs, anchors * 2, 1)

    def forward(self, features: Tensor) -> list[Tensor]:
        return [self.scores(features), self.boxes(features), self.directions(features)]


class GroupedHead(nn.Module):
    """CBGS's and CenterPoint's head: a shared layer, and then branches for each class group."""

    def __init__(
        self, inputs: int, config: MultiHeadConfig | CenterHeadConfig, groups: Sequence[Group]
    ) -> None:
        super().__init__()
        self.shared = conv3x3(inputs, config.channels)
        self.groups = nn.ModuleList(_branches(config, len(group)) for group in groups)

    def forward(self, features: Tensor) -> list[Tensor]:
        shared, maps = self.shared(features), []
        for group in self.groups:
            layers = dict(group.named_children())
            for_scores, for_boxes = (layers.pop(name, _unchanged)(shared) for name in ADAPTERS)
            scores = layers.pop("scores")(for_scores)
            maps += [scores, torch.cat([branch(for_boxes) for branch in layers.values()], dim=1)]
        return maps


class Branch(nn.Module):
    """Two 3x3 convolutions."""

    def __init__(self, channels: int, outputs: int) -> None:
        super().__init__()
        self.hidden = conv3x3(channels, channels)
        self.output = nn.Conv2d(channels, outputs, 3, padding=1)

    def forward(self, features: Tensor) -> Tensor:
        maps: Tensor = self.output(self.hidden(features))
        return maps


def _branches(config: MultiHeadConfig | CenterHeadConfig, classes: int) -> nn.ModuleDict:
    prior = _ANCHOR_PRIOR if isinstance(config, MultiHeadConfig) else _CENTER_PRIOR
    branches = nn.ModuleDict()
    for name, width in branch_widths(config, classes).items():
        branches[name] = branch = Branch(config.channels, width)
        if name == "scores":
            _starting_at(prior, branch.output)
        else:
            _near_zero(branch.output)
    if isinstance(config, CenterHeadConfig) and (groups := config.deformable_groups):
        for name in ADAPTERS:
            branches[name] = DeformableConv(
                config.channels, config.channels, groups=groups, gated=False
            )
    return branches


def _unchanged(maps: Tensor) -> Tensor:
    return maps


def _starting_at(score: float, conv: nn.Conv2d) -> nn.Conv2d:
    assert conv.bias is not None
    nn.init.constant_(conv.bias, math.log(score / (1 - score)))
    return conv


def _near_zero(conv: nn.Conv2d) -> nn.Conv2d:
    assert conv.bias is not None
    if not conv.weight.is_meta:  # There, this one call would load PyTorch's compiler, for seconds.
        nn.init.normal_(conv.weight, std=_FIRST_BOX_WEIGHTS)
    nn.init.zeros_(conv.bias)
    return conv
