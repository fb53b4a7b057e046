"""Whether a track is a real object, as a running sum of log-odds. Positive means yes."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import Array, BoolArray, FloatArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.tracking.config import TrackerConfig
from det3d_core.tracking.tracks import norms

_DOUBT = 2.0
"""What a new track starts short of, and what a miss costs: odds of about one to seven."""

_MEMORY = 2.0
"""Seconds over which evidence fades."""

_NEAR = 10.0
"""Metres within which more points make a detector no surer."""


def start(tracks: Array) -> None:
    """Put new tracks in doubt."""
    tracks["evidence"] = -_DOUBT


def fade(tracks: Array, step: float) -> None:
    """Let `step` seconds pass, and charge the tracks that the last frame missed.

    No track sinks below a new one, so an object that was faint from afar is not held back.
    """
    faded = np.minimum(tracks["evidence"], tracks["evidence"] * np.exp(-step / _MEMORY))
    tracks["evidence"] = np.maximum(faded - _DOUBT * (tracks["misses"] > 0), -_DOUBT)


def weigh(tracks: Array, boxes: Boxes, config: TrackerConfig) -> None:
    """Add one detection a track. It speaks for the track if it scores above `confirm_score`."""
    odds = _odds(boxes.scores) / _odds(np.array(config.confirm_score))
    if config.confirm_range:
        # The points on an object thin out with the square of its range, and its score with them.
        odds *= (np.maximum(norms(boxes.centers), _NEAR) / config.confirm_range) ** 2
    tracks["evidence"] += np.log(odds)


def is_confirmed(tracks: Array, config: TrackerConfig) -> BoolArray:
    """Tell which tracks are to be reported."""
    believed = (tracks["evidence"] >= 0) | (config.confirm_score == 0)
    return np.asarray(believed & (tracks["hits"] >= config.confirm_hits))


def _odds(scores: FloatArray) -> FloatArray:
    bounded = scores.clip(1e-6, 1 - 1e-6)
    return np.asarray(bounded / (1 - bounded))
