"""A street of upright blocks, as a LiDAR, its model and a perfect 2D detector see it."""

from dataclasses import replace

import numpy as np

from det3d_core.datasets.sample import CameraView
from det3d_core.detectors.image.base import ImageDetector
from det3d_core.detectors.image.labels import COCO_CLASSES
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.prediction import Prediction
from det3d_core.geometry.transform import Transform
from det3d_core.models.fusion.config import FusionConfig
from det3d_core.models.fusion.inference import FusionDetector
from det3d_core.runtime.model import Model
from det3d_core.sim.cameras import camera_ring

GROUND, SIZE, START = -1.7, (960, 540), 100 * 10**9
CAMERA = camera_ring(1, SIZE)["camera_0"]
DAY = np.random.default_rng(0).integers(256, size=(*SIZE[::-1], 3), dtype=np.uint8)
SIZES = {
    "car": (4.3, 1.8, 1.5),
    "truck": (8.0, 2.4, 3.0),
    "pedestrian": (0.5, 0.6, 1.75),
    "cyclist": (1.8, 0.6, 1.7),
    "dog": (0.8, 0.3, 0.6),
    "wall": (0.3, 6.0, 3.0),
}


def thing(label, x, y, score=1.0, size=None):
    size = size or SIZES[label]
    return Box(label, (x, y, GROUND + size[2] / 2), size, 0.0, score)


def cloud_of(things):
    """Cast 48 beams over the front third."""
    up, around = np.radians(np.mgrid[-20:3.4:48j, -60:60:300j].reshape(2, -1))
    rays = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    ranges = np.where(up < 0, GROUND / rays[:, 2], np.inf)
    for each in things:
        faces = (each.center + np.outer((-0.5, 0.5), each.size))[:, None] / rays
        enter, leave = faces.min(axis=0).max(axis=1), faces.max(axis=0).min(axis=1)
        ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
    return PointCloud((rays * ranges[:, None])[ranges < 70].astype(np.float32))


def seen(things, camera=CAMERA, score=0.95):
    """Return the hulls of the corners, under COCO's names."""
    boxes = Boxes.from_list(things)
    pixels, _ = camera.project(boxes.corners())
    labels = [{"pedestrian": "person"}.get(each.label, each.label) for each in things]
    corners = np.hstack([pixels.min(axis=1), pixels.max(axis=1)])
    return ImageBoxes(corners, labels, [score] * len(things)).clipped(SIZE)


def turned(camera, **degrees):
    turn = Transform.from_euler(**{axis: np.radians(value) for axis, value in degrees.items()})
    return replace(camera, camera_from_lidar=turn @ camera.camera_from_lidar)


class Scripted(Model):
    """A LiDAR model that finds `things`."""

    inputs, min_score, things = ("points",), 0.4, ()
    classes = ("car", "truck", "bus", "pedestrian", "cyclist")

    def predict(self, frame, min_score=None):
        return Prediction(Boxes.from_list(each for each in self.things if each.score >= min_score))

    def warm_up(self):
        pass


class Oracle(ImageDetector):
    """A 2D detector that finds `boxes`, after `gate` has returned."""

    classes, boxes, calls = COCO_CLASSES, ImageBoxes(), 0

    def gate(self):
        pass

    def _detect(self, pixels):
        boxes, self.calls = self.boxes, self.calls + 1
        self.gate()
        return boxes


class Bench:
    """The fusion model between the two, fed at 10 Hz."""

    def __init__(self, **settings):
        self.lidar, self.images, self.stamp_ns = Scripted(), Oracle(), START
        self.model = FusionDetector(self.lidar, lambda _: self.images, FusionConfig(**settings))

    def step(self, found, shown=None, real=None, view=None, min_score=0.0, **fields):
        """Run a frame in which the LiDAR has `found` things, and any image has `shown` others."""
        self.stamp_ns += 10**8
        self.lidar.things = found
        if shown is not None:
            self.images.boxes = seen(shown)
            view = view or CameraView(CAMERA, DAY, self.stamp_ns)
        cloud = cloud_of(found if real is None else real)
        frame = Frame("", cloud, self.stamp_ns, views={"front": view} if view else {}, **fields)
        return self.model.predict(frame, min_score).boxes


def at(boxes, place, reach=0.3):
    """Return the only box at a thing's place."""
    (box,) = boxes[np.hypot(*(boxes.centers - place.center)[:, :2].T) < reach]
    return box
