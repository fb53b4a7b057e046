"""0.1.0's augmentation, which took points and boxes apart where today's takes a `Scene`."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from pydantic import model_validator

from det3d_core.arrays import FloatArray
from det3d_core.augmentation import config as settings
from det3d_core.augmentation import distractions, objects
from det3d_core.augmentation.augmenter import Augmenter
from det3d_core.augmentation.scene import Elevation, Scene
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import Transform

Axis = Literal["x", "y"]
PointsAndBoxes = tuple[FloatArray, Boxes]


class AugmentConfig(settings.AugmentConfig):
    """Today's settings, which also answer to the two keys that have been renamed."""

    aliases: ClassVar[dict[str, str]] = {
        "object_shift": "object_translation",
        "object_turn": "object_rotation",
    }

    @model_validator(mode="before")
    @classmethod
    def _rename(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        return {cls.aliases.get(key, key): value for key, value in values.items()}

    def __getattr__(self, name: str) -> Any:
        if name not in type(self).aliases:
            raise AttributeError(name)
        return getattr(self, self.aliases[name])


class LevelScene(Scene):
    """(N, F) points, the boxes that hold any of them, and the ground."""

    def __init__(self, points: FloatArray, boxes: Boxes, elevation: Elevation, **rest: Any) -> None:
        super().__init__(points, boxes, elevation=elevation, **rest)


def augment(
    points: FloatArray, boxes: Boxes, config: settings.AugmentConfig, rng: Generator
) -> PointsAndBoxes:
    """Draw and apply every change of `config`."""
    return _apart(Augmenter(config)(Scene(points, boxes), rng))


def flip(points: FloatArray, boxes: Boxes, axis: Axis) -> PointsAndBoxes:
    """Negate one coordinate."""
    return _apart(Scene(points, boxes).flipped(axis))


def rotate(points: FloatArray, boxes: Boxes, angle: float) -> PointsAndBoxes:
    """Turn counter-clockwise about the z axis by `angle` radians."""
    return _apart(Scene(points, boxes).rotated(angle))


def scale(points: FloatArray, boxes: Boxes, factor: float) -> PointsAndBoxes:
    """Enlarge about the origin."""
    return _apart(Scene(points, boxes).scaled(np.full(3, factor, float)))


def translate(points: FloatArray, boxes: Boxes, offset: ArrayLike) -> PointsAndBoxes:
    """Shift by x, y, z metres."""
    return transform(points, boxes, Transform(translation=np.asarray(offset, float)))


def transform(points: FloatArray, boxes: Boxes, target_from_source: Transform) -> PointsAndBoxes:
    """Move everything to another frame."""
    return _apart(Scene(points, boxes).transformed(target_from_source))


def jitter_objects(
    points: FloatArray, boxes: Boxes, rng: Generator, shift: float, turn: float
) -> PointsAndBoxes:
    """Move each object with its points, by `shift` metres (deviation) and up to `turn` radians."""
    return _apart(objects.jitter_objects(Scene(points, boxes), shift, turn, rng))


def add_distractions(points: FloatArray, boxes: Boxes, rng: Generator) -> PointsAndBoxes:
    """Add the clutter of real scans to (N, 4) points with their heights."""
    return _apart(distractions.add_distractions(Scene(points, boxes, has_heights=True), rng))


def _apart(scene: Scene) -> PointsAndBoxes:
    return scene.points, scene.boxes
