"""A detector's boxes as evidence for a segmenter's classes of things.

A segmenter judges by local shape, so a blank wall may pass for a lorry and a post for a person. A
detector judges whole objects. The log-odds of its boxes are added to the segmenter's logits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.cloud.ground import Ground
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import box_of_points


class Guide(Protocol):
    """A detector that can share a segmenter's estimate of the ground."""

    def detect_on(self, ground: Ground) -> Boxes:
        """Return boxes in the ground's level frame, with no threshold."""

    def warm_up(self) -> None:
        """Compile or load every kernel."""


class _Thing(NamedTuple):
    """Its boxes' labels, the metres by which points stick out of them, and a logit's shift."""

    labels: tuple[str, ...]
    margin: float
    offset: float


_THINGS = {
    "vehicle": _Thing(("car", "truck", "bus"), 0.2, 1.0),
    "person": _Thing(("pedestrian", "cyclist"), 0.1, 0.0),
}
_WEIGHT = 2.0
_DOUBT = 0.02  # No box is surer than 1 minus this, and a point in none gets this.


def weigh_things(logits: FloatArray, xyz: FloatArray, boxes: Boxes, classes: Sequence[str]) -> None:
    """Shift the (N, classes) logits of (N, 3) points, in place, by the boxes that hold them."""
    boxes = boxes[np.argsort(-boxes.scores, kind="stable")]
    for name, thing in _THINGS.items():
        if name in classes:
            own = boxes[np.isin(boxes.labels, thing.labels) & (boxes.scores > _DOUBT)]
            scores = np.append(np.minimum(own.scores, 1 - _DOUBT), _DOUBT)
            shifts = thing.offset + _WEIGHT * np.log(scores / (1 - scores))
            logits[:, classes.index(name)] += shifts[box_of_points(xyz, own.geometry, thing.margin)]
