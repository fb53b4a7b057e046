"""A constant-velocity Kalman filter on the ground plane.

Each track has one filter along its heading and one across it, so its uncertainty turns with it.
"""

from __future__ import annotations

import math

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.jit import kernel
from det3d_core.tracking.tracks import Track

# Standard deviations of a new track's velocity along and across its heading, in m/s.
_VEHICLE_SPEED = (10.0, 2.0)
_WALKING_SPEED = (1.5, 1.5)

# Objects shorter than this, in metres, walk, with this share of the acceleration.
_WALKER_LENGTH = 1.3
_WALKING_AGILITY = 0.5

# Without a pose, the sensor's own speed (m/s) and change of turn rate (rad/s in a second) show up
# as motion of everything else. The turn's effect grows with range, up to a sensor's reach (m).
_EGO_SPEED = 8.0
_EGO_TURN = 0.1
_REACH = 100.0

_JUMP = 6.0
"""The squared Mahalanobis distance past which a centre has jumped rather than accelerated."""

_REST_TIME = 1.0
"""Seconds over which `rest` averages the centre."""


@kernel
def move(tracks: Array, new_from_old: FloatArray) -> None:
    """Express the tracks in the frame that the sensor has moved to, given a (4, 4) matrix."""
    m = new_from_old
    x_axis, y_axis, z_axis = m[0, 0] + 1j * m[1, 0], m[0, 1] + 1j * m[1, 1], m[0, 2] + 1j * m[1, 2]
    turn = x_axis / max(abs(x_axis), 1e-9)
    for track in tracks:
        x, y, behind = track.center.real, track.center.imag, track.rest - track.center
        track.center = x * x_axis + y * y_axis + track.z * z_axis + m[0, 3] + 1j * m[1, 3]
        track.z = m[2, 0] * x + m[2, 1] * y + m[2, 2] * track.z + m[2, 3]
        track.rest = track.center + turn * behind
        track.velocity *= turn
        track.heading *= turn


@kernel
def predict(
    tracks: Array, step: float, acceleration: float, has_pose: bool, had_pose: bool
) -> None:
    """Advance by `step` seconds. The noise is continuous, so the frame rate does not change it."""
    for track in tracks:
        track.center += step * track.velocity
        power = (
            acceleration * (_WALKING_AGILITY if track.sides.real < _WALKER_LENGTH else 1.0)
        ) ** 2
        if not has_pose:
            power += (_EGO_TURN * min(abs(track.center), _REACH)) ** 2
        c = track.covariance
        for axis in range(2):
            if has_pose != had_pose:
                c[axis, 2] += _EGO_SPEED**2
            c[axis, 0] += step * (2 * c[axis, 1] + step * (c[axis, 2] + step * power / 3))
            c[axis, 1] += step * (c[axis, 2] + step * power / 2)
            c[axis, 2] += step * power


@kernel
def correct(tracks: Array, rows: IntArray, given: FloatArray, noise: float, has_pose: bool) -> None:
    """Take in the `measured` centres. A detector's own (N, 3) velocities replace the filter's."""
    for i in range(len(rows)):
        track = tracks[rows[i]]
        if track.hits == 1:
            speeds = _WALKING_SPEED if track.sides.real < _WALKER_LENGTH else _VEHICLE_SPEED
            for axis in range(2):
                track.covariance[axis, 0] = noise**2
                track.covariance[axis, 2] = speeds[axis] ** 2 + (0.0 if has_pose else _EGO_SPEED**2)
        else:
            offset = (track.measured - track.center) / track.heading
            _correct_axis(track, 0, track.heading, offset.real, noise**2 + track.doubt.real**2)
            _correct_axis(track, 1, 1j * track.heading, offset.imag, noise**2 + track.doubt.imag**2)
        if math.isfinite(given[i, 0] + given[i, 1] + given[i, 2]):
            track.center, track.velocity = track.measured, given[i, 0] + 1j * given[i, 1]

        # A track moves once it has gone further lately than its size and its jitter explain.
        settling = 1 - math.exp(-track.elapsed / _REST_TIME)
        scatter = abs(track.measured - track.center) ** 2 + abs(track.doubt) ** 2
        track.jitter += max(settling, 1 / track.hits) * (scatter - track.jitter)
        track.rest += settling * (track.center - track.rest)
        slack = noise + 0.1 * track.sides.real + 2 * math.sqrt(track.jitter)
        track.moving = abs(track.center - track.rest) > slack


@kernel
def _correct_axis(track: Track, axis: int, direction: complex, offset: float, noise: float) -> None:
    c = track.covariance
    # Partial views make centres jump. Doubting the position moves it and spares the velocity.
    position, both = max(c[axis, 0], offset**2 / _JUMP - noise), c[axis, 1]
    total = position + noise
    track.center += direction * (offset * position / total)
    track.velocity += direction * (offset * both / total)
    c[axis, 0], c[axis, 1] = position * noise / total, both * noise / total
    c[axis, 2] -= both**2 / total
