"""Which 2D box shows which candidate, and what that says of each candidate's existence.

This is the measurement update of a multi-Bernoulli filter. A candidate exists with its LiDAR score
as the probability. If it does, the 2D detector finds it with some recall, near its outline.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.camera import Camera
from det3d_core.jit import kernel
from det3d_core.models.fusion.projection import image_size

# How far an edge strays: as shares of the box's width and height, and in radians whatever its size.
_SIDE_PER_WIDTH, _SIDE_PER_HEIGHT, _TOP_PER_HEIGHT, _ANGLE = 0.09, 0.03, 0.07, 0.003
# The likelihood ratio of a perfect fit to a 2D box of score 0.5, and how it grows with the odds.
_EVEN_RATIO, _ODDS_POWER, _SUREST = 30.0, 0.75, 0.99
_HIDDEN_DOUBT = 0.2
_ROUNDS = 20


class Pairing(NamedTuple):
    """(N, M) probabilities that a 2D box shows a candidate, and (N,) that the candidate exists."""

    shares: FloatArray
    existence: FloatArray


def strengths(scores: FloatArray) -> FloatArray:
    """Return how much likelier 2D boxes are as views of candidates that fit, than as clutter."""
    capped = np.minimum(scores, _SUREST)
    return np.asarray(_EVEN_RATIO * (capped / (1 - capped)) ** _ODDS_POWER)


def fits(
    outlines: FloatArray, hidden: FloatArray, corners: FloatArray, camera: Camera
) -> FloatArray:
    """Return (N, M), from 0 to 1: how well (N, 4) outlines fit the (M, 4) corners of 2D boxes.

    A 2D box holds what is visible, so it may be smaller by an outline's (N,) `hidden` share.
    """
    return _fit_all(outlines, hidden, corners, image_frame(camera))


def image_frame(camera: Camera) -> tuple[float, float, float]:
    """Return the width, height and focal length, as `fit` takes them."""
    width, height = image_size(camera)
    return float(width), float(height), float(camera.intrinsics[0, 0])


def pair(priors: FloatArray, recalls: FloatArray, ratios: FloatArray) -> Pairing:
    """Share out the 2D boxes by loopy belief propagation, as Williams and Lau do.

    Args:
        priors: (N,) probabilities, below 1, that the candidates exist.
        recalls: (N,) probabilities that an existing one gets a 2D box.
        ratios: (N, M) likelihood ratios of each 2D box as that candidate's.
    """
    unseen = 1 - priors * recalls
    weights = ratios * (priors / unseen)[:, None]
    free = np.ones_like(weights)
    for _ in range(_ROUNDS):
        offers = weights * free
        claims = weights / (1 + offers.sum(axis=1, keepdims=True) - offers)
        free = 1 / (1 + claims.sum(axis=0) - claims)
    offers = weights * free
    shares = offers / (1 + offers.sum(axis=1, keepdims=True))
    seen = shares.sum(axis=1)
    return Pairing(shares, seen + (1 - seen) * priors * (1 - recalls) / unseen)


@kernel
def fit(
    outline: FloatArray, hidden: float, box: FloatArray, frame: tuple[float, float, float]
) -> float:
    """Student's t on each edge, whose long tails let one of them be far off."""
    width, height = box[2] - box[0], box[3] - box[1]
    above, below = 1.0, 1.0
    for edge in range(4):
        if edge % 2:
            own, limit = _TOP_PER_HEIGHT * height, frame[1]
        else:
            own, limit = _SIDE_PER_WIDTH * width + _SIDE_PER_HEIGHT * height, frame[0]
        variance = own**2 + (_ANGLE * frame[2]) ** 2
        error = min(max(outline[edge], 0.0), limit) - box[edge]
        if edge != 1 and (error < 0) == (edge == 0):
            room = hidden * (outline[2 + edge % 2] - outline[edge % 2])
            error = max(abs(error) - room, _HIDDEN_DOUBT * abs(error))
        above *= own * variance * np.sqrt(variance)
        below *= (variance + error**2 / 3) ** 2
    return above / below


@kernel
def _fit_all(
    outlines: FloatArray, hidden: FloatArray, corners: FloatArray, frame: tuple[float, float, float]
) -> FloatArray:
    result = np.empty((len(outlines), len(corners)))
    for i in range(len(outlines)):
        for j in range(len(corners)):
            result[i, j] = fit(outlines[i], hidden[i], corners[j], frame)
    return result
