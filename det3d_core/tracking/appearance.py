"""Steady labels, headings and sizes from unsteady detections.

Each function takes one detection a track, and changes `tracks` in place.
"""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import Array, BoolArray, FloatArray, IntArray
from det3d_core.geometry.transform import wrap_angle
from det3d_core.tracking.tracks import heading_axes, norms, spread

_QUARTER = np.pi / 2

# Seconds over which votes fade, and over which the yaw and the size follow the detections.
_VOTE_TIME = 2.0
_YAW_TIME = 0.15
_SIZE_TIME = 0.4

# How many times the elected choice's votes a rival needs. Ties must not flicker.
_LABEL_LEAD = 1.4
_HEADING_LEAD = 2.5

_MAX_TURN_RATE = 1.0
"""Radians a second."""

_ELONGATED = 1.6
"""The ratio of length to width from which a footprint shows its object's axis."""

_FRAGMENT = 1.5
"""A track is a fragment of a detection whose diagonal is this many times its own."""

_HIDDEN = 0.3
"""Metres by which a hidden near end must fit the track better than a missing far end."""

# Speeds in m/s from which the direction of travel gives the heading, and the weight of its vote.
# Vehicles reverse slowly; people walk where they face.
_DRIVING, _WALKING = 2.5, 0.6
_COURSE_WEIGHT = 3.0


def vote_on_labels(tracks: Array, labels: IntArray, weights: FloatArray) -> None:
    """Count each detection's label. A new one takes the place of the weakest candidate."""
    rows, candidates, votes = np.arange(len(tracks)), tracks["labels"], tracks["label_votes"]
    votes *= np.exp(-tracks["unseen"] / _VOTE_TIME)[:, None]
    listed = candidates == labels[:, None]
    known = listed.any(axis=1)
    slots = np.where(known, listed.argmax(axis=1), 1 + votes[:, 1:].argmin(axis=1))
    candidates[rows, slots] = labels
    votes[rows, slots] = known * votes[rows, slots] + weights
    winners = _elect(votes, _LABEL_LEAD)
    for column in (candidates, votes):
        column[:, 0], column[rows, winners] = column[rows, winners], column[:, 0].copy()


def adopt_revealed(tracks: Array, geometry: FloatArray, trusted: BoolArray) -> None:
    """Start the box afresh where a detection shows that the track followed only a fragment."""
    revealed = trusted & (norms(geometry[:, 3:6]) > _FRAGMENT * norms(tracks["size"]))
    if not revealed.any():
        return
    whole = geometry[revealed]
    tracks["rest"][revealed] += whole[:, :2] - tracks["center"][revealed, :2]
    tracks["center"][revealed], tracks["size"][revealed] = whole[:, :3], whole[:, 3:6]
    tracks["yaw"][revealed], tracks["heading_votes"][revealed] = whole[:, 6], 0


def follow_heading(
    tracks: Array, yaws: FloatArray, trusted: BoolArray, travelling: BoolArray
) -> BoolArray:
    """Smooth the yaw within a quarter turn, and vote on which quarter is the front.

    Args:
        trusted: The detections whose yaw is worth learning from.
        travelling: The tracks whose velocity is real motion over the ground.

    Returns:
        Which tracks were turned sideways by the vote.
    """
    rows, votes, velocity = np.arange(len(tracks)), tracks["heading_votes"], tracks["velocity"]
    elongated = _is_elongated(tracks["size"])
    on_course = travelling & (norms(velocity) > np.where(elongated, _DRIVING, _WALKING))
    fronts = np.where(on_course, np.arctan2(velocity[:, 1], velocity[:, 0]), yaws)
    votes *= np.exp(-tracks["unseen"] / _VOTE_TIME)[:, None]
    votes[rows, _quarters(fronts - tracks["yaw"])] += np.where(on_course, _COURSE_WEIGHT, trusted)
    turns = _elect(votes, _HEADING_LEAD)
    votes[:] = votes[rows[:, None], (turns[:, None] + np.arange(4)) % 4]

    targets = np.where(elongated & trusted, yaws, fronts)
    residual = wrap_angle(targets - tracks["yaw"], _QUARTER) * (trusted | on_course)
    limit = _MAX_TURN_RATE * tracks["unseen"] + _QUARTER / tracks["hits"] ** 2
    step = np.minimum(np.maximum(_gain(tracks, _YAW_TIME) * residual, -limit), limit)
    tracks["yaw"] += step + turns * _QUARTER
    return np.asarray(turns % 2 == 1)


def follow_size(
    tracks: Array, geometry: FloatArray, turned: BoolArray, trusted: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Smooth the size, and find where a box of that size lies if it is the detected object.

    A sensor sees an object's near faces and guesses the far ones. So boxes grow and shrink away
    from the sensor, and a changing view of a parked car moves nothing.

    Args:
        geometry: (N, 7) detections.
        turned: The tracks that `follow_heading` has just turned sideways.
        trusted: The detections whose size is worth learning from.

    Returns:
        (N, 3) centres, and the (N, 2, 2) covariance that the difference in size adds to them.
    """
    sideways = _quarters(geometry[:, 6] - tracks["yaw"]) % 2 == 1
    measured = _swapped(geometry[:, 3:6], sideways)
    before = _swapped(tracks["size"], turned)
    gain = _gain(tracks, _SIZE_TIME) * (trusted & ~(sideways & _is_elongated(geometry[:, 3:6])))
    tracks["size"] += gain[:, None] * (measured - tracks["size"])

    size, axes = tracks["size"][:, :2], heading_axes(tracks["yaw"])
    away = axes * _free_ends(tracks, geometry, axes, before - measured)[:, None] / 2
    grown = (away @ (size - before[:, :2])[:, :, None])[:, :, 0]
    tracks["center"][:, :2] += grown
    tracks["rest"] += grown
    missing = size - measured[:, :2]
    centers = geometry[:, :3].copy()
    centers[:, :2] += (away @ missing[:, :, None])[:, :, 0]
    centers[:, 2] += (tracks["size"][:, 2] - measured[:, 2]) / 2
    return centers, spread(axes, missing / 2)


def _free_ends(tracks: Array, geometry: FloatArray, axes: FloatArray, lost: FloatArray) -> Array:
    """Return (N, 2): along each axis, from -1 to 1, the end at which a box changes its size."""
    offsets = (geometry[:, None, :2] @ axes)[:, 0]
    # From beside a box both of its ends show, and it grows evenly.
    far = offsets / np.maximum(np.abs(offsets), tracks["size"][:, :2] / 2 + 1e-9)
    moved = offsets - (tracks["center"][:, None, :2] @ axes)[:, 0]
    if_far, if_near = np.abs(moved + far * lost[:, :2] / 2), np.abs(moved - far * lost[:, :2] / 2)
    return np.where(if_near + _HIDDEN < if_far, -far, far)


def _elect(votes: FloatArray, lead: float) -> IntArray:
    return np.where(votes.max(axis=1) > lead * votes[:, 0], votes.argmax(axis=1), 0)


def _gain(tracks: Array, time: float) -> FloatArray:
    """Average a young track's detections evenly, and forget over `time` seconds after that."""
    return np.asarray(np.maximum(1 / tracks["hits"], -np.expm1(-tracks["unseen"] / time)))


def _quarters(angles: FloatArray) -> IntArray:
    return np.asarray(np.rint(angles / _QUARTER).astype(np.int64) % 4)


def _is_elongated(sizes: FloatArray) -> BoolArray:
    return np.asarray(sizes[:, 0] > np.maximum(_ELONGATED * sizes[:, 1], 1.2))


def _swapped(sizes: FloatArray, which: BoolArray) -> FloatArray:
    return np.where(which[:, None], sizes[:, [1, 0, 2]], sizes)
