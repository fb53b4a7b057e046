"""A topic of 2D detections in place of a camera's images, the same live and from a bag."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field, PositiveInt

from det3d_core.arrays import FloatArray
from det3d_core.config import Config
from det3d_core.datasets.sample import CameraView
from det3d_core.detectors.image.labels import COCO_CLASSES
from det3d_core.errors import InputError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.io.messages.detections_2d import decode_detections_2d

logger = logging.getLogger(__name__)

_LARGEST_SHARE = 1.5
_LARGEST_SIDE = 1 << 15


class DetectionTopicConfig(Config):
    """What a Detection2DArray does not say of itself."""

    detection_classes: tuple[str, ...] = Field(
        default=(), description="The names of a 2D topic's class numbers. Empty: COCO's 80."
    )
    detection_letterbox: tuple[PositiveInt, PositiveInt] | None = Field(
        default=None,
        description="The width and height of a network's padded input, if a 2D topic's boxes are "
        "in those pixels. Unset: they are in the pixels of camera_info.",
    )


class DetectionTopic:
    """Turns the messages of `name` into views without pixels. It logs each guess once."""

    def __init__(self, name: str, config: DetectionTopicConfig) -> None:
        self.name, self._config = name, config
        self._said: set[str] = set()

    def view(
        self, message: Any, info: Any, calibrate: Callable[[tuple[int, int]], Camera], stamp_ns: int
    ) -> CameraView:
        """Return the view. `calibrate` gives the camera of CameraInfo `info` for an image size."""
        size = (
            (info.roi.width or info.width) // max(info.binning_x, 1),
            (info.roi.height or info.height) // max(info.binning_y, 1),
        )
        if not 0 < min(size) <= max(size) <= _LARGEST_SIDE:
            raise InputError(
                f"The CameraInfo for {self.name} has the size {size}. Calibrate the camera."
            )
        given = decode_detections_2d(message)
        boxes = ImageBoxes(given.corners, list(map(self._name, given.labels)), self._scores(given))
        boxes = self._in_pixels(boxes[np.flatnonzero(np.isfinite(boxes.corners).all(axis=1))], size)
        return CameraView.of_detections(calibrate(size), boxes.clipped(size), stamp_ns)

    def _name(self, label: str) -> str:
        if not (label.isdecimal() and len(label) < 10):
            return label
        if not self._config.detection_classes:
            self._say(
                logging.INFO,
                "numbers its classes. They are read as COCO's 80, from 0 for person. "
                "detection_classes names others.",
            )
        names = self._config.detection_classes or COCO_CLASSES
        if int(label) < len(names):
            return names[int(label)]
        self._say(logging.WARNING, f"has over {len(names)} classes. Set detection_classes.")
        return f"class_{label}"

    def _scores(self, boxes: ImageBoxes) -> FloatArray:
        if (boxes.scores > _LARGEST_SHARE).any():
            self._say(logging.INFO, "has scores above 1. They are read as percentages.")
            return (boxes.scores / 100).clip(0, 1)
        return boxes.scores.clip(0, 1)

    def _in_pixels(self, boxes: ImageBoxes, size: tuple[int, int]) -> ImageBoxes:
        canvas = np.array(self._config.detection_letterbox or size)
        if len(boxes) and np.abs(boxes.corners).max() <= _LARGEST_SHARE:
            self._say(logging.INFO, "has boxes within one pixel. They are read as image shares.")
            boxes = boxes.scaled(canvas)
        factor = (size / canvas).max()
        boxes = boxes.scaled(factor, (size - canvas * factor) / 2)
        if (boxes.centers > size).any():
            self._say(
                logging.WARNING,
                f"has boxes outside its camera_info's {size[0]} x {size[1]} pixels. Use the "
                "camera_info of the detector's own images, or set detection_letterbox.",
            )
        return boxes

    def _say(self, level: int, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            logger.log(level, "%s", f"{self.name} {text}")
