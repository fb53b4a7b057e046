"""Turning a cloud so that z points up, for cameras' optical axes and steeply mounted sensors."""

from __future__ import annotations

from typing import Literal

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform import Transform

UpAxis = Literal["auto", "+x", "-x", "+y", "-y", "+z", "-z"]

# Detectors find a smaller tilt from the ground itself, which is more exact than TF.
_MAX_TILT_LEFT_TO_DETECTOR = np.radians(15)
_OPTICAL_FORWARD = np.array([0.0, 0.0, 1.0])


def upright_from_cloud(frame: Frame, axis: UpAxis) -> Transform | None:
    """Return the rotation that brings the frame's up direction to +z, or None if none is needed."""
    up = _up_direction(frame, axis)
    if up is None or up[2] >= np.cos(_MAX_TILT_LEFT_TO_DETECTOR):
        return None
    # Models trained on a front view need the viewing direction to end up along +x.
    looks_along_z = abs(up[1]) > 0.7 or _is_optical(frame)
    forward = _OPTICAL_FORWARD if looks_along_z else np.array([1.0, 0.0, 0.0])
    if abs(forward @ up) > 0.95:
        forward = np.eye(3)[np.argmin(np.abs(up))]
    left = np.cross(up, forward)
    left /= np.linalg.norm(left)
    return Transform(np.array([np.cross(left, up), left, up]))


def _up_direction(frame: Frame, axis: UpAxis) -> FloatArray | None:
    if axis == "auto" and frame.up is None and _is_optical(frame):
        axis = "-y"
    if axis == "auto":
        return frame.up
    return np.asarray(np.eye(3)["xyz".index(axis[1])] * (1 if axis[0] == "+" else -1))


def _is_optical(frame: Frame) -> bool:
    return "optical" in frame.frame_id.lower()
