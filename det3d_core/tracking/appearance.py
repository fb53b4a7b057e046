"""Steady labels, headings and sizes from unsteady detections."""

from __future__ import annotations

import math

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.jit import kernel
from det3d_core.tracking.tracks import Track

UNKNOWN = 0
"""The code of the label `unknown`. It is a lack of evidence more than a class, and weighs less."""

_UNKNOWN_WEIGHT = 0.3
_QUARTER = math.pi / 2

# Seconds over which votes fade, and over which the heading and the size follow the detections.
_VOTE_TIME = 2.0
_HEADING_TIME = 0.15
_SIZE_TIME = 0.4

# How many times the elected choice's votes a rival needs. Ties must not flicker.
_LABEL_LEAD = 1.4
_HEADING_LEAD = 2.5

_MAX_TURN_RATE = 1.0
"""Radians a second."""

# A footprint shows its object's axis from this ratio of length to width, and this length in metres.
_ELONGATED_RATIO, _ELONGATED_LENGTH = 1.6, 1.2

_FRAGMENT = 1.5
"""A track is a fragment of a detection whose diagonal is this many times its own."""

_HIDDEN = 0.3
"""Metres by which a hidden near end must fit the track better than a missing far end."""

# Speeds in m/s from which the direction of travel gives the heading, and the weight of its vote.
# Vehicles reverse slowly; people walk where they face.
_DRIVING, _WALKING = 2.5, 0.6
_COURSE_WEIGHT = 3.0


@kernel
def vote_on_labels(tracks: Array, rows: IntArray, labels: IntArray, scores: FloatArray) -> None:
    """Count each detection's label. A new one takes the place of the weakest candidate."""
    for i in range(len(rows)):
        track = tracks[rows[i]]
        names, votes = track.labels, track.label_votes
        slot, fading = 1, math.exp(-track.elapsed / _VOTE_TIME)
        for k in range(4):
            votes[k] *= fading
        for k in range(4):
            if names[k] == labels[i]:
                slot = k
                break
            if k > 1 and votes[k] < votes[slot]:
                slot = k
        else:
            names[slot], votes[slot] = labels[i], 0.0
        votes[slot] += max(scores[i], 1e-6) * (_UNKNOWN_WEIGHT if labels[i] == UNKNOWN else 1.0)
        if votes[slot] > _LABEL_LEAD * votes[0]:
            names[0], names[slot] = names[slot], names[0]
            votes[0], votes[slot] = votes[slot], votes[0]


@kernel
def follow(
    tracks: Array, rows: IntArray, boxes: FloatArray, labels: IntArray, has_pose: bool
) -> None:
    """Take in the (N, 7) boxes. A track learns its shape only from those of its own label."""
    for i in range(len(rows)):
        track, box = tracks[rows[i]], boxes[i]
        center, sides = box[0] + 1j * box[1], box[3] + 1j * box[4]
        heading = math.cos(box[6]) + 1j * math.sin(box[6])
        trusted = labels[i] == track.labels[0]
        if track.hits == 1 or (trusted and abs(sides) > _FRAGMENT * abs(track.sides)):
            track.rest += center - track.center
            track.center, track.heading, track.sides, track.height = center, heading, sides, box[5]
            for k in range(4):
                track.heading_votes[k] = 0.0

        before = track.sides
        if _follow_heading(track, heading, trusted, has_pose) % 2:
            before = before.imag + 1j * before.real
            for k in range(3):
                c = track.covariance
                c[0, k], c[1, k] = c[1, k], c[0, k]
        if round(_angle(heading / track.heading) / _QUARTER) % 2:
            trusted &= not _is_elongated(sides)
            sides = sides.imag + 1j * sides.real
        gain = _gain(track, _SIZE_TIME) if trusted else 0.0
        track.sides += gain * (sides - track.sides)
        track.height += gain * (box[5] - track.height)
        track.z = box[2] + (track.height - box[5]) / 2
        _place(track, center, sides, before)


@kernel
def _follow_heading(track: Track, heading: complex, trusted: bool, has_pose: bool) -> int:
    """Smooth the heading within a quarter turn, and vote on which quarter is the front.

    Returns the quarter turns that the vote made.
    """
    elongated, votes = _is_elongated(track.sides), track.heading_votes
    on_course = has_pose and track.moving and track.hits > 3
    on_course &= abs(track.velocity) > (_DRIVING if elongated else _WALKING)
    if not (trusted or on_course):
        return 0
    front = _angle((track.velocity if on_course else heading) / track.heading)
    fading, turns = math.exp(-track.elapsed / _VOTE_TIME), round(front / _QUARTER) % 4
    for k in range(4):
        votes[k] *= fading
    votes[turns] += _COURSE_WEIGHT if on_course else 1.0
    if votes[turns] <= _HEADING_LEAD * votes[0]:
        turns = 0
    for _ in range(turns):
        votes[0], votes[1], votes[2], votes[3] = votes[1], votes[2], votes[3], votes[0]

    error = _angle(heading / track.heading) if elongated and trusted else front
    error -= round(error / _QUARTER) * _QUARTER
    limit = _MAX_TURN_RATE * track.elapsed + _QUARTER / track.hits**2
    angle = min(max(_gain(track, _HEADING_TIME) * error, -limit), limit) + turns * _QUARTER
    track.heading *= math.cos(angle) + 1j * math.sin(angle)
    return turns


@kernel
def _place(track: Track, center: complex, sides: complex, before: complex) -> None:
    """Find where a box of the track's size lies, if it is the detected one of `center` and `sides`.

    A sensor sees an object's near faces and guesses the far ones. So boxes grow and shrink away
    from the sensor, and a changing view of a parked car moves nothing.
    """
    offset, moved = center / track.heading, (center - track.center) / track.heading
    lost, grown, missing = before - sides, track.sides - before, track.sides - sides
    along = _free_end(offset.real, track.sides.real, moved.real, lost.real) / 2
    across = _free_end(offset.imag, track.sides.imag, moved.imag, lost.imag) / 2
    shift = track.heading * (along * grown.real + 1j * across * grown.imag)
    track.center += shift
    track.rest += shift
    track.measured = center + track.heading * (along * missing.real + 1j * across * missing.imag)
    track.doubt = missing / 2


@kernel
def _free_end(offset: float, side: float, moved: float, lost: float) -> float:
    """Return the end of one axis at which a box changes its size, from -1 to 1."""
    # From beside a box both of its ends show, and it grows evenly.
    far = offset / max(abs(offset), side / 2, 1e-9)
    return -far if abs(moved - far * lost / 2) + _HIDDEN < abs(moved + far * lost / 2) else far


@kernel
def _gain(track: Track, time: float) -> float:
    """Average a young track's detections evenly, and forget over `time` seconds after that."""
    gain: float = max(1 / track.hits, 1 - math.exp(-track.elapsed / time))
    return gain


@kernel
def _angle(vector: complex) -> float:
    return math.atan2(vector.imag, vector.real)


@kernel
def _is_elongated(sides: complex) -> bool:
    return sides.real > max(_ELONGATED_RATIO * sides.imag, _ELONGATED_LENGTH)
