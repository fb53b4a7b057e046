"""Calibrated pinhole and fisheye cameras, with optical axes: x right, y down, z forward."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.geometry.transform import Transform

OPTICAL_FROM_BODY = Transform(np.array([(0.0, -1, 0), (0, 0, -1), (1, 0, 0)]))
"""For a level camera that looks along +x of a frame whose z is up."""

_FOLD_STEPS, _INVERSE_ROUNDS = 2000, 6


@dataclass(frozen=True, eq=False)
class Camera:
    """A camera's calibration against the LiDAR.

    Attributes:
        intrinsics: (3, 3) matrix K, in pixels.
        camera_from_lidar: Takes points of the cloud's frame to the optical frame.
        size: (width, height) in pixels, where known.
        distortion: OpenCV's k1, k2, p1, p2, k3, k4, k5, k6, or a start of them. Empty if rectified.
        fisheye: The lens is equidistant (Kannala-Brandt, `cv2.fisheye`), and `distortion` holds
            its k1 to k4. It bends lines even if those are zero.
    """

    intrinsics: FloatArray
    camera_from_lidar: Transform
    size: tuple[int, int] | None = None
    distortion: tuple[float, ...] = ()
    fisheye: bool = False

    @property
    def is_distorted(self) -> bool:
        """Whether the lens bends straight lines, so that `intrinsics` alone do not describe it."""
        return self.fisheye or any(self.distortion)

    def project(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Map (..., 3) LiDAR-frame points to (..., 2) pixels and (...) depths in metres.

        A pixel has a meaning only where the lens `covers` its point.
        """
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            optical = self.camera_from_lidar.apply(np.asarray(points, dtype=np.float64))
            rays = self._through_lens(optical)
            return rays @ self.intrinsics[:2, :2].T + self.intrinsics[:2, 2], optical[..., 2]

    def covers(self, points: FloatArray) -> BoolArray:
        """Tell for which of (..., 3) LiDAR-frame points the lens model holds.

        Far off its axis a model folds back into the image. A fisheye may see past 90 degrees.
        """
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            x, y, z = np.moveaxis(self.camera_from_lidar.apply(np.asarray(points, float)), -1, 0)
            return np.asarray(np.arctan2(np.hypot(x, y), z) < self._widest_angle())

    def rays(self, pixels: FloatArray) -> FloatArray:
        """Map (..., 2) pixels to (..., 3) unit vectors from the camera, along the LiDAR's axes.

        A pixel beyond the place where the lens model folds back gets the ray of that place.
        """
        wanted = (pixels - self.intrinsics[:2, 2]) @ np.linalg.inv(self.intrinsics[:2, :2]).T
        if self.is_distorted:
            optical = self._back_through_lens(wanted)
        else:
            optical = np.concatenate([wanted, np.ones_like(wanted[..., :1])], axis=-1)
            optical /= np.linalg.norm(optical, axis=-1, keepdims=True)
        return np.asarray(optical @ self.camera_from_lidar.rotation)

    def _back_through_lens(self, wanted: FloatArray) -> FloatArray:
        """Invert the radial terms by a table, and aim off for the rest until the rays land."""
        angles, radii = self._radial_profile()
        aim = wanted
        for _ in range(_INVERSE_ROUNDS):
            radius = np.linalg.norm(aim, axis=-1, keepdims=True)
            angle = np.interp(radius, radii, angles)
            across = aim * np.sin(angle) / np.where(radius > 0, radius, 1)
            optical = np.concatenate([across, np.cos(angle)], axis=-1)
            aim = aim + wanted - self._through_lens(optical)
        return optical

    def _widest_angle(self) -> float:
        return float(self._radial_profile()[0][-1])

    def _radial_profile(self) -> tuple[FloatArray, FloatArray]:
        """Return angles from the axis and their radii in focal lengths, while those grow."""
        angles = np.linspace(0, np.pi if self.fisheye else np.pi / 2, _FOLD_STEPS)
        rays = np.column_stack([np.sin(angles), np.zeros(_FOLD_STEPS), np.cos(angles)])
        # The difference between opposite rays leaves out the tangential terms.
        spread = self._through_lens(rays) - self._through_lens(rays * (-1, 1, 1))
        folds = np.flatnonzero(np.diff(spread[:, 0]) <= 0)
        end = folds[0] + 1 if len(folds) else None
        return angles[:end], spread[:end, 0] / 2

    def _through_lens(self, optical: FloatArray) -> FloatArray:
        """Map (..., 3) points to (..., 2) places in the image, in focal lengths."""
        x, y, z = np.moveaxis(optical, -1, 0)
        if not self.fisheye:
            return self._distort(x / z, y / z)
        k1, k2, k3, k4 = (*self.distortion, *(0.0,) * 4)[:4]
        off_axis = np.hypot(x, y)
        angle = np.arctan2(off_axis, z)
        a2 = angle * angle
        radius = angle * (1 + a2 * (k1 + a2 * (k2 + a2 * (k3 + a2 * k4))))
        scale = radius / np.where(off_axis > 0, off_axis, 1)
        return np.stack([x * scale, y * scale], axis=-1)

    def _distort(self, x: FloatArray, y: FloatArray) -> FloatArray:
        if not any(self.distortion):
            return np.stack([x, y], axis=-1)
        k1, k2, p1, p2, k3, k4, k5, k6 = (*self.distortion, *(0.0,) * 8)[:8]
        r2 = x * x + y * y
        radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
        bent_x = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
        bent_y = y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
        return np.stack([bent_x, bent_y], axis=-1)
