"""Plain PyTorch in place of the compiled operators that mmcv-lite lacks."""

from __future__ import annotations

import itertools
from typing import Any

import torch
from torch import Tensor


def dynamic_voxelize(
    points: Tensor, size: Tensor, limits: Tensor, coords: Tensor, **_: Any
) -> None:
    """Stand in for `dynamic_voxelize_forward`: z, y, x of each point, or -1 outside the grid."""
    cells = ((points[:, :3] - limits[:3]) / size).floor()
    inside = ((cells >= 0) & (cells < ((limits[3:] - limits[:3]) / size).round())).all(dim=1)
    coords.copy_(cells.flip(1).where(inside[:, None], -1))


def dynamic_means(features: Tensor, coords: Tensor, reduction: str) -> list[Tensor]:
    """Stand in for `dynamic_point_to_voxel_forward`."""
    assert reduction == "mean"
    inside = (coords >= 0).all(dim=1)
    cells, owners, counts = coords[inside].unique(dim=0, return_inverse=True, return_counts=True)
    sums = features.new_zeros(len(cells), features.shape[1]).index_add(0, owners, features[inside])
    return [sums / counts[:, None], cells, owners, counts]


def deformable_conv(maps: Tensor, offsets: Tensor, weight: Tensor, *options: Any) -> Tensor:
    """Stand in for `deform_conv2d`, for one map and a padded 3x3 kernel, a tap at a time."""
    (image,), (shifts,), groups = maps, offsets, options[3]
    rows, columns = image.shape[1:]
    total = torch.zeros(len(weight), rows, columns)
    for tap, (down, across) in enumerate(itertools.product(range(3), repeat=2)):
        y = shifts[2 * tap] + torch.arange(rows)[:, None] + down - 1
        x = shifts[2 * tap + 1] + torch.arange(columns) + across - 1
        sampled = torch.zeros_like(image)
        for i, j in itertools.product((y.floor(), y.floor() + 1), (x.floor(), x.floor() + 1)):
            share = (1 - (y - i).abs()) * (1 - (x - j).abs())
            share *= (i >= 0) & (i < rows) & (j >= 0) & (j < columns)
            sampled += share * image[:, i.long().clamp(0, rows - 1), j.long().clamp(0, columns - 1)]
        total += torch.nn.functional.conv2d(
            sampled, weight[..., down, across, None, None], groups=groups
        )
    return total[None]
