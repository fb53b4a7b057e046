"""The geometry network: a small perceptron from a box's cues to its object, in NumPy."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from det3d_core.arrays import Array, FloatArray
from det3d_core.models.lifting.config import LiftingConfig
from det3d_core.models.lifting.cues import FEATURES, Cues
from det3d_core.runtime.weight_reader import WeightReader

VALUES = 6
"""Distance, azimuth, slope, length, width and height. Each has a mean and a log deviation."""
YAW_BINS = 16
"""They share half a turn, since a box does not tell front from back."""
LOG_SPREADS = (-6.0, 2.0)


class Guess(NamedTuple):
    """N objects as their own boxes show them, seen from their camera in the level frame.

    Attributes:
        distances: Metres over the ground to the centre.
        slopes: Of the ray to the ground under the centre.
        spreads: (N, 3) standard deviations of the log distance, the azimuth and the slope.
        sizes: (N, 3) length, width and height, if the distance is right.
    """

    distances: FloatArray
    azimuths: FloatArray
    slopes: FloatArray
    spreads: FloatArray
    sizes: FloatArray
    yaws: FloatArray

    @property
    def directions(self) -> FloatArray:
        """(N, 2) unit vectors over the ground."""
        return np.column_stack([np.cos(self.azimuths), np.sin(self.azimuths)])


def layer_shapes(config: LiftingConfig) -> list[tuple[int, int]]:
    """Return each layer's inputs and outputs."""
    return list(pairwise([FEATURES, *[config.width] * config.layers, 2 * VALUES + YAW_BINS]))


def encode(cues: Cues, usual: FloatArray, geometry: FloatArray) -> FloatArray:
    """Return (N, VALUES + 1) targets for (N, 7) boxes around the camera. The last is the yaw."""
    x, y, z, _, _, height, yaw = geometry.T
    distances, turns = np.hypot(x, y), np.exp(1j * (np.arctan2(y, x) - cues.azimuths))
    columns = [
        np.log(distances / cues.distances),
        np.angle(turns) / cues.widths,
        ((height / 2 - z) / distances - cues.slopes) / cues.heights,
        *np.log(geometry[:, 3:6] / usual).T,
        yaw,
    ]
    return np.array(columns, np.float32).T


class GeometryNetwork:
    """Runs saved weights."""

    def __init__(self, config: LiftingConfig, weights: Mapping[str, Array], source: str) -> None:
        reader = WeightReader(weights, source)
        self._layers = [
            (reader.take(f"{2 * n}.weight", made, given).T, reader.take(f"{2 * n}.bias", made))
            for n, (given, made) in enumerate(layer_shapes(config))
        ]
        reader.finish()

    def __call__(self, cues: Cues, usual: FloatArray) -> Guess:
        """Return the guess for boxes whose classes have the (N, 3) `usual` sizes."""
        x = cues.features
        for weight, bias in self._layers[:-1]:
            x = x @ weight + bias
            x = x * expit(x)
        outputs = (x @ self._layers[-1][0] + self._layers[-1][1]).astype(float)
        means, spreads, logits = np.hsplit(outputs, [VALUES, 2 * VALUES])
        means = means.clip(-5, 5)
        units = np.column_stack([np.ones(len(x)), cues.widths, cues.heights])
        return Guess(
            cues.distances * np.exp(means[:, 0]),
            cues.azimuths + means[:, 1] * cues.widths,
            cues.slopes + means[:, 2] * cues.heights,
            np.exp(spreads[:, :3].clip(*LOG_SPREADS)) * units,
            usual * np.exp(means[:, 3:]),
            _likeliest_yaws(softmax(logits, axis=1)),
        )


def _likeliest_yaws(shares: FloatArray) -> FloatArray:
    """Average around the best bin alone: a box fits an object and its mirror image equally."""
    doubled = np.exp(2j * np.pi * np.arange(YAW_BINS) / YAW_BINS)
    is_near = (doubled * doubled[shares.argmax(axis=1), None].conj()).real > 0.8
    return np.asarray(np.angle((shares * is_near) @ doubled) / 2)
