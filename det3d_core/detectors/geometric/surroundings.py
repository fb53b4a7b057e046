"""Whether a cluster stands free, or is a piece of something larger."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.cloud.rays import Rays
from det3d_core.detectors.geometric.shapes import Shapes

_MARGINS = np.array([0.15, 0.7])  # metres beside a box that are its own, and that are around it
_HEADROOMS = np.array([0.1, 1.0])
_DEPTH = 0.8  # metres behind a cluster within which a return may be the same thing's


class Surroundings(NamedTuple):
    """A (K,) column for each fact about the space around K clusters.

    Attributes:
        gap: Metres between beams at the cluster. Its true top may be that much higher.
        crowding: Of the returns in and closely around it, the share outside it.
        covered: Of the rays just over it, the share that did not get past it.
        flanked: The same beside it, as the mean of its two sides.
    """

    gap: FloatArray
    crowding: FloatArray
    covered: FloatArray
    flanked: FloatArray

    def select(self, which: Array) -> Surroundings:
        """Keep the clusters given by a mask or indices."""
        return Surroundings(*(column[which] for column in self))


def survey(shapes: Shapes, rays: Rays) -> Surroundings:
    """Look around each cluster."""
    gap = rays.beam_gap() * shapes.distance
    sizes = np.column_stack([shapes.length, shapes.width])
    crowded = crowding(shapes.poses, np.zeros_like(sizes), sizes, shapes.top, rays)
    over, left, right = _blocked_borders(shapes, rays, gap).T
    return Surroundings(gap, crowded, over, (left + right) / 2)


def crowding(
    poses: FloatArray, centers: FloatArray, sizes: FloatArray, heights: FloatArray, rays: Rays
) -> FloatArray:
    """Return (K,): of the returns in, beside and over each box, the share outside it."""
    halves = sizes[:, None] / 2 + _MARGINS[:, None]
    volumes = slabs(centers[:, None], halves, 0.4, heights[:, None] + _HEADROOMS)
    inside, around = rays.probe(poses, volumes).stopped.T
    return np.asarray(np.maximum(around - inside, 0) / (around + 1))


def slabs(
    centers: FloatArray, halves: FloatArray, bottom: float | FloatArray, top: FloatArray
) -> FloatArray:
    """Return (K, V, 6) volumes for `Rays.probe` from (K, V, 2) rectangles and their heights."""
    corners = np.empty((*halves.shape[:2], 6), np.float32)
    corners[..., :2], corners[..., 3:5] = centers - halves, centers + halves
    corners[..., 2], corners[..., 5] = bottom, top
    return corners


def _blocked_borders(shapes: Shapes, rays: Rays, gap: FloatArray) -> FloatArray:
    """Return (K, 3) for windows over, left of and right of each cluster as the sensor sees it."""
    poses = shapes.poses
    poses[:, 3] = np.arctan2(shapes.y, shapes.x)
    half, top = shapes.breadth[:, None] / 2, shapes.top[:, None]
    reach = 0.15 + 0.003 * shapes.distance[:, None]
    centers, halves = np.zeros((2, len(poses), 3, 2))
    centers[..., 1] = shapes.offset[:, None] + (half + 0.05 + reach) * (0, 1, -1)
    halves[..., 0] = _DEPTH
    halves[..., 1] = np.where((True, False, False), half, reach)
    # What is taller than the sensor looms highest at its near end.
    turn = shapes.yaw - poses[:, 3]
    depth = (shapes.length * np.abs(np.cos(turn)) + shapes.width * np.abs(np.sin(turn))) / 2
    looming = np.maximum(shapes.top - rays.height, 0) * depth / np.maximum(shapes.distance - depth, 1)
    bottoms = top * (1, 0.6, 0.6) + (looming + 0.05)[:, None] * (1, 0, 0)
    tops = top + (looming + 0.3 + gap)[:, None] * (1, 0, 0)
    counts = rays.probe(poses, slabs(centers, halves, bottoms, tops))
    blocked = counts.stopped + counts.hidden
    # Rays into the sky return nothing, so a window with few rays counts as open.
    return np.asarray(blocked / (np.maximum(counts.passed, counts.stopped) + counts.hidden + 1))
