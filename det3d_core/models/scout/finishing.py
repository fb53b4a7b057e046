"""From the refiner's boxes to the ones that are reported."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import points_in_boxes
from det3d_core.geometry.nms import rotated_nms
from det3d_core.models.scout.config import VEHICLE_LENGTH, Calibration, ScoutConfig
from det3d_core.models.scout.crops import frames_of

_MAX_OVERLAP, _MAX_VEHICLE_OVERLAP = 0.3, 0.1


def finish(boxes: Boxes, config: ScoutConfig, fleet: FloatArray) -> Boxes:
    """Drop duplicates and the robot's own body, and correct what real scans show to be biased."""
    boxes = _without_duplicates(boxes)
    boxes = _calibrated(boxes[~_carry_the_sensor(boxes)], config.calibration)
    return _trimmed(boxes, np.multiply(config.trim, np.clip(1 - fleet[0], 0, 2)))


def _trimmed(boxes: Boxes, trim: FloatArray) -> Boxes:
    """Move the end and the side of each car that face away from the sensor inwards."""
    geometry = boxes.geometry.copy()
    cuts = np.outer((boxes.labels == "car") & (geometry[:, 3] > VEHICLE_LENGTH), trim)
    cuts = np.minimum(cuts, geometry[:, 3:5] / 2)
    yaws, mirrors = frames_of(geometry)
    shifts = (cuts[:, 0] + 1j * mirrors * cuts[:, 1]) / 2 * np.exp(1j * yaws)
    geometry[:, :2] += np.column_stack([shifts.real, shifts.imag])
    geometry[:, 3:5] -= cuts
    return replace(boxes, geometry=geometry)


def _calibrated(boxes: Boxes, calibration: Mapping[str, Calibration]) -> Boxes:
    scores = boxes.scores.copy()
    for name, line in calibration.items():
        own = boxes.labels == name
        right = np.exp(line.offset) * scores[own] ** line.slope
        scores[own] = right / (right + (1 - scores[own]) ** line.slope)
    return replace(boxes, scores=scores)


def _without_duplicates(boxes: Boxes) -> Boxes:
    """The boxes of people side by side do overlap, and those of vehicles hardly ever."""
    boxes = boxes[rotated_nms(boxes.geometry, boxes.scores, _MAX_OVERLAP)]
    groups = np.where(boxes.sizes[:, 0] > VEHICLE_LENGTH, -1, np.arange(len(boxes)))
    return boxes[rotated_nms(boxes.geometry, boxes.scores, _MAX_VEHICLE_OVERLAP, groups=groups)]


def _carry_the_sensor(boxes: Boxes) -> BoolArray:
    """Mark boxes that stand over the origin: they are the robot's own body."""
    footprints = boxes.geometry * (1, 1, 0, 1, 1, 1, 1)
    return points_in_boxes(np.zeros((1, 3)), footprints)[:, 0]
