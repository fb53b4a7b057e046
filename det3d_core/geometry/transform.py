"""Rigid transforms. Name one `target_from_source`, so that `a_from_b @ b_from_c` reads right.

SciPy converts rotations too, but importing `scipy.spatial` would add 0.3 s to a node's start.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.arrays import FloatArray
from det3d_core.errors import InputError


def wrap_angle(angle: ArrayLike, period: float = 2 * np.pi) -> FloatArray:
    """Wrap radians into [-period / 2, period / 2)."""
    return (np.asarray(angle, dtype=np.float64) + period / 2) % period - period / 2


@dataclass(frozen=True, eq=False)
class Transform:
    """`p_target = rotation @ p_source + translation`: (3, 3) and (3,) in metres, float64."""

    rotation: FloatArray = field(default_factory=lambda: np.eye(3))
    translation: FloatArray = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> Transform:
        """Build from a (3, 4) or (4, 4) matrix."""
        values = np.array(matrix, dtype=np.float64)
        if values.shape not in ((3, 4), (4, 4)):
            raise InputError(f"A matrix of shape {values.shape} is no pose. Give 3x4 or 4x4.")
        return cls(values[:3, :3], values[:3, 3])

    @classmethod
    def from_quaternion(cls, xyzw: ArrayLike, translation: ArrayLike = (0, 0, 0)) -> Transform:
        """Build from a quaternion in ROS order, which is normalised first."""
        quaternion = np.array(xyzw, dtype=np.float64)
        offset = np.array(translation, dtype=np.float64)
        fits = quaternion.shape == (4,) and offset.shape == (3,) and np.isfinite(offset).all()
        if not (fits and 1e-6 < (norm := math.hypot(*quaternion)) < math.inf):
            raise InputError(
                f"Rotation {quaternion} with translation {offset} is not a pose. "
                "Give finite numbers and a unit quaternion."
            )
        return cls(_rotation_of(*(quaternion / norm).tolist()), offset)

    @classmethod
    def from_euler(
        cls,
        roll: float = 0.0,
        pitch: float = 0.0,
        yaw: float = 0.0,
        translation: ArrayLike = (0, 0, 0),
    ) -> Transform:
        """Build from radians about the fixed x, y and z axes, in that order, as in ROS."""
        halves = np.array([roll, pitch, yaw], dtype=np.float64) / 2
        (cr, cp, cy), (sr, sp, sy) = np.cos(halves).tolist(), np.sin(halves).tolist()
        rotation = _rotation_of(
            sr * cp * cy - cr * sp * sy,
            cr * sp * cy + sr * cp * sy,
            cr * cp * sy - sr * sp * cy,
            cr * cp * cy + sr * sp * sy,
        )
        return cls(rotation, np.array(translation, dtype=np.float64))

    @property
    def matrix(self) -> FloatArray:
        """The (4, 4) homogeneous matrix."""
        matrix = np.eye(4)
        matrix[:3, :3], matrix[:3, 3] = self.rotation, self.translation
        return matrix

    @property
    def quaternion(self) -> FloatArray:
        """The rotation as (x, y, z, w)."""
        return _quaternion_of(self.rotation)

    @property
    def yaw(self) -> float:
        """Heading of the source's +x axis in the target's xy plane, in radians."""
        return float(np.arctan2(self.rotation[1, 0], self.rotation[0, 0]))

    def inverse(self) -> Transform:
        """Return `source_from_target`."""
        return Transform(self.rotation.T, -self.rotation.T @ self.translation)

    def __matmul__(self, other: Transform) -> Transform:
        return Transform(
            self.rotation @ other.rotation, self.rotation @ other.translation + self.translation
        )

    def apply(self, points: FloatArray) -> FloatArray:
        """Move (..., 3) points. Float32 stays float32, so pass float64 for map coordinates."""
        dtype = np.result_type(points, np.float32)
        moved: FloatArray = points @ self.rotation.T.astype(dtype) + self.translation.astype(dtype)
        return moved

    def interpolate(self, other: Transform, fraction: float) -> Transform:
        """Go `fraction` of the way to `other`, along the shortest arc and a straight line."""
        turn = _quaternion_of(self.rotation.T @ other.rotation)
        x, y, z, w = (turn if turn[3] >= 0 else -turn).tolist()
        sine = math.hypot(x, y, z)
        half_angle = fraction * math.atan2(sine, w)
        scale = math.sin(half_angle) / sine if sine else 0.0
        return Transform(
            self.rotation @ _rotation_of(scale * x, scale * y, scale * z, math.cos(half_angle)),
            self.translation + fraction * (other.translation - self.translation),
        )


def _rotation_of(x: float, y: float, z: float, w: float) -> FloatArray:
    """Return the (3, 3) matrix of a unit quaternion."""
    return np.array(
        [
            [x * x - y * y - z * z + w * w, 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), -x * x + y * y - z * z + w * w, 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), -x * x - y * y + z * z + w * w],
        ]
    )


def _quaternion_of(rotation: FloatArray) -> FloatArray:
    """Return the unit quaternion of a (3, 3) matrix, with its largest part positive."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    # Four times the quaternion's outer product with itself, so each row is a multiple of it.
    outer = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    )
    # The product takes a calibration that was rounded on its way to the nearest true rotation.
    quaternion = outer @ outer[outer.diagonal().argmax()]
    return np.asarray(quaternion / math.hypot(*quaternion))
