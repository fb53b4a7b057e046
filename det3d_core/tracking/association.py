"""Deciding which detection continues which track. Both methods return a track's row, or -1."""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.jit import kernel
from det3d_core.tracking.assignment import assign
from det3d_core.tracking.tracks import heading_axes, norms, spread

# In units of squared Mahalanobis distance: the most that a pair may cost, the cost of another
# label, and that of sizes a factor of e apart.
_GATE = 16.0
_LABEL_COST = 4.0
_SIZE_COST = 4.0

_WANDER = 0.15
"""How far partial views move a centre: a standard deviation, as a share of the box's sides."""

_RADIUS_LIMITS = (1.0, 5.5)
"""Greedy matching searches one box length, within these metres, plus half of the way travelled."""


def match_optimally(
    tracks: Array, boxes: Boxes, labels: IntArray, position_noise: float
) -> IntArray:
    """Find the most likely pairing as a whole, given each predicted track's uncertainty."""
    covariances = tracks["covariance"][:, :2, :2] + position_noise**2 * np.eye(2)
    covariances += spread(heading_axes(tracks["yaw"]), _WANDER * tracks["size"][:, :2])
    found = _features(boxes.centers, boxes.sizes, labels)
    known = _features(tracks["center"], tracks["size"], tracks["labels"][:, 0])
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


def _features(centers: FloatArray, sizes: FloatArray, labels: IntArray) -> FloatArray:
    """Return (N, 4): x, y, the logarithm of the footprint's diagonal, and the label."""
    return np.column_stack([centers[:, :2], np.log(norms(sizes) + 0.1), labels])


@kernel
def _likelihoods(found: FloatArray, known: FloatArray, covariances: FloatArray) -> FloatArray:
    """Return twice the log-likelihood of each pair, offset to be positive inside the gate."""
    gains = np.zeros((len(found), len(known)))
    for j in range(len(known)):
        xx, xy, yy = covariances[j, 0, 0], covariances[j, 0, 1], covariances[j, 1, 1]
        determinant = xx * yy - xy * xy
        for i in range(len(found)):
            dx, dy = found[i, 0] - known[j, 0], found[i, 1] - known[j, 1]
            cost = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / determinant
            cost += _SIZE_COST * (found[i, 2] - known[j, 2]) ** 2
            cost += _LABEL_COST * (found[i, 3] != known[j, 3])
            if cost < _GATE:
                gains[i, j] = _GATE - cost - math.log(determinant)
    return gains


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
