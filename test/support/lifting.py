"""Scenes with exact 2D boxes and depth, in a frame whose origin is on the ground."""

from array import array
from dataclasses import replace
from functools import cache

import numpy as np

from det3d_core import Boxes, Camera, CameraView, Frame, ImageBoxes, Transform
from det3d_core.geometry.camera import OPTICAL_FROM_BODY
from det3d_core.io.messages.image import IMAGE
from det3d_core.sim.cars import car
from det3d_core.sim.people import pedestrian

ROOM = Boxes(
    [
        (2.6, 0.7, 0.44, 0.5, 0.5, 0.88, 0.4),
        (3.6, -1.0, 0.85, 0.7, 0.7, 1.7, 0.0),
        (2.0, -0.1, 0.15, 0.12, 0.12, 0.3, 0.0),
    ],
    ["chair", "refrigerator", "bottle"],
)


def camera_at(height, pitch=0.0, yaw=0.0, size=(1280, 720), focal=900.0, left=0.0, **lens):
    intrinsics = np.array([(focal, 0, size[0] / 2), (0, focal, size[1] / 2), (0, 0, 1)])
    mount = Transform.from_euler(0, np.radians(pitch), np.radians(yaw), (0, left, height))
    return Camera(intrinsics, OPTICAL_FROM_BODY @ mount.inverse(), size, **lens)


def boxed(camera, bodies, labels):
    """Return the 2D boxes around each body's (P, 3) points."""
    pixels = [camera.project(points)[0] for points in bodies]
    corners = [(*each.min(axis=0), *each.max(axis=0)) for each in pixels]
    return ImageBoxes(corners, labels, np.full(len(labels), 0.9)).clipped(camera.size)


@cache
def street(seed):
    """Return the labels and the vertices of three cars and three people that hide nobody."""
    rng, rows, bodies = np.random.default_rng([99, seed]), [], []
    for make, bearing in zip(
        3 * [car, pedestrian], np.radians([-27, -14, -3, 7, 18, 30]), strict=True
    ):
        while (asset := make(rng)).label == "truck":
            pass
        x, y = rng.uniform(13, 28) * np.array([np.cos(bearing), np.sin(bearing)])
        rows.append(((x, y, asset.size[2] / 2, *asset.size, 0), asset.label))
        bodies.append(asset.mesh.moved((x, y, 0)).vertices)
    return Boxes(*zip(*rows, strict=True)), bodies


def street_frame(seed, camera, believed=None, frame_id="base_footprint", **fields):
    """The detections are those of `camera`, and the frame holds the `believed` calibration."""
    labels, bodies = street(seed)
    names = np.char.replace(labels.labels, "pedestrian", "person")
    view = CameraView.of_detections(believed or camera, boxed(camera, bodies, names))
    return Frame(f"{seed:06d}", frame_id=frame_id, views={"front": view}, **fields)


def room_depth(camera):
    """Return what a depth camera measures of `ROOM`, its floor, and a wall 5 m ahead."""
    origin = camera.camera_from_lidar.inverse().translation
    rows, columns = np.indices(camera.size[::-1])
    sights = np.stack([columns, rows, np.ones_like(rows)], -1) @ np.linalg.inv(camera.intrinsics).T
    sights = sights @ camera.camera_from_lidar.rotation + 1e-9
    depth = np.minimum(5 / sights[..., 0], origin[2] / np.maximum(-sights[..., 2], 1e-9))
    for box in ROOM:
        local = Transform.from_euler(yaw=box.yaw, translation=box.center).inverse()
        faces = np.multiply.outer((-0.5, 0.5), box.size) - local.apply(origin)
        times = faces[:, None, None] / (sights @ local.rotation.T)
        enters, leaves = times.min(axis=0).max(axis=2), times.max(axis=0).min(axis=2)
        depth = np.where(enters < leaves, np.minimum(depth, enters), depth)
    return depth.astype(np.float32)


def room_view(camera):
    view = CameraView.of_detections(camera, boxed(camera, ROOM.corners(), ROOM.labels))
    return replace(view, depth=room_depth(camera))


def misses(found, labels):
    """Return the metres, seen from above, from each label to the nearest box of its class."""
    gaps = np.linalg.norm(labels.centers[:, None, :2] - found.centers[:, :2], axis=2)
    return np.where(labels.labels[:, None] == found.labels, gaps, np.inf).min(1, initial=np.inf)


def depth_message(make, header, depth):
    """Build a 16UC1 Image, as a RealSense publishes it."""
    data, (height, width) = array("B", np.rint(1000 * depth).astype("<u2").tobytes()), depth.shape
    shape = {"height": height, "width": width, "step": 2 * width}
    return make(IMAGE, header=header, encoding="16UC1", data=data, **shape)
