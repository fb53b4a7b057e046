"""PointPillars' encoder with several layers."""

from __future__ import annotations

import torch
from torch import Tensor

from det3d_core.nn.bev.config import DynamicPillarsConfig, PillarsConfig
from det3d_core.nn.bev.pillars import DynamicPillarEncoder


class StackedPillarEncoder(DynamicPillarEncoder):
    """As its base, with a pillar's empty slots as points of zeros."""

    def __init__(self, inputs: int, config: PillarsConfig) -> None:
        super().__init__(inputs, DynamicPillarsConfig(layers=config.layers))
        self.slots, self.widths = config.max_points, config.layers

    def forward(self, points: Tensor, owners: Tensor, pillars: int) -> Tensor:
        """Map (P, F) points, each in the pillar `owners` names, to (pillars, channels)."""
        empty = self.slots - torch.bincount(owners, minlength=pillars)
        # They are all alike, so their number matters only to BatchNorm's statistics.
        added = torch.repeat_interleave(empty if self.training else empty.clamp(max=1))
        points = torch.nn.functional.pad(points, (0, 0, 0, len(added)))
        return super().forward(points, torch.cat([owners, added]), pillars)

    def padded(self, slots: Tensor) -> Tensor:
        """The form that gets exported: (V, slots, F) to (V, channels), in eval mode."""
        for layer, width in zip(self.layers, self.widths, strict=True):
            values: Tensor = layer(slots.flatten(0, 1)).view(-1, self.slots, width)
            maxima = values.amax(dim=1)
            slots = torch.cat([values, maxima[:, None].expand_as(values)], dim=2)
        return maxima
