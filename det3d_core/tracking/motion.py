"""A constant-velocity Kalman filter on the ground plane. Functions change `tracks` in place."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import Array, BoolArray, FloatArray
from det3d_core.geometry.transform import Transform
from det3d_core.tracking.tracks import heading_axes, norms, spread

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


def start(tracks: Array, position_noise: float, has_pose: bool) -> None:
    """Set the uncertainty of new tracks, whose centre, size and yaw are filled in."""
    speeds = np.where(_walks(tracks)[:, None], _WALKING_SPEED, _VEHICLE_SPEED)
    tracks["covariance"][:, :2, :2] = position_noise**2 * np.eye(2)
    tracks["covariance"][:, 2:, 2:] = spread(heading_axes(tracks["yaw"]), speeds)
    tracks["rest"] = tracks["center"][:, :2]
    if not has_pose:
        doubt_ego_speed(tracks)


def doubt_ego_speed(tracks: Array) -> None:
    """Allow for the velocities to be off by the sensor's own."""
    tracks["covariance"][:, 2:, 2:] += _EGO_SPEED**2 * np.eye(2)


def move(tracks: Array, new_from_old: Transform) -> None:
    """Express the tracks in the frame that the sensor has moved to."""
    turn = new_from_old.rotation[:2, :2]
    behind = tracks["rest"] - tracks["center"][:, :2]
    tracks["center"] = new_from_old.apply(tracks["center"])
    tracks["rest"] = tracks["center"][:, :2] + behind @ turn.T
    tracks["velocity"] = tracks["velocity"] @ turn.T
    tracks["yaw"] += new_from_old.yaw
    both = np.zeros((4, 4))
    both[:2, :2] = both[2:, 2:] = turn
    tracks["covariance"] = both @ tracks["covariance"] @ both.T


def predict(tracks: Array, step: float, acceleration: float, has_pose: bool) -> None:
    """Advance by `step` seconds. The noise is continuous, so the frame rate does not change it."""
    transition = np.eye(4) + step * np.eye(4, k=2)
    noise = np.diag([step**3 / 3] * 2 + [step] * 2)
    noise += step**2 / 2 * (np.eye(4, k=2) + np.eye(4, k=-2))
    power = np.where(_walks(tracks), _WALKING_AGILITY * acceleration, acceleration) ** 2
    if not has_pose:
        power += (_EGO_TURN * np.minimum(norms(tracks["center"]), _REACH)) ** 2
    tracks["center"][:, :2] += step * tracks["velocity"]
    moved = transition @ tracks["covariance"] @ transition.T
    tracks["covariance"] = moved + power[:, None, None] * noise


def correct(tracks: Array, centers: FloatArray, doubt: FloatArray, position_noise: float) -> None:
    """Take in a measured (N, 3) centre for each track. `doubt` is (N, 2, 2) further covariance."""
    noise = doubt + position_noise**2 * np.eye(2)
    covariance = tracks["covariance"].copy()
    innovation = (centers - tracks["center"])[:, :2, None]
    flipped = innovation.transpose(0, 2, 1)
    surprise = flipped @ _inverse(covariance[:, :2, :2] + noise) @ innovation
    # Partial views make centres jump. Doubting the position moves it and spares the velocity.
    covariance[:, :2, :2] += (1 / _JUMP - 1 / np.maximum(surprise, _JUMP)) * innovation * flipped
    gain = covariance[:, :, :2] @ _inverse(covariance[:, :2, :2] + noise)
    change = (gain @ innovation)[:, :, 0]
    covariance -= gain @ covariance[:, :2]
    tracks["covariance"] = (covariance + covariance.transpose(0, 2, 1)) / 2
    tracks["center"][:, :2] += change[:, :2]
    tracks["center"][:, 2] = centers[:, 2]
    tracks["velocity"] += change[:, 2:]
    settling = -np.expm1(-tracks["unseen"] / _REST_TIME)
    sample = norms(centers - tracks["center"]) ** 2 + doubt[:, 0, 0] + doubt[:, 1, 1]
    tracks["jitter"] += np.maximum(settling, 1 / tracks["hits"]) * (sample - tracks["jitter"])
    tracks["rest"] += settling[:, None] * (tracks["center"][:, :2] - tracks["rest"])


def is_moving(tracks: Array, position_noise: float) -> BoolArray:
    """Tell which tracks have gone further lately than their size and their jitter explain."""
    travelled = norms(tracks["center"][:, :2] - tracks["rest"])
    slack = position_noise + 0.1 * tracks["size"][:, 0] + 2 * np.sqrt(tracks["jitter"])
    return np.asarray(travelled > slack)


def _walks(tracks: Array) -> BoolArray:
    return np.asarray(tracks["size"][:, 0] < _WALKER_LENGTH)


def _inverse(matrices: FloatArray) -> FloatArray:
    """Invert symmetric (N, 2, 2) matrices, several times faster than `np.linalg.inv`."""
    determinants = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] ** 2
    return np.asarray(matrices[:, ::-1, ::-1] * [[1, -1], [-1, 1]] / determinants[:, None, None])
