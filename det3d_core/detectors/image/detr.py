"""The built-in 2D detector: DETR with a ResNet-50, trained on COCO by its authors."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from PIL import Image
from scipy.special import softmax

from det3d_core.arrays import Array, FloatArray
from det3d_core.detectors.image.base import ImageDetector
from det3d_core.detectors.image.config import ImageDetectorConfig
from det3d_core.detectors.image.detr_graph import STRIDE, detr_graph, sine_positions
from det3d_core.detectors.image.labels import COCO_CLASSES, VEHICLES
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.runtime.agreement import open_checked
from det3d_core.runtime.hub import hub_weights, read_safetensors
from det3d_core.runtime.session import Session

REPOSITORY = "facebook/detr-resnet-50"
REVISION = "1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b"

_MEAN, _STD = np.array([(0.485, 0.456, 0.406), (0.229, 0.224, 0.225)], np.float32)
_SHORT_PER_LONG_SIDE = 800 / 1333
# It was trained on images enlarged up to so much. More costs time, and shows it nothing new.
_MOST_ENLARGED = 2.0
# DETR has an output for each of COCO's ids from 0 to 90, of which these were never labelled.
_COCO_IDS = np.setdiff1d(np.arange(91), (0, 12, 26, 29, 30, 45, 66, 68, 69, 71, 83))
_IS_VEHICLE = np.isin(COCO_CLASSES, VEHICLES)


def download() -> Path:
    """Return the file of weights, which is fetched unless the hub's cache has it."""
    return hub_weights(REPOSITORY, REVISION)


class Detr(ImageDetector):
    """Gives at most 100 boxes an image. A vehicle's score is that of being any vehicle."""

    classes = COCO_CLASSES

    def __init__(self, config: ImageDetectorConfig, device: str = "auto") -> None:
        self.min_score, self._size = config.min_score, config.size
        path = download()
        graph = detr_graph(read_safetensors(path), str(path))
        noise = np.random.default_rng(0).integers(256, size=(480, 640, 3), dtype=np.uint8)
        self._session = open_checked(
            lambda name: Session(graph, name, config.threads),
            lambda session: session.run(self._inputs(noise)),
            device,
        )
        self.device = self._session.device

    def outputs(self, pixels: Array) -> tuple[FloatArray, FloatArray]:
        """Return (100, 92) logits, and (100, 4) centres and sizes as shares of the image."""
        outputs = self._session.run(self._inputs(pixels))
        return outputs["logits"], outputs["boxes"]

    def confidence(self, scores: FloatArray) -> FloatArray:
        # DETR's scores crowd towards 1: at 0.9, about every other box is a repeat or a phantom.
        return scores**6

    def _detect(self, pixels: Array) -> ImageBoxes:
        logits, rows = self.outputs(pixels)
        shares = softmax(logits, axis=1)[:, _COCO_IDS]
        best = shares.argmax(axis=1)
        # A van splits its probability between car and truck, and is no less certain for that.
        scores = np.where(_IS_VEHICLE[best], shares[:, _IS_VEHICLE].sum(axis=1), shares.max(axis=1))
        boxes = ImageBoxes.from_centers(rows, np.take(COCO_CLASSES, best), scores.clip(max=1))
        return boxes.scaled(pixels.shape[1::-1])

    def _inputs(self, pixels: Array) -> dict[str, Array]:
        sides = np.array(pixels.shape[1::-1])
        scale = self._size * min(1 / sides.max(), _SHORT_PER_LONG_SIDE / sides.min())
        scale = min(scale, _MOST_ENLARGED)
        width, height = np.maximum(np.rint(sides * scale), 1).astype(int).tolist()
        picture = Image.fromarray(pixels).resize((width, height), Image.Resampling.BILINEAR)
        image = (np.asarray(picture, np.float32) / 255 - _MEAN) / _STD
        return {
            "image": np.ascontiguousarray(image.transpose(2, 0, 1)[None]),
            "positions": sine_positions(-(-height // STRIDE), -(-width // STRIDE)),
        }
