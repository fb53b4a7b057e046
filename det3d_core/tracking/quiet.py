"""Quiet tracks: sure or near objects at once, others once confirmed, and short gaps bridged."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.jit import kernel

_NEAR = 15.0
"""Metres from the sensor within which nothing waits for confirmation."""

# A track that scores the model's threshold is confirmed by this many detections, or by fewer if
# they span these seconds.
_SIGHTINGS = 3
_WAIT = 0.2

# How far from the threshold to 1 a score is sure. Clutter passes for people, seldom for cars.
_SURE, _SURE_VEHICLE = 0.5, 0.125
_VEHICLE_LENGTH = 2.5

_LEAST_SHARE = 0.1
"""Of such a detection, what the weakest counts for, so that all that lasts is confirmed."""

# Seconds after its last detection for which a track is reported: unseen, and seen too weakly.
_BRIDGE = 0.25
_WEAK_BRIDGE = 0.6

_SETTLED = 4
"""Detections that a speed needs. Two bits of clutter always lie on a line, and three often do."""

_ROUNDING = 1e-6


@dataclass(frozen=True)
class QuietRule:
    """What quiet tracking must know of the detector, since each scores on a scale of its own.

    Attributes:
        threshold: The model's own threshold. Scores well above it are sure.
        min_score: A weaker box may continue a confirmed track, but is no detection.
        max_range: Metres from the sensor past which no gap is bridged.
        thresholds: The model's own for some classes, in place of `threshold`.
        min_scores: The same for `min_score`.
    """

    threshold: float
    min_score: float
    max_range: float = math.inf
    thresholds: Mapping[str, float] = field(default_factory=dict)
    min_scores: Mapping[str, float] = field(default_factory=dict)

    @property
    def weakest(self) -> float:
        """The least score that is worth giving to the tracker."""
        return min(self.min_score, self.threshold / 2)


@kernel
def confirm(
    tracks: Array, rows: IntArray, boxes: FloatArray, thresholds: FloatArray, step: float
) -> None:
    """Credit the tracks at `rows` with their (N, 7) detections, `step` seconds after the last."""
    plain = max(1 / _SIGHTINGS, step / (step + _WAIT))
    for i in range(len(rows)):
        track, box, threshold = tracks[rows[i]], boxes[i], thresholds[i]
        if track.score < threshold:
            track.credit += plain * max(track.score / max(threshold, _ROUNDING), _LEAST_SHARE)
        else:
            sure = _SURE_VEHICLE if box[3] > _VEHICLE_LENGTH else _SURE
            sureness = (track.score - threshold) / max(sure * (1 - threshold), _ROUNDING)
            track.credit += plain + (1 - plain) * sureness
        is_near = math.hypot(box[0], box[1]) <= _NEAR + max(box[3], box[4]) / 2
        track.confirmed |= is_near or track.credit > 1 - _ROUNDING


@kernel
def show(tracks: Array, coast: float, min_score: float, max_range: float) -> None:
    """Mark the confirmed tracks that were detected, or lately. A `coast` says how lately."""
    for track in tracks:
        bridge = _BRIDGE if track.misses else _WEAK_BRIDGE
        # One detection may be clutter, which bridging would only prolong.
        limit = coast if coast > 0 else bridge * (track.sightings > 1)
        bridged = track.gap <= limit + _ROUNDING
        bridged &= track.score >= min_score and abs(track.center) <= max_range
        track.shown = track.confirmed and (track.gap == 0 or bridged)
        track.doubts_speed = track.moving and track.sightings < _SETTLED
