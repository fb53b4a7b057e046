"""One ground under all objects of a frame, which corrects each one's distance.

An object at distance D stands at the slope `height / D` below a level camera. Its own box gives D
to a few percent of its class's size, and the slope almost exactly. So every object measures the
camera's height and tilt, the lie of the road, and the size of its class in these parts. All of
that is one Gaussian process, in which each object is then placed by what the others say.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.models.lifting.config import ROAD_USERS
from det3d_core.models.lifting.network import Guess

LOG_HEIGHT, TILT, KERB, CLASS_SCALES = 0, slice(1, 3), 3, slice(4, None)
"""The parts of the lasting parameters.

A tilt is the pitch down and the roll, in radians. The kerb is how much higher than vehicles people
stand on average, in camera heights. A class's scale is the logarithm of its size over the usual.
"""
PARAMETERS = 4 + len(ROAD_USERS)

# Standard deviations. The first: of the ground's slope along and across the vehicle, in one frame.
_SLOPES = np.array([0.008, 0.015])
_BEND, _BEND_METRES = 0.005, 15.0
_ROUGHNESS = 0.025  # Of the camera's height, up to that of a car's.
_CAR_CAMERA = 1.6
_KERB_SPREAD = 0.035
_FREEDOM = 4.0
_OFF_GROUND_SHARE, _OFF_GROUND_SLOPE = 0.03, 0.15
_LEAST_WEIGHT, _LEAST_HEIGHT = 1e-3, 0.03
_STEPS = np.sinh(np.linspace(-3.2, 3.2, 129))


class Belief(NamedTuple):
    """A Gaussian over the lasting parameters, as its inverse covariance and that times its mean."""

    information: FloatArray
    weighted: FloatArray

    def plus(self, other: Belief, share: float = 1.0) -> Belief:
        """Add independent evidence, or a share of it."""
        return Belief(*(ours + share * theirs for ours, theirs in zip(self, other, strict=True)))

    @property
    def mean(self) -> FloatArray:
        """(PARAMETERS,)."""
        return np.asarray(np.linalg.solve(self.information, self.weighted))

    @property
    def covariance(self) -> FloatArray:
        """(PARAMETERS, PARAMETERS)."""
        return np.asarray(np.linalg.inv(self.information))


class Sightings(NamedTuple):
    """N objects from all cameras.

    Attributes:
        origins: (N, 3) each one's camera, from the first camera, in the level frame.
        trust: (N,) from 0 to 1: how far each may shape the ground.
    """

    guess: Guess
    labels: Array
    origins: FloatArray
    trust: FloatArray


class Placement(NamedTuple):
    """The result of one round.

    Attributes:
        distances: (N,) metres over the ground from each object's camera.
        spreads: (N,) standard deviations of their logarithms.
        grounded: (N,) the probability that each stands on the ground at all.
        evidence: What the frame says of the lasting parameters.
    """

    distances: FloatArray
    spreads: FloatArray
    grounded: FloatArray
    evidence: Belief


def place(
    seen: Sightings, prior: Belief, estimate: FloatArray, earlier: Placement | None
) -> Placement:
    """Do one Gauss-Newton round, for sightings that were levelled by `estimate`."""
    guess, height = seen.guess, float(np.exp(estimate[LOG_HEIGHT]))
    is_class = seen.labels[:, None] == np.array(ROAD_USERS)
    usual = guess.distances * np.exp(is_class @ estimate[CLASS_SCALES])
    distances = earlier.distances if earlier else usual
    unit, is_person = min(height, _CAR_CAMERA), seen.labels == "pedestrian"
    steps = unit * is_person
    drops = np.maximum(height + seen.origins[:, 2] - estimate[KERB] * steps, _LEAST_HEIGHT)
    flat, excess = drops / distances, np.log(distances / usual)
    residuals = guess.slopes - flat * (1 + excess)
    tipping = guess.directions * (-1, 1) * (1 + guess.slopes[:, None] ** 2)
    jacobian = np.column_stack(
        [height / distances, tipping, -steps / distances, -flat[:, None] * is_class]
    )

    rough = unit * np.hypot(_ROUGHNESS, _KERB_SPREAD * is_person) / distances
    noise = guess.spreads[:, 2] ** 2 + rough**2
    # Student's t, as a weight: an object of an odd size says little about the ground.
    oddness = (_FREEDOM + (excess / guess.spreads[:, 0]) ** 2) / (_FREEDOM + 1)
    weights = np.maximum(seen.trust * (earlier.grounded if earlier else 1), _LEAST_WEIGHT)
    own = (noise + oddness * (flat * guess.spreads[:, 0]) ** 2) / weights
    covariance = _ground_covariance(seen, distances) + np.diag(own)
    scaled = np.linalg.solve(covariance, jacobian).T
    evidence = Belief(scaled @ jacobian, scaled @ (residuals + jacobian @ estimate))

    # What all the others predict for each object's residual.
    inverse = np.linalg.inv(covariance + jacobian @ prior.covariance @ jacobian.T)
    surprises = inverse @ (residuals - jacobian @ (prior.mean - estimate)) / inverse.diagonal()
    doubts = noise + np.maximum(1 / inverse.diagonal() - own, 0)

    posterior = prior.plus(evidence)
    change = posterior.mean - estimate
    rescaled = is_class @ change[CLASS_SCALES]
    slopes = guess.slopes - (residuals - surprises) - flat * rescaled
    usual = usual * np.exp(rescaled)
    excess, spreads, grounded = _weigh(guess.spreads[:, 0], drops / usual, slopes, doubts)
    shared = is_class @ posterior.covariance.diagonal()[CLASS_SCALES]
    return Placement(usual * np.exp(excess), np.sqrt(spreads**2 + shared), grounded, evidence)


def _ground_covariance(seen: Sightings, distances: FloatArray) -> FloatArray:
    """Return (N, N) for the slopes at which the ground is seen: a plane's, and a gentle bend's."""
    places = seen.origins[:, :2] + seen.guess.directions * distances[:, None]
    leverage = places / distances[:, None] * _SLOPES
    gaps = np.square(places[:, None] - places).sum(axis=2)
    return np.asarray(leverage @ leverage.T + _BEND**2 * np.exp(-gaps / (2 * _BEND_METRES**2)))


def _weigh(
    spreads: FloatArray, flat: FloatArray, slopes: FloatArray, doubts: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Weigh each object's size against its place on the ground, over a grid of distances.

    Args:
        flat: The slope at which it would stand if it had the usual size.
        slopes: The one at which it does stand, with the variance `doubts`.

    Returns:
        The mean and deviation of the log distance over the usual, and `Placement.grounded`.
    """
    excess = (spreads[:, None] * _STEPS).clip(-3, 3)
    by_size = np.gradient(_STEPS) * (1 + _STEPS**2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2)
    expected = flat[:, None] * np.exp(-excess)
    # No narrower than the grid, between whose steps it would fall.
    variance = doubts[:, None] + np.gradient(expected, axis=1) ** 2 / 4
    on_ground = np.exp(-((slopes[:, None] - expected) ** 2) / (2 * variance)) / np.sqrt(variance)
    elsewhere = _OFF_GROUND_SHARE / np.sqrt(_OFF_GROUND_SLOPE**2 + doubts + flat**2)
    shares = by_size * (on_ground + elsewhere[:, None])
    total = shares.sum(axis=1)
    mean = (shares * excess).sum(axis=1) / total
    spread = np.sqrt((shares * (excess - mean[:, None]) ** 2).sum(axis=1) / total)
    return mean, spread, (by_size * on_ground).sum(axis=1) / total
