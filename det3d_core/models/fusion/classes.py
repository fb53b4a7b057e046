"""What a 2D box's class says of a candidate's."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.detectors.image.labels import COCO_CLASSES, VEHICLES, object_name
from det3d_core.detectors.image.sizes import USUAL_SIZES
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.image_boxes import ImageBoxes, image_cover

_TWO_WHEELERS = ("cyclist", "bicycle", "motorcycle")
_FAMILIES = ((*VEHICLES, "train"), _TWO_WHEELERS, ("pedestrian", "cyclist"))
_COCO = frozenset(map(object_name, COCO_CLASSES))
# How likely a 2D detector gives a kindred class, or any other, against the right one.
_KINDRED, _UNLIKE = 0.4, 0.05

# The standard deviation of the logarithm of a size, within a class.
_SPREADS = {"car": 0.14, "pedestrian": 0.14, "cyclist": 0.14, "bicycle": 0.18, "bus": 0.2}
_USUAL_SPREAD = 0.3
_POSSIBLE = 3.0  # spreads
_SURE = 0.7
_WHEELS_SHOW = 0.07  # a person's height, as a share of the image's width, from which they would


def can_stand(label: str) -> bool:
    """Tell whether it is an obstacle. That goes for all of a user's own classes, and not a tie."""
    return label in USUAL_SIZES or (label not in _COCO and label != "unknown")


def family(label: str) -> set[str]:
    """Return the classes that a 2D detector may give for it."""
    name = object_name(label)
    return {name}.union(*(names for names in _FAMILIES if name in names))


def spread(label: str) -> float:
    """Return how much sizes vary within a class, as a share."""
    return _SPREADS.get(label, _USUAL_SPREAD)


def kinship(candidates: Boxes, labels: Array) -> FloatArray:
    """Return (N, M): how likely each of (M,) 2D classes is for each candidate, from 0 to 1."""
    result = np.zeros((len(candidates), len(labels)))
    for theirs in set(labels.tolist()):
        column = (_misfit(candidates.sizes, theirs) < _POSSIBLE) * can_stand(theirs) * _UNLIKE
        for ours in set(candidates.labels.tolist()):
            rows = candidates.labels == ours
            if object_name(ours) == theirs:
                column[rows] = 1.0
            elif theirs in family(ours):
                column[rows] = _KINDRED
            elif ours == "unknown":
                column[rows] /= _UNLIKE
        result[:, labels == theirs] = column[:, None]
    return result


def settled(label: str, size: FloatArray, index: int, boxes: ImageBoxes, width: int) -> str:
    """Return the class of a candidate of (3,) `size` that box `index` of an image shows."""
    ours, theirs = object_name(label), str(boxes.labels[index])
    if ours == theirs or boxes.scores[index] < _SURE:
        return label
    if ours in VEHICLES and theirs in family(ours):
        # 2D detectors call vans and pickups trucks, so a car must also be too large for one.
        stays = ours == "car" and _misfit(size, ours) < _POSSIBLE
        return label if stays or _misfit(size, theirs) > _POSSIBLE else theirs
    if (ours, theirs) == ("cyclist", "pedestrian"):
        wheels = boxes.corners[np.isin(boxes.labels, _TWO_WHEELERS)]
        has_wheels = image_cover(boxes.corners[index, None], wheels).any()
        return label if has_wheels or boxes.sizes[index, 1] < _WHEELS_SHOW * width else theirs
    if ours == "cyclist" and theirs in _TWO_WHEELERS:
        people = boxes.corners[boxes.labels == "pedestrian"]
        return label if image_cover(boxes.corners[index, None], people).any() else theirs
    return theirs


def _misfit(sizes: FloatArray, label: str) -> FloatArray:
    """Return by how many spreads the longer side and the height of (..., 3) sizes are unusual."""
    if label not in USUAL_SIZES:
        return np.zeros(sizes.shape[:-1])
    *sides, height = USUAL_SIZES[label]
    ratios = np.stack([sizes[..., :2].max(axis=-1) / max(sides), sizes[..., 2] / height])
    return np.asarray(np.sqrt(np.square(np.log(ratios.clip(1e-3))).mean(axis=0)) / spread(label))
