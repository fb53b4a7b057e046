"""Sampling and neighbours in a batch of clouds, by the rules that published weights rely on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from det3d_core.errors import InputError
from det3d_core.pointops import kernels, portable


class Ball(NamedTuple):
    """(B, M, K) `rows`, of which the first (B, M) `counts` differ. An empty ball holds row 0."""

    rows: Tensor
    counts: Tensor


def farthest_points(xyz: Tensor, count: int, features: Tensor | None = None) -> Tensor:
    """Return (B, count) rows of (B, N, 3) points: row 0, then always the farthest from all so far.

    With (B, N, C) `features`, distance is measured over them as well, as in 3DSSD's F-FPS. Once
    every distinct point is taken, row 0 repeats.
    """
    (points,) = _checked(count, xyz if features is None else torch.cat([xyz, features], dim=2))
    if not points.is_cpu:
        return portable.farthest_points(points, count)
    return torch.from_numpy(np.stack([kernels.farthest_points(p, count) for p in points.numpy()]))


def ball_query(
    xyz: Tensor, centers: Tensor, radius: float, count: int, min_radius: float = 0.0
) -> Ball:
    """Find the `count` lowest rows of (B, N, 3) points under `radius` from (B, M, 3) centres.

    They are the first and not the nearest, and the first fills the remaining slots. Points closer
    than `min_radius` are left out, but for one at the centre itself.
    """
    if not 0 <= min_radius < radius:
        raise InputError(f"Got radii of {min_radius} and {radius}. Give 0 <= min_radius < radius.")
    rows, counts = _neighbors(xyz, centers, count, (min_radius**2, radius**2))
    is_set = torch.arange(count, device=rows.device) < counts[..., None]
    return Ball(torch.where(is_set, rows, rows[..., :1]), counts)


def nearest_neighbors(points: Tensor, queries: Tensor, count: int) -> Tensor:
    """Return (B, M, count) rows of (B, N, D) points for (B, M, D) queries, the nearest first."""
    if points.ndim == 3 and count > points.shape[1]:
        raise InputError(f"{points.shape[1]} points have no {count} nearest. Ask for fewer.")
    return _neighbors(points, queries, count, None)[0]


def group(features: Tensor, rows: Tensor) -> Tensor:
    """Return (B, ..., C): the (B, ...) `rows` of each cloud's (B, N, C) features."""
    flat = features.flatten(0, 1).index_select(0, _across_batch(rows, features).flatten())
    return flat.view(*rows.shape, features.shape[2])


def interpolate(xyz: Tensor, features: Tensor, targets: Tensor) -> Tensor:
    """Return (B, M, C) at (B, M, 3) targets, from (B, N, 3) points with (B, N, C) features.

    A target takes the mean of its three nearest points, weighted by inverse distance.
    """
    rows = nearest_neighbors(xyz, targets, min(3, xyz.shape[1]))
    distances = (group(xyz, rows) - targets[:, :, None]).detach().norm(dim=3)
    weights = 1 / (distances.float() if distances.element_size() < 4 else distances).add(1e-8)
    weights = (weights / weights.sum(dim=2, keepdim=True)).to(features.dtype)
    # Sums as it gathers, so the three neighbours' features are never laid out.
    mixed = torch.nn.functional.embedding_bag(
        _across_batch(rows, features).flatten(0, 1),
        features.flatten(0, 1),
        mode="sum",
        per_sample_weights=weights.flatten(0, 1),
    )
    return mixed.view(*targets.shape[:2], features.shape[2])


def _across_batch(rows: Tensor, features: Tensor) -> Tensor:
    starts = torch.arange(len(rows), device=rows.device) * features.shape[1]
    return rows + starts.view(-1, *[1] * (rows.ndim - 1))


def _neighbors(
    points: Tensor, queries: Tensor, count: int, shell: tuple[float, float] | None
) -> tuple[Tensor, Tensor]:
    points, queries = _checked(count, points, queries)
    if not points.is_cpu or points.shape[2] != 3:
        return portable.neighbors(points, queries, count, shell)
    clouds = zip(points.numpy(), queries.numpy(), strict=True)
    rows, counts = zip(*(kernels.neighbors(*pair, count, shell) for pair in clouds), strict=True)
    return torch.from_numpy(np.stack(rows)), torch.from_numpy(np.stack(counts))


def _checked(count: int, points: Tensor, *others: Tensor) -> list[Tensor]:
    """Return the clouds in one type that the kernels take, without their gradients."""
    clouds = points, *others
    if not points.numel() or any(c.ndim != 3 or c.shape[::2] != points.shape[::2] for c in clouds):
        shapes = " and ".join(str(tuple(cloud.shape)) for cloud in clouds)
        raise InputError(f"Got points of shape {shapes}. Pass (batch, points, 3), and not none.")
    if count < 1:
        raise InputError(f"Got a count of {count}. Ask for at least one point.")
    dtype = torch.promote_types(points.dtype, torch.float32)
    plain = [cloud.detach().to(dtype).contiguous() for cloud in clouds]
    if not all(cloud.isfinite().all() for cloud in plain):
        raise InputError("Some points are NaN or infinite. Drop them first.")
    return plain
