"""The frame in which models work: z up, and the origin at the sensor."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import CalibratedImage, Frame, Sweep
from det3d_core.geometry.frame_names import is_optical
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.rig.settings import UpAxis

# Detectors find a smaller tilt from the ground itself, which is more exact than TF.
_MAX_TILT_LEFT_TO_DETECTOR = np.radians(15)
_OPTICAL_FORWARD = np.array([0.0, 0.0, 1.0])


def upright_from_cloud(frame: Frame, axis: UpAxis = "auto") -> Transform | None:
    """Return what brings up to +z and the sensor to the origin, or None if nothing need move."""
    if axis == "auto" and frame.up is None and is_optical(frame.frame_id):
        axis = "-y"
    up = frame.up if axis == "auto" else axis_vector(axis)
    if frame.cloud_from_sensor is None:
        return None if up is None else upright_rotation(up, is_optical(frame.frame_id))
    # The sensor's own roll and pitch are of no use here, and would tilt the boxes.
    turn = upright_rotation(axis_vector("+z") if up is None else up) or Transform()
    sensor = turn @ frame.cloud_from_sensor
    return Transform.from_euler(yaw=sensor.yaw, translation=sensor.translation).inverse() @ turn


def moved(cloud: PointCloud, target_from_cloud: Transform) -> PointCloud:
    """Express a cloud in another frame. Invalid points keep their rows, as NaN."""
    xyz = np.where(cloud.valid()[:, None], cloud.xyz, np.nan)
    with np.errstate(over="ignore", invalid="ignore"):
        return replace(cloud, xyz=xyz).transformed(target_from_cloud)


def moved_frame(frame: Frame, target_from_cloud: Transform) -> Frame:
    """Express a frame's points, sweeps, cameras and pose in the upright frame."""
    back, pose = target_from_cloud.inverse(), frame.world_from_cloud
    rig = {
        name: replace(camera, camera_from_lidar=camera.camera_from_lidar @ back)
        for name, camera in frame.cameras.items()
    }
    return replace(
        frame,
        cloud=moved(frame.cloud, target_from_cloud),
        world_from_cloud=pose and pose @ back,
        views={name: _Recalibrated(rig[name], view) for name, view in frame.views.items()},
        rig=rig,
        sweeps=tuple(Sweep(moved(s.cloud, target_from_cloud), s.lag) for s in frame.sweeps),
        up=None,
        ground_z=None,
        cloud_from_sensor=None,
    )


class _Recalibrated(NamedTuple):
    """An image that is still read only if the model asks for it."""

    camera: Camera
    view: CalibratedImage

    @property
    def stamp_ns(self) -> int | None:
        return self.view.stamp_ns

    @property
    def detections(self) -> ImageBoxes | None:
        return self.view.detections

    @property
    def depth(self) -> FloatArray | None:
        return self.view.depth

    def pixels(self) -> Array:
        return self.view.pixels()


def upright_rotation(up: FloatArray, optical: bool = False) -> Transform | None:
    """Return the rotation that brings the (3,) unit vector `up` to +z, or None if it is near."""
    if up[2] >= np.cos(_MAX_TILT_LEFT_TO_DETECTOR):
        return None
    # Models trained on a front view need the viewing direction to end up along +x.
    forward = _OPTICAL_FORWARD if optical or abs(up[1]) > 0.7 else np.array([1.0, 0.0, 0.0])
    if abs(forward @ up) > 0.95:
        forward = np.eye(3)[np.argmin(np.abs(up))]
    left = np.cross(up, forward)
    left /= np.linalg.norm(left)
    return Transform(np.array([np.cross(left, up), left, up]))


def axis_vector(axis: str) -> FloatArray:
    """Return the (3,) unit vector of an axis such as `-y`."""
    return np.asarray(np.eye(3)["xyz".index(axis[1])] * (1 if axis[0] == "+" else -1))


def nearest_axis(direction: FloatArray) -> str:
    """Name the axis, such as `-y`, that is nearest to a (3,) direction."""
    index = int(np.abs(direction).argmax())
    return ("+" if direction[index] > 0 else "-") + "xyz"[index]
