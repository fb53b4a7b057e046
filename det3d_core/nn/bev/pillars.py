"""Pillar encoders: from the points of each pillar to one feature vector."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from det3d_core.nn.bev.config import NORM_EPS, DynamicPillarsConfig, PillarsConfig
from det3d_core.nn.sync_norm import Moments, pooled


class PointLayer(nn.Module):
    """A linear layer, BatchNorm and ReLU on each point."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs, bias=False)
        self.norm = nn.BatchNorm1d(outputs, NORM_EPS)

    def forward(self, points: Tensor) -> Tensor:
        return nn.functional.relu(self.norm(self.linear(points)))


class PillarEncoder(nn.Module):
    """PointPillars' encoder, without the work on empty slots.

    The published network pads each pillar with zeros. Those count in BatchNorm's statistics and in
    the maximum, and both effects are reproduced here from the real points alone.
    """

    def __init__(self, inputs: int, config: PillarsConfig) -> None:
        super().__init__()
        self.channels, self.slots = config.channels, config.max_points
        self.linear = nn.Linear(inputs, config.channels, bias=False)
        self.norm = nn.BatchNorm1d(config.channels, NORM_EPS)

    def forward(self, points: Tensor, owners: Tensor, pillars: int) -> Tensor:
        """Map (P, F) points, each in the pillar `owners` names, to (pillars, channels)."""
        mean, variance = self._statistics(points, max(1, pillars * self.slots))
        scale = self.norm.weight * torch.rsqrt(variance + self.norm.eps)
        counts = owners.new_zeros(pillars).index_add_(0, owners, torch.ones_like(owners))
        maxima = pillar_maxima(points @ (self.linear.weight.T * scale), owners, pillars)
        maxima = torch.where(counts[:, None] < self.slots, maxima.clamp(min=0), maxima)
        return nn.functional.relu(maxima + (self.norm.bias - mean * scale))

    def padded(self, slots: Tensor) -> Tensor:
        """The form that gets exported: (V, slots, F) to (V, channels), in eval mode."""
        mean, variance = self._statistics(slots, self.slots)
        scale = self.norm.weight * torch.rsqrt(variance + self.norm.eps)
        maxima = (slots @ (self.linear.weight.T * scale)).amax(dim=1)
        return nn.functional.relu(maxima + (self.norm.bias - mean * scale))

    def _statistics(self, points: Tensor, slots: int) -> tuple[Tensor, Tensor]:
        norm, weight = self.norm, self.linear.weight
        assert norm.running_mean is not None
        assert norm.running_var is not None
        if not self.training:
            return norm.running_mean, norm.running_var
        # The layer is linear, so its moments follow from the F x F moments of its input.
        point_mean = points.sum(dim=0) / slots
        covariance = points.T @ points / slots - torch.outer(point_mean, point_mean)
        mean, variance = weight @ point_mean, (weight @ covariance * weight).sum(dim=1).clamp(min=0)
        mean, variance, _ = pooled(norm, Moments(mean, variance, slots))
        with torch.no_grad():
            norm.running_mean.lerp_(mean, norm.momentum or 0.0)
            norm.running_var.lerp_(variance, norm.momentum or 0.0)
        return mean, variance


class DynamicPillarEncoder(nn.Module):
    """Takes every point. Each layer after the first sees a point beside its pillar's maximum."""

    def __init__(self, inputs: int, config: DynamicPillarsConfig) -> None:
        super().__init__()
        self.channels = config.layers[-1]
        widths = [inputs, *(2 * width for width in config.layers[:-1])]
        self.layers = nn.ModuleList(map(PointLayer, widths, config.layers))

    def forward(self, points: Tensor, owners: Tensor, pillars: int) -> Tensor:
        """Map (P, F) points, each in the pillar `owners` names, to (pillars, channels)."""
        *earlier, last = self.layers
        for layer in earlier:
            points = layer(points)
            maxima = pillar_maxima(points, owners, pillars)
            points = torch.cat([points, maxima.index_select(0, owners)], dim=1)
        return pillar_maxima(last(points), owners, pillars)


def pillar_maxima(values: Tensor, owners: Tensor, pillars: int) -> Tensor:
    """Return (pillars, C), the maximum of the (P, C) values that each pillar owns."""
    lowest = values.new_full((pillars, values.shape[1]), torch.finfo(values.dtype).min)
    return lowest.scatter_reduce(0, owners[:, None].expand_as(values), values, "amax")
