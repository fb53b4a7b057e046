"""Rigid transforms. Name one `target_from_source`, so that `a_from_b @ b_from_c` reads right."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.arrays import FloatArray
from det3d_core.errors import InputError

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation


def _rotations() -> type[Rotation]:
    # scipy.spatial takes longer to import than a scan takes to detect, and many runs never need it.
    from scipy.spatial.transform import Rotation

    return Rotation  # type: ignore[no-any-return]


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
        return cls(values[:3, :3], values[:3, 3])

    @classmethod
    def from_quaternion(cls, xyzw: ArrayLike, translation: ArrayLike = (0, 0, 0)) -> Transform:
        """Build from a quaternion in ROS order, which is normalised first."""
        quaternion = np.array(xyzw, dtype=np.float64)
        offset = np.array(translation, dtype=np.float64)
        if not (1e-6 < np.linalg.norm(quaternion) < np.inf and np.isfinite(offset).all()):
            raise InputError(
                f"Rotation {quaternion} with translation {offset} is not a pose. "
                "Give finite numbers and a unit quaternion."
            )
        return cls(_rotations().from_quat(quaternion).as_matrix(), offset)

    @classmethod
    def from_euler(
        cls,
        roll: float = 0.0,
        pitch: float = 0.0,
        yaw: float = 0.0,
        translation: ArrayLike = (0, 0, 0),
    ) -> Transform:
        """Build from radians about the fixed x, y and z axes, in that order, as in ROS."""
        rotation = _rotations().from_euler("xyz", [roll, pitch, yaw]).as_matrix()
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
        return np.asarray(_rotations().from_matrix(self.rotation).as_quat())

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
        turn = _rotations().from_matrix(self.rotation.T @ other.rotation).as_rotvec()
        return Transform(
            self.rotation @ _rotations().from_rotvec(fraction * turn).as_matrix(),
            self.translation + fraction * (other.translation - self.translation),
        )
