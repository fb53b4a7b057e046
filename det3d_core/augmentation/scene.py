"""A training sample, and the moves that keep all of its parts in step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.detectors.camera.inputs import View, turned
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import Transform
from det3d_core.segmenters.voxels import HEIGHT

Elevation = Callable[[FloatArray], FloatArray]
"""Gives the ground's (M,) z at (M, 2) places."""

_MIRROR_IMAGE = np.diag([-1.0, 1, 1])


@dataclass(frozen=True, eq=False)
class Scene:
    """Points, boxes, point labels and camera views in one frame. Any of them may be missing.

    Attributes:
        points: (N, 3 or more), x, y and z first. Further columns stay with their points.
        labels: (N,) the points' class numbers, or -1 for none.
        views: Undistorted, and calibrated against the scene's frame. Earlier ones may be included.
        has_heights: Whether column `HEIGHT` is the height above the ground.
        sensor_height: The LiDAR's z.
        forward_yaw: The heading that is ahead for a flip, in radians from +x.
        elevation: The ground, until the scene is moved.
    """

    points: FloatArray = field(default_factory=lambda: np.zeros((0, 3), np.float32))
    boxes: Boxes = field(default_factory=Boxes)
    labels: IntArray | None = None
    views: tuple[View, ...] = ()
    has_heights: bool = False
    sensor_height: float = 0.0
    forward_yaw: float = 0.0
    elevation: Elevation | None = None

    def select(self, which: BoolArray | IntArray) -> Scene:
        """Keep the points given by a mask or by indices."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        labels = None if self.labels is None else self.labels[rows]
        return replace(self, points=self.points.take(rows, axis=0), labels=labels)

    def joined(self, *others: Scene) -> Scene:
        """Add the points of other scenes. All have point labels, or none has."""
        labels = [scene.labels for scene in (self, *others) if scene.labels is not None]
        points = np.concatenate([scene.points for scene in (self, *others)])
        return replace(self, points=points, labels=np.concatenate(labels) if labels else None)

    def transformed(self, move: Transform) -> Scene:
        """Move everything rigidly, or reflect it, which mirrors the images too."""
        return replace(
            self,
            points=moved_points(self.points, move),
            boxes=self.boxes.transformed(move),
            views=tuple(_moved_view(view, move) for view in self.views),
            elevation=None,
        )

    def flipped(self, axis: str) -> Scene:
        """Swap left and right for `y`, and front and back for `x`."""
        return self.transformed(mirror(axis, self.forward_yaw))

    def rotated(self, angle: float) -> Scene:
        """Turn counter-clockwise about the z axis by `angle` radians."""
        return self.transformed(turned(angle))

    def scaled(self, factors: FloatArray) -> Scene:
        """Enlarge about the origin by (3,) factors, which are equal if there are boxes or views."""
        points, views = self.points.copy(), []
        points[:, :3] *= factors.astype(points.dtype)
        if self.has_heights:
            points[:, HEIGHT] *= float(factors[2])
        geometry = self.boxes.geometry * (*factors, *factors, 1)
        boxes = replace(self.boxes, geometry=geometry, velocities=self.boxes.velocities * factors)
        for pixels, camera in self.views:
            pose = camera.camera_from_lidar
            pose = Transform(pose.rotation, pose.translation * factors)
            views.append(View(pixels, replace(camera, camera_from_lidar=pose)))
        return replace(self, points=points, boxes=boxes, views=tuple(views), elevation=None)


def mirror(axis: str, forward_yaw: float) -> Transform:
    """Return the reflection of `Scene.flipped`."""
    signs = (-1, 1, 1) if axis == "x" else (1, -1, 1)
    return Transform(turned(2 * forward_yaw).rotation * signs)


def moved_points(points: FloatArray, move: Transform) -> FloatArray:
    """Return a copy with x, y and z moved."""
    moved = points.copy()
    moved[:, :3] = move.apply(points[:, :3])
    return moved


def _moved_view(view: View, move: Transform) -> View:
    pixels, camera = view
    pose, intrinsics = camera.camera_from_lidar @ move.inverse(), camera.intrinsics
    if np.linalg.det(move.rotation) < 0:
        # A mirrored image of a mirrored world: the pose is a true rotation again.
        pixels, pose = pixels[:, ::-1], Transform(_MIRROR_IMAGE) @ pose
        intrinsics = _MIRROR_IMAGE @ intrinsics @ _MIRROR_IMAGE
        intrinsics[0, 2] += pixels.shape[1] - 1
    return View(pixels, replace(camera, intrinsics=intrinsics, camera_from_lidar=pose))
