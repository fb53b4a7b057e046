"""A user's own 2D detector: an ONNX file as YOLO or RT-DETR exports it."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from det3d_core.arrays import Array
from det3d_core.datasets.labels import class_name
from det3d_core.detectors.image.base import ImageDetector
from det3d_core.detectors.image.config import BUILT_IN, ImageDetectorConfig
from det3d_core.detectors.image.labels import COCO_CLASSES
from det3d_core.detectors.image.layouts import recognise
from det3d_core.errors import ModelError
from det3d_core.geometry.image_boxes import ImageBoxes, image_nms
from det3d_core.runtime.session import Session

logger = logging.getLogger(__name__)

_USUAL_SIDE, _PADDING = 640, 114
_NMS_IOU, _MOST_CANDIDATES, _MOST_BOXES = 0.7, 3000, 300
_IMAGE_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16}
_SIZE_TYPES = {"tensor(int64)": np.int64, "tensor(int32)": np.int32, "tensor(float)": np.float32}


class OnnxDetector(ImageDetector):
    """Tells the layout from the graph's answer to a grey image, and logs which it took."""

    def __init__(self, path: Path, config: ImageDetectorConfig, device: str = "auto") -> None:
        if not path.is_file():
            raise ModelError(f"There is no 2D detector {path}. Name {BUILT_IN}, or an ONNX file.")
        self._path, self._session = path, Session(path, device, config.threads)
        self.device, self.min_score = self._session.device, config.min_score
        metadata = self._session.metadata()
        if (task := metadata.get("task", "detect")) != "detect":
            raise ModelError(f"{path} is a {task!r} model. Export a detection model.")
        self._find_inputs()
        names = config.classes or _stored_names(metadata.get("names", ""))
        self.classes = tuple(map(class_name, names)) or COCO_CLASSES
        outputs = self._run(Image.new("RGB", self._size, (_PADDING,) * 3))
        self._layout = recognise(outputs, len(self.classes), self._size, str(path))
        whose = f"{len(self.classes)} classes" if names else "COCO's classes"
        logger.info("%s is read as %s, with %s.", path, self._layout.name, whose)

    def _detect(self, pixels: Array) -> ImageBoxes:
        sides, room = np.array(pixels.shape[1::-1]), np.array(self._size)
        shown = room if self._layout.stretches else np.rint(sides * (room / sides).min())
        width, height = np.maximum(shown, 1).astype(int).tolist()
        left, top = (self._size[0] - width) // 2, (self._size[1] - height) // 2
        picture = Image.new("RGB", self._size, (_PADDING,) * 3)
        scaled = Image.fromarray(pixels).resize((width, height), Image.Resampling.BILINEAR)
        picture.paste(scaled, (left, top))

        corners, numbers, scores = self._layout.decode(self._run(picture))
        rows = np.argsort(-scores, kind="stable")[:_MOST_CANDIDATES]
        rows = rows[(scores[rows] >= self.min_score) & (scores[rows] > 0)]
        if not np.isin(numbers[rows], np.arange(len(self.classes))).all():
            raise ModelError(
                f"{self._path} gives the class {numbers[rows].max():g}, and {len(self.classes)} "
                "have a name. List them all in the 2D detector's setting `classes`."
            )
        labels = np.take(self.classes, numbers[rows].astype(int))
        boxes = ImageBoxes(corners[rows], labels, scores[rows])
        if self._layout.needs_nms:
            boxes = boxes[image_nms(boxes, _NMS_IOU)]
        return boxes[:_MOST_BOXES].scaled(1, (-left, -top)).scaled(sides / (width, height))

    def _find_inputs(self) -> None:
        """Note the image's input, and the one for its size that RT-DETR's own export has."""
        declared = sorted(self._session.declared_inputs(), key=lambda value: -len(value.shape))
        image, *others = declared
        if (
            [len(value.shape) for value in declared] not in ([4], [4, 2])
            or image.shape[1] not in (3, None)
            or image.type not in _IMAGE_TYPES
            or any(value.type not in _SIZE_TYPES for value in others)
        ):
            found = ", ".join(f"{value.name}: {value.type} {value.shape}" for value in declared)
            raise ModelError(
                f"{self._path} takes {found}. Export it for float RGB of shape (1, 3, H, W)."
            )
        self._image, self._others = image, others
        self._size = image.shape[3] or _USUAL_SIDE, image.shape[2] or _USUAL_SIDE

    def _run(self, picture: Image.Image) -> dict[str, Array]:
        """Return the outputs without their batch axis."""
        image = (np.asarray(picture, np.float32) / 255).transpose(2, 0, 1)
        given = {self._image.name: image.astype(_IMAGE_TYPES[self._image.type])}
        given |= {v.name: np.array(self._size, _SIZE_TYPES[v.type]) for v in self._others}
        batch = self._image.shape[0] or 1
        outputs = self._session.run({k: np.repeat(v[None], batch, 0) for k, v in given.items()})
        return {name: _first(np.asarray(value, float), batch) for name, value in outputs.items()}


def _first(value: Array, batch: int) -> Array:
    return np.asarray(value[0]) if value.shape[:1] == (batch,) else value


def _stored_names(text: str) -> Sequence[str]:
    """Read the classes that Ultralytics and YOLOv5 store, as in `{0: 'person', 1: 'car'}`."""
    try:
        names = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError):
        return ()
    if isinstance(names, dict):
        names = [names.get(str(number)) for number in range(len(names))]
    return names if isinstance(names, list) and all(isinstance(n, str) for n in names) else ()
