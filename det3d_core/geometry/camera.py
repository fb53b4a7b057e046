"""Calibrated pinhole cameras, with optical axes: x right, y down, z forward."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.transform import Transform


@dataclass(frozen=True, eq=False)
class Camera:
    """A camera's calibration against the LiDAR.

    Attributes:
        intrinsics: (3, 3) matrix K, in pixels.
        camera_from_lidar: Takes points of the cloud's frame to the optical frame.
        size: (width, height) in pixels, where known.
        distortion: OpenCV's k1, k2, p1, p2, k3, k4, k5, k6, or a start of them. Empty if rectified.
    """

    intrinsics: FloatArray
    camera_from_lidar: Transform
    size: tuple[int, int] | None = None
    distortion: tuple[float, ...] = ()

    def project(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Map (..., 3) LiDAR-frame points to (..., 2) pixels and (...) depths in metres.

        A pixel has no meaning where its depth is not positive.
        """
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            optical = self.camera_from_lidar.apply(np.asarray(points, dtype=np.float64))
            depths = optical[..., 2]
            rays = self._distort(optical[..., 0] / depths, optical[..., 1] / depths)
            return rays @ self.intrinsics[:2, :2].T + self.intrinsics[:2, 2], depths

    def _distort(self, x: FloatArray, y: FloatArray) -> FloatArray:
        if not any(self.distortion):
            return np.stack([x, y], axis=-1)
        k1, k2, p1, p2, k3, k4, k5, k6 = (*self.distortion, *(0.0,) * 8)[:8]
        r2 = x * x + y * y
        radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
        bent_x = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
        bent_y = y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
        return np.stack([bent_x, bent_y], axis=-1)
