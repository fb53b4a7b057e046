"""Ground-truth database sampling: objects cut from some frames and stood in others."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveInt

from det3d_core.arrays import FloatArray
from det3d_core.config import Config
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import box_of_points, count_points
from det3d_core.geometry.overlap import bev_intersection
from det3d_core.training.augment import OBJECT_MARGIN, Scene, rotate

Elevation = Callable[[FloatArray], FloatArray]
"""Gives the ground's (M,) z at (M, 2) places."""

_MOST_OF_A_CLASS = 5000
# A place is free if, above kerbs and grass, it holds no more than a few stray points.
_CLEARANCE, _STRAY_POINTS = 0.4, 5


class PasteConfig(Config):
    """Which objects are added to each training frame."""

    counts: dict[str, NonNegativeInt] = Field(
        default={}, description="Objects tried a frame, by class."
    )
    min_points: PositiveInt = Field(
        default=5, description="Objects with fewer points are not copied."
    )
    turn: NonNegativeFloat = Field(
        default=0,
        description="Largest move around the sensor, in radians. The same side stays in view.",
    )
    source_frames: PositiveInt = Field(
        default=4000, description="Frames that objects are taken from."
    )


@dataclass(frozen=True, eq=False)
class _Object:
    points: FloatArray
    box: Boxes


class ObjectBank:
    """Labelled objects with their points, held in memory."""

    def __init__(self, scenes: Iterable[Scene], config: PasteConfig) -> None:
        self._config = config
        self._objects: dict[str, list[_Object]] = defaultdict(list)
        for points, boxes in scenes:
            owners = box_of_points(points[:, :3], boxes.geometry)
            for index, label in enumerate(boxes.labels.tolist()):
                if config.counts.get(label) and len(self._objects[label]) < _MOST_OF_A_CLASS:
                    own = points[np.flatnonzero(owners == index)]
                    if len(own) >= config.min_points:
                        self._objects[label].append(_Object(own, boxes[[index]]))

    def paste(
        self, points: FloatArray, boxes: Boxes, elevation: Elevation, rng: np.random.Generator
    ) -> Scene:
        """Stand random objects on the ground, wherever they hit no box and nothing unlabelled."""
        drawn = self._draw(rng)
        if not drawn:
            return points, boxes
        added = Boxes.concatenate([item.box for item in drawn])
        lifts = elevation(added.centers[:, :2]) + added.sizes[:, 2] / 2 - added.centers[:, 2]
        added.geometry[:, 2] += lifts
        chosen = _free_places(added.geometry, points, boxes)
        added = added[chosen]
        parts = [points[box_of_points(points[:, :3], added.geometry, OBJECT_MARGIN) < 0]]
        for index in chosen:
            drawn[index].points[:, 2] += lifts[index]
            parts.append(drawn[index].points)
        return np.concatenate(parts), Boxes.concatenate([boxes, added])

    def _draw(self, rng: np.random.Generator) -> list[_Object]:
        """Return turned copies, in random order so that no class gets the first pick of places."""
        picks = [
            objects[index]
            for label, objects in self._objects.items()
            for index in rng.permutation(len(objects))[: self._config.counts[label]]
        ]
        angles = rng.uniform(-self._config.turn, self._config.turn, len(picks))
        return [
            _Object(*rotate(picks[index].points, picks[index].box, angles[index]))
            for index in rng.permutation(len(picks))
        ]


def _free_places(candidates: FloatArray, points: FloatArray, boxes: Boxes) -> list[int]:
    raised = candidates + np.array([0, 0, _CLEARANCE, 0, 0, 0, 0])
    free = count_points(points[:, :3], raised) <= _STRAY_POINTS
    free &= ~bev_intersection(candidates, boxes.geometry).any(axis=1)
    clashes = bev_intersection(candidates, candidates) > 0
    chosen: list[int] = []
    for index in np.flatnonzero(free).tolist():
        if not clashes[index, chosen].any():
            chosen.append(index)
    return chosen
