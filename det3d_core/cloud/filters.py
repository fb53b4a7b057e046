"""Filters that keep some of a cloud's points, in their order and with all their fields.

Each comes as a function of clouds, and as a mask over (N, 3) valid points for chaining. Missed
returns (NaN, infinite and all-zero points) never pass.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.cloud.checks import box_corners, check_neighbors, check_positive
from det3d_core.cloud.neighbors import KdTree, Neighbors
from det3d_core.errors import ConfigError
from det3d_core.geometry.points import PointCloud


def crop(
    cloud: PointCloud,
    box: Sequence[float] | None = None,
    *,
    min_range: float | None = None,
    max_range: float | None = None,
    invert: bool = False,
) -> PointCloud:
    """Keep the points in a region, its border included, or with `invert` the others.

    Args:
        box: xmin, ymin, zmin, xmax, ymax, zmax in metres. Sides may be infinite.
        min_range: Least distance from the origin, in metres.
        max_range: Greatest distance from the origin, in metres.
    """
    cloud = cloud.without_invalid()
    return cloud.select(region_mask(cloud.xyz, box, min_range, max_range) != invert)


def denoise_statistical(
    cloud: PointCloud, neighbors: int = 20, std_ratio: float = 2.0
) -> PointCloud:
    """Drop the points that lie unusually far from their neighbours.

    A point goes if its mean distance to its `neighbors` nearest points, itself included, is more
    than `std_ratio` standard deviations above the cloud's mean.
    """
    cloud = cloud.without_invalid()
    return cloud.select(statistical_mask(cloud.xyz, neighbors, std_ratio))


def denoise_radius(cloud: PointCloud, radius: float, min_neighbors: int = 2) -> PointCloud:
    """Drop the points that have fewer than `min_neighbors` others within `radius` metres."""
    cloud = cloud.without_invalid()
    return cloud.select(radius_mask(cloud.xyz, radius, min_neighbors))


def subtract(cloud: PointCloud, other: PointCloud, tolerance: float = 0.0) -> PointCloud:
    """Drop the points within `tolerance` metres of a point of `other`. 0 drops equal ones only."""
    if not 0 <= tolerance < np.inf:
        raise ConfigError(f"tolerance is {tolerance}. Give 0 or more metres.")
    cloud = cloud.without_invalid()
    return cloud.select(~KdTree(other.without_invalid().xyz).has_neighbors(cloud.xyz, 1, tolerance))


def region_mask(
    xyz: FloatArray,
    box: Sequence[float] | None = None,
    min_range: float | None = None,
    max_range: float | None = None,
) -> BoolArray:
    """Return (N,), true for the points that `crop` keeps."""
    inside = np.ones(len(xyz), bool)
    if box is not None:
        # In the points' own type, so that a side at 0.1 holds a float32 point at 0.1.
        with np.errstate(over="ignore"):
            lows, highs = (corner.astype(xyz.dtype) for corner in box_corners(box))
        for values, low, high in zip(xyz.T, lows, highs, strict=True):
            inside &= (values >= low) & (values <= high)
    if min_range is not None or max_range is not None:
        near, far = min_range or 0.0, np.inf if max_range is None else max_range
        if not 0 <= near < far:
            raise ConfigError(f"No range lies from {near} to {far}. Give 0 <= minimum < maximum.")
        ranges = np.sqrt(np.einsum("ij,ij->i", xyz, xyz))
        inside &= (ranges >= near) & (ranges <= far)
    return inside


def statistical_mask(xyz: FloatArray, neighbors: int, std_ratio: float) -> BoolArray:
    """Return (N,), true for the points that `denoise_statistical` keeps."""
    check_neighbors(neighbors, 2)
    check_positive("std_ratio", std_ratio)
    if len(xyz) < 2:
        return np.ones(len(xyz), bool)
    means = np.empty(len(xyz))

    def average(block: Neighbors) -> None:
        means[block.rows] = np.sqrt(block.squares).mean(axis=1)

    KdTree(xyz).each_block(average, neighbors)
    # The slack keeps evenly spaced points, whose means differ by rounding alone.
    return np.asarray(means <= means.mean() * (1 + 1e-9) + std_ratio * means.std(ddof=1))


def radius_mask(xyz: FloatArray, radius: float, min_neighbors: int) -> BoolArray:
    """Return (N,), true for the points that `denoise_radius` keeps."""
    check_positive("radius", radius)
    check_neighbors(min_neighbors, 1)
    tree, kept = KdTree(xyz), np.empty(len(xyz), bool)
    kept[tree.rows] = tree.has_neighbors(tree.points, min_neighbors + 1, radius)
    return kept
