"""Pooling one cloud's features into voxels, and into boxes for a second stage."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from det3d_core.errors import InputError
from det3d_core.geometry.containment import points_in_boxes
from det3d_core.pointops import kernels, portable

Reduction = Literal["max", "mean", "sum"]


class Scattered(NamedTuple):
    """(V, C) `features` of the voxels at (V, D) `coords`, and each point's (N,) voxel or -1."""

    features: Tensor
    coords: Tensor
    owners: Tensor


def scatter(features: Tensor, owners: Tensor, count: int, reduction: Reduction) -> Tensor:
    """Reduce (N, C) features to (count, C) by their (N,) owners. One without points gets zeros.

    A maximum's gradient goes to the first point that holds it.
    """
    if owners.shape != features.shape[:1] or ((owners < 0) | (owners >= count)).any():
        raise InputError(f"Give each of the {len(features)} points an owner from 0 to {count - 1}.")
    if reduction == "max":
        if features.is_cpu:
            values = features.detach().to(torch.promote_types(features.dtype, torch.float32))
            arrays = values.contiguous().numpy(), owners.contiguous().numpy()
            rows = torch.from_numpy(kernels.rows_of_maxima(*arrays, count))
        else:
            rows = portable.rows_of_maxima(features.detach(), owners, count)
        return _with_zero_row(features).gather(0, rows)
    sums = features.new_zeros(count, features.shape[1]).index_add_(0, owners, features)
    if reduction == "sum":
        return sums
    return sums / torch.bincount(owners, minlength=count).clamp(min=1)[:, None]


def dynamic_scatter(features: Tensor, coords: Tensor, reduction: Reduction) -> Scattered:
    """Reduce (N, C) features over the points that share (N, D) integer `coords`, however many.

    Voxels come in the order of their coordinates. A point with a negative one is left out.
    """
    kept = (coords >= 0).all(dim=1).nonzero()[:, 0]
    inside, keys = coords[kept], torch.zeros_like(kept)
    for column in inside.unbind(1) if len(kept) else ():
        keys = keys * (column.max().long() + 1) + column
    voxels, voxel_of = torch.unique(keys, return_inverse=True)
    places = inside.new_empty(len(voxels), coords.shape[1]).index_copy_(0, voxel_of, inside)
    owners = kept.new_full((len(coords),), -1).index_copy_(0, kept, voxel_of)
    return Scattered(scatter(features[kept], voxel_of, len(voxels), reduction), places, owners)


def roi_point_pool(
    xyz: Tensor, features: Tensor, boxes: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    """Gather the first `count` of (N, 3) points in each of (R, 7) boxes, as PointRCNN does.

    Returns:
        (R, count, 3 + C) positions and features, where fewer points repeat in turn and an empty
        box has zeros; and (R,) how many points each box holds.
    """
    rois, rows = _members(xyz, boxes)
    sizes = torch.bincount(rois, minlength=len(boxes))[:, None]
    slots = sizes.cumsum(0) - sizes + torch.arange(count, device=xyz.device) % sizes.clamp(min=1)
    rows = torch.cat([rows, rows.new_full((1,), len(xyz))])[slots.where(sizes > 0, -1)]
    return _with_zero_row(torch.cat([xyz, features], dim=1))[rows], sizes[:, 0]


def roi_voxel_pool(
    xyz: Tensor,
    features: Tensor,
    boxes: Tensor,
    shape: tuple[int, int, int],
    reduction: Reduction,
    max_points: int = 127,
) -> Tensor:
    """Pool (N, C) features on a grid in each of (R, 7) boxes: Part-A2's RoI-aware pooling.

    Returns (R, *shape, C), with cells along, across and up the box. Each takes its first
    `max_points` points; the references' default of 128 slots holds 127.
    """
    rois, rows = _members(xyz, boxes)
    owners, held = rois, boxes.detach()[rois]
    shares = portable.in_box_frame(xyz.detach()[rows], held) / held[:, 3:6] + 0.5
    for share, side in zip(shares.nan_to_num().unbind(1), shape, strict=True):
        owners = owners * side + (share * side).long().clamp(0, side - 1)
    owners, order = owners.sort(stable=True)
    ranks = torch.arange(len(owners), device=xyz.device) - torch.searchsorted(owners, owners)
    kept, cells = ranks < max_points, len(boxes) * math.prod(shape)
    # Most cells are empty, so only the others are reduced.
    filled, owners = torch.unique_consecutive(owners[kept], return_inverse=True)
    pooled = scatter(features[rows[order[kept]]], owners, len(filled), reduction)
    grids = features.new_zeros(cells, features.shape[1]).index_copy_(0, filled, pooled)
    return grids.view(len(boxes), *shape, features.shape[1])


def _members(xyz: Tensor, boxes: Tensor) -> tuple[Tensor, ...]:
    """Return the box and the point of every pair in which one holds the other, in order."""
    xyz, boxes = xyz.detach(), boxes.detach()
    if not xyz.is_cpu:
        return portable.points_in_boxes(xyz, boxes).nonzero(as_tuple=True)
    inside = points_in_boxes(xyz.double().numpy(), boxes.double().numpy())
    return tuple(map(torch.from_numpy, inside.nonzero()))


def _with_zero_row(features: Tensor) -> Tensor:
    return torch.nn.functional.pad(features, (0, 0, 0, 1))
