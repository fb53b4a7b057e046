"""Deciding which detection continues which track. Both methods return a track's row, or -1."""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.jit import kernel
from det3d_core.tracking.assignment import assign
from det3d_core.tracking.tracks import heading_axes, norms

# In units of squared Mahalanobis distance: the most that a pair may cost, the cost of another
# label, and that of sizes a factor of e apart.
_GATE = 16.0
_LABEL_COST = 4.0
_SIZE_COST = 4.0

_WANDER = 0.12
"""How far partial views move a centre: a standard deviation, as a share of the box's sides."""

_RADIUS_LIMITS = (1.0, 5.5)
"""Greedy matching searches one box length, within these metres, plus half of the way travelled."""


def match_optimally(
    tracks: Array, boxes: Boxes, labels: IntArray, position_noise: float
) -> IntArray:
    """Find the most likely pairing as a whole, given each predicted track's uncertainty."""
    axes = heading_axes(tracks["yaw"])
    covariances = axes.transpose(0, 2, 1) @ tracks["covariance"][:, :2, :2] @ axes
    variances = position_noise**2 + (_WANDER * tracks["size"][:, :2]) ** 2
    covariances += variances[:, None] * np.eye(2)
    found = _features(boxes.centers, boxes.sizes, boxes.yaws, labels)
    known = _features(tracks["center"], tracks["size"], tracks["yaw"], tracks["labels"][:, 0])
    return assign(_likelihoods(found, known, covariances))


def match_greedily(tracks: Array, boxes: Boxes, labels: IntArray, step: float) -> IntArray:
    """CenterPoint's matching: best first, each box steps back by its velocity to the nearest track.

    A track of another label must be twice as near.
    """
    travel = step * np.nan_to_num(boxes.velocities[:, :2])
    origins = boxes.centers[:, :2] - travel
    previous = tracks["center"][:, :2] - step * tracks["velocity"]
    radii = boxes.sizes[:, 0].clip(*_RADIUS_LIMITS) + norms(travel) / 2
    order = np.argsort(-boxes.scores, kind="stable")
    return _take_nearest(origins, labels, radii, order, previous, tracks["labels"][:, 0].copy())


def _features(
    centers: FloatArray, sizes: FloatArray, yaws: FloatArray, labels: IntArray
) -> FloatArray:
    """Return (N, 8): x, y, length, width, the yaw's cosine and sine, log diagonal, and label."""
    scales = np.log(norms(sizes) + 0.1)
    return np.column_stack(
        [centers[:, :2], sizes[:, :2], np.cos(yaws), np.sin(yaws), scales, labels]
    )


@kernel
def _likelihoods(found: FloatArray, known: FloatArray, covariances: FloatArray) -> FloatArray:
    """Return twice the log-likelihood of each pair, offset to be positive inside the gate.

    Offsets and `covariances` are along and across each track's heading.
    """
    gains = np.zeros((len(found), len(known)))
    for j in range(len(known)):
        xx, xy, yy = covariances[j, 0, 0], covariances[j, 0, 1], covariances[j, 1, 1]
        determinant, cos, sin = xx * yy - xy * xy, known[j, 4], known[j, 5]
        reach = known[j, 2] + known[j, 3] + math.sqrt(_GATE * (xx + yy))
        for i in range(len(found)):
            dx, dy = found[i, 0] - known[j, 0], found[i, 1] - known[j, 1]
            if dx * dx + dy * dy > (reach + found[i, 2] + found[i, 3]) ** 2:
                continue
            length, width = found[i, 2], found[i, 3]
            if abs(cos * found[i, 4] + sin * found[i, 5]) < math.sqrt(0.5):
                length, width = width, length
            x = _unexplained(cos * dx + sin * dy, length - known[j, 2])
            y = _unexplained(cos * dy - sin * dx, width - known[j, 3])
            cost = (yy * x * x - 2 * xy * x * y + xx * y * y) / determinant
            cost += _SIZE_COST * (found[i, 6] - known[j, 6]) ** 2
            cost += _LABEL_COST * (found[i, 7] != known[j, 7])
            if cost < _GATE:
                gains[i, j] = _GATE - cost - math.log(determinant)
    return gains


@kernel
def _unexplained(offset: float, growth: float) -> float:
    """Take from an offset what a box's growing or shrinking at one end accounts for."""
    return math.copysign(max(abs(offset) - abs(growth) / 2, 0.0), offset)


@kernel
def _take_nearest(
    origins: FloatArray,
    labels: IntArray,
    radii: FloatArray,
    order: IntArray,
    places: FloatArray,
    place_labels: IntArray,
) -> IntArray:
    matches, taken = np.zeros(len(origins), np.int64), np.zeros(len(places), np.int64)
    for i in order:
        nearest, least = -1, radii[i] ** 2
        for j in range(len(places)):
            squared = (origins[i, 0] - places[j, 0]) ** 2 + (origins[i, 1] - places[j, 1]) ** 2
            squared *= 1 if labels[i] == place_labels[j] else 4
            if squared < least and not taken[j]:
                nearest, least = j, squared
        matches[i] = nearest
        if nearest >= 0:
            taken[nearest] = 1
    return matches
