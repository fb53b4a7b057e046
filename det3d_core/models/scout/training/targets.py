"""An augmented scan's pillars, and the object that each belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.augmentation.scene import Scene
from det3d_core.geometry.containment import box_of_points
from det3d_core.models.scout.config import ScoutConfig
from det3d_core.models.scout.pillars import (
    Grid,
    Pillars,
    describe_pillars,
    sort_into_grid,
    thin_returns,
)
from det3d_core.models.scout.views import Rays, trace

IGNORED = -1
BACKGROUND = 0

_FEWEST_POINTS = 3
_MARGIN = 0.12


class Targets(NamedTuple):
    """M pillars and the B boxes that hold any of them.

    Attributes:
        boxes: (B, 7).
        classes: (B,) counted from 1; `IGNORED` for other classes and for objects hardly seen.
        counts: (B,) points on each object.
        owners: (M,) the box that holds each pillar, or -1.
        rays: For a model with views.
    """

    grid: Grid
    pillars: Pillars
    boxes: FloatArray
    classes: IntArray
    counts: Array
    owners: IntArray
    rays: Rays | None = None


def label_pillars(
    scene: Scene, classes: Sequence[str], model: ScoutConfig | None = None
) -> Targets:
    """Sort a scene's points into pillars, and label those."""
    model, points, rays = model or ScoutConfig(), scene.points, None
    if model.view_width:
        points, rays = thin_returns(points, model.side), trace(points, scene.sensor_height)
    grid, boxes = sort_into_grid(points, model.side), scene.boxes
    pillars = describe_pillars(grid)
    # Small boxes come first, so that a person keeps the pillars shared with a car.
    boxes = boxes[np.argsort(boxes.sizes[:, 0], kind="stable")]
    flat = np.array([1, 1, 0, 1, 1, 1, 1])
    owners = box_of_points(pillars.anchors * flat[:3], boxes.geometry * flat, _MARGIN)
    counts = np.bincount(owners + 1, pillars.counts, len(boxes) + 1)[1:]
    numbers = {name: number for number, name in enumerate(classes, start=1)}
    labels = np.array([numbers.get(label, IGNORED) for label in boxes.labels], np.int64)
    labels[counts < _FEWEST_POINTS] = IGNORED
    return Targets(grid, pillars, boxes.geometry, labels, counts, owners, rays)
