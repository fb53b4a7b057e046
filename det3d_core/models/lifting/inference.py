"""The model: 2D boxes from wherever they come, lifted to 3D and merged across cameras."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cached_property

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.datasets.sample import CameraView
from det3d_core.detectors.camera.base import BoxesAndMap, ImageModel
from det3d_core.detectors.camera.inputs import checked_view, front_first, moved, turned
from det3d_core.detectors.image.base import ImageDetector
from det3d_core.detectors.image.config import BUILT_IN
from det3d_core.detectors.image.labels import COCO_CLASSES, as_objects, object_name
from det3d_core.detectors.image.loading import open_image_detector
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import OPTICAL_FROM_BODY, Camera
from det3d_core.geometry.frame import CalibratedImage, Frame
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.models.lifting.config import LiftingConfig, LiftingSettings
from det3d_core.models.lifting.depth import DepthGrid, DepthMeter
from det3d_core.models.lifting.merging import without_repeats, without_twins
from det3d_core.models.lifting.monocular import Lifter, Seen, level_from_frame, ray_covariances
from det3d_core.models.lifting.mounting import Mounting, is_posed
from det3d_core.models.lifting.network import GeometryNetwork
from det3d_core.runtime.device import Device
from det3d_core.runtime.model import Status
from det3d_core.runtime.saved_model import SavedModel

logger = logging.getLogger(__name__)

_MOST_BOXES = 150
_POSED_TILT, _ANY_TILT = np.radians(15), np.radians(60)


class LiftingDetector(ImageModel):
    """Needs no training on images. It learns the cameras' height and tilt as frames go by."""

    min_score = 0.3
    takes_detections = True

    def __init__(self, saved: SavedModel, device: str, settings: LiftingSettings) -> None:
        config = saved.config(LiftingConfig)
        sizes = config.sizes | {object_name(name): (x, y, z) for name, x, y, z in settings.sizes}
        self._lifter = Lifter(GeometryNetwork(config, saved.weights(), str(saved.folder)), sizes)
        self._mounting = Mounting(settings.height)
        self.takes_depth = settings.depth
        self._settings, self._wanted_device = settings, device
        self._coco = {object_name(name) for name in COCO_CLASSES}
        self._sizeless: set[str] = set()
        self.classes = tuple(dict.fromkeys([*sizes, *map(object_name, COCO_CLASSES)]))
        # DETR is a download, which a stream that brings its own detections never needs.
        if settings.image.model != BUILT_IN or Device.parse(device).kind not in ("auto", "cpu"):
            own = map(object_name, self.image_detector.classes)
            self.classes = tuple(dict.fromkeys([*self.classes, *own]))

    @cached_property
    def image_detector(self) -> ImageDetector:
        """The 2D detector, which is opened when it is first needed."""
        detector = open_image_detector(self._settings.image, self._wanted_device)
        self.device = detector.device
        return detector

    def live(self, *, needs_pixels: bool = True) -> AbstractContextManager[object]:
        if needs_pixels:
            self.device = self.image_detector.device
        return nullcontext()

    def status(self) -> Status:
        return self._mounting.status

    def reset(self) -> None:
        self._mounting.reset()

    def warm_up(self) -> None:
        camera = Camera(
            np.array([(64.0, 0, 32), (0, 64, 32), (0, 0, 1)]), OPTICAL_FROM_BODY, (64, 64)
        )
        view = CameraView.of_detections(camera, ImageBoxes([(20, 30, 40, 45)], ["car"]))
        self(Frame("", views={"": view}))
        self.reset()

    def _find(self, frame: Frame, min_score: float) -> BoxesAndMap:
        ahead, names = turned(-frame.forward_yaw), front_first(frame.cameras)
        first = moved(frame.cameras[names[0]], ahead)
        names = [name for name in names if name in frame.views]
        views = [self._seen(name, frame.views[name]) for name in names]
        views = [Seen(moved(camera, ahead), boxes) for camera, boxes in views]
        grids = [
            _depth_grid(name, frame.views[name].depth, view.camera) if self.takes_depth else None
            for name, view in zip(names, views, strict=True)
        ]
        # Without a depth image, nothing tells how far away a cup or a traffic light is.
        views = [
            view if grid else view._replace(boxes=view.boxes[self._stands(view.boxes)])
            for view, grid in zip(views, grids, strict=True)
        ]
        if not any(len(view.boxes) for view in views):
            return BoxesAndMap(Boxes())

        tilt = _tilt_of(grids, _POSED_TILT if is_posed(frame, first) else _ANY_TILT)
        prior, origin = self._mounting.prior(frame, first, tilt), _position(first)
        boxes, evidence = self._lifter(views, origin, prior)
        if tilt is None:
            self._mounting.learn(evidence, frame.time_ns)
        parts, start = [], 0
        for view, grid in zip(views, grids, strict=True):
            part, start = boxes[start : start + len(view.boxes)], start + len(view.boxes)
            parts.append(self._measured(view, grid, part, tilt) if grid else part)
        boxes = without_repeats([part[part.scores >= min_score] for part in parts])
        return BoxesAndMap(boxes.transformed(ahead.inverse()))

    def _seen(self, name: str, view: CalibratedImage) -> Seen:
        pixels, camera = checked_view(name, view)
        size = pixels.shape[1], pixels.shape[0]
        if view.detections is None:
            detector = self.image_detector
            boxes = as_objects(detector(pixels))
            boxes = replace(boxes, scores=detector.confidence(boxes.scores))
        else:
            boxes = view.detections.clipped(size)
            boxes = as_objects(boxes[boxes.scores >= self._settings.image.min_score])
        return Seen(replace(camera, size=size), boxes[:_MOST_BOXES])

    def _stands(self, boxes: ImageBoxes) -> list[int]:
        """Return the rows that stand on the ground. A class that COCO lacks is taken to."""
        sizeless = set(boxes.labels.tolist()) - self._lifter.sizes.keys()
        for name in sorted(sizeless - self._coco - self._sizeless)[: 10 - len(self._sizeless)]:
            self._sizeless.add(name)
            logger.warning(
                "The class %r has no usual size, so only the ground tells its distance. Give it "
                "one: detector.sizes=[[NAME, LENGTH, WIDTH, HEIGHT]].",
                name,
            )
        return [row for row, name in enumerate(boxes.labels) if name not in sizeless & self._coco]

    def _measured(
        self, view: Seen, grid: DepthGrid, lifted: Boxes, tilt: FloatArray | None
    ) -> Boxes:
        """Replace each lifted box by what the depth image shows, where it shows enough."""
        origin = _position(view.camera)
        level = level_from_frame(np.zeros(2) if tilt is None else tilt, origin)
        meter = DepthMeter(grid, level.rotation, view.boxes)
        results = {}
        for row, name in enumerate(view.boxes.labels):
            usual = self._lifter.sizes.get(name)
            expected = float(np.linalg.norm(lifted.centers[row] - origin)) if usual else None
            if result := meter(row, usual, expected):
                results[row] = result
        guessed = lifted[[row for row in self._stands(view.boxes) if row not in results]]
        if not results:
            return guessed
        geometry, spreads = map(np.array, zip(*results.values(), strict=True))
        found = view.boxes[list(results)]
        covariances = ray_covariances(geometry[:, :3], spreads, spreads / 2)
        measured = Boxes(geometry, found.labels, found.scores, covariances=covariances)
        return Boxes.concatenate([without_twins(measured).transformed(level.inverse()), guessed])


def _position(camera: Camera) -> FloatArray:
    return camera.camera_from_lidar.inverse().translation


def _depth_grid(name: str, depth: FloatArray | None, camera: Camera) -> DepthGrid | None:
    if depth is None:
        return None
    assert camera.size is not None
    width, height = camera.size
    if depth.ndim != 2 or depth.dtype.kind != "f" or min(depth.shape) < 2:
        raise InputError(
            f"The depth image of {name} is {depth.dtype} of shape {depth.shape}. "
            "Give (height, width) floats in metres."
        )
    if abs(depth.shape[1] * height / (depth.shape[0] * width) - 1) > 0.02:
        raise InputError(
            f"The image of {name} is {width} x {height}, and its depth image {depth.shape[1]} x "
            f"{depth.shape[0]}. Use depth that is registered to the colour camera."
        )
    return DepthGrid(depth, camera)


def _tilt_of(grids: Sequence[DepthGrid | None], within: float) -> FloatArray | None:
    """Return the (2,) pitch and roll of the frame, if a depth image shows a level surface."""
    ups = (grid.up(within) for grid in grids if grid)
    up = next((up for up in ups if up is not None), None)
    return None if up is None else np.array([-np.arcsin(up[0]), np.arctan2(up[1], up[2])])
