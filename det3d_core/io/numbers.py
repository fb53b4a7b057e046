"""Checking the numbers that a file or message holds, before anything is computed with them.

These raise `ValueError`. The reader, which knows the file and the line, makes the message.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.transform import Transform

MAX_NUMBER = 1e19
"""Above every 64-bit integer, and small enough to be squared in float32."""

# Wide enough for a rotation that was typed with two decimals.
_ROTATION_TOLERANCE = 0.03


def finite(values: Any, *shape: int) -> FloatArray:
    """Return float64 of the given shape, without NaN or anything beyond `MAX_NUMBER`."""
    array = np.array(values, np.float64).reshape(shape)
    if not (np.abs(array) <= MAX_NUMBER).all():
        raise ValueError("a number is missing, too large or not finite")
    return array


def blank_unusable(rows: FloatArray) -> None:
    """Set to NaN, in place, each of (N, K) optional rows that `finite` would refuse."""
    rows[~(np.abs(rows) <= MAX_NUMBER).all(axis=1)] = np.nan


def is_rotation(matrix: FloatArray) -> bool:
    """Tell whether a finite (3, 3) matrix is a rotation, but for rounding."""
    scales = np.linalg.svd(matrix, compute_uv=False)
    return bool(np.abs(scales - 1).max() <= _ROTATION_TOLERANCE and np.linalg.det(matrix) > 0)


def as_pose(values: Any, rows: int = 4) -> Transform:
    """Return the transform of a 4x4 or 3x4 matrix, which must hold a rotation."""
    pose = Transform.from_matrix(finite(values, rows, 4))
    if not is_rotation(pose.rotation):
        raise ValueError("a pose's matrix holds no rotation")
    return pose


def as_intrinsics(values: Any) -> FloatArray:
    """Return a (3, 3) camera matrix, which must have an inverse."""
    matrix = finite(values, 3, 3)
    if abs(np.linalg.det(matrix)) < 1e-9:
        raise ValueError("a camera matrix is singular")
    return matrix


def as_stamp(nanoseconds: Any) -> int | None:
    """Return a time that fits 64 bits. None stays None."""
    if nanoseconds is not None and not abs(float(nanoseconds)) < 2**63:
        raise ValueError("a time is too large, or in the wrong unit")
    return None if nanoseconds is None else int(nanoseconds)
