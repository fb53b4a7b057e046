"""What every 2D detector offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.errors import InputError
from det3d_core.geometry.image_boxes import ImageBoxes


class ImageDetector(ABC):
    """Finds objects in one image. It keeps no state, so any thread may call it.

    Attributes:
        classes: The labels that it can give, under its own names, such as `person`.
        device: Where it runs, as shown to users.
        min_score: Weaker boxes are dropped.
    """

    classes: tuple[str, ...]
    device: str = "cpu"
    min_score: float = 0.0

    def __call__(self, pixels: Array) -> ImageBoxes:
        """Return the boxes in (H, W, 3) uint8 RGB, cut to the image, best first."""
        if pixels.dtype != np.uint8 or pixels.shape[2:] != (3,) or not pixels.size:
            raise InputError(
                f"The image is {pixels.dtype} of shape {pixels.shape}. "
                "Give (height, width, 3) uint8 RGB."
            )
        boxes = self._detect(pixels).clipped((pixels.shape[1], pixels.shape[0]))
        boxes = boxes[boxes.scores >= self.min_score]
        return boxes[np.argsort(-boxes.scores, kind="stable")]

    def confidence(self, scores: FloatArray) -> FloatArray:
        """Return about how likely boxes of these (N,) scores are to be real objects."""
        return scores

    @abstractmethod
    def _detect(self, pixels: Array) -> ImageBoxes:
        """Return boxes in the image's own pixels. Those below `min_score` may be left out."""
