"""0.1.0's augmented views of a scan, for Scout and for the segmenters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field

from det3d_core.arrays import Array, BoolArray, FloatArray, IntArray
from det3d_core.augmentation.augmenter import Augmenter
from det3d_core.augmentation.config import AugmentConfig, Share
from det3d_core.augmentation.points import in_sector
from det3d_core.augmentation.scene import Scene
from det3d_core.config import Config
from det3d_core.detectors.camera.inputs import turned
from det3d_core.models.scout.pillars import Grid, Pillars
from det3d_core.models.scout.training import examples
from det3d_core.models.scout.training.targets import label_pillars
from det3d_core.nn.sizes import Length, Spread


class View(NamedTuple):
    """Scout's `Targets`, whose pillars were called cells."""

    grid: Grid
    cells: Pillars
    boxes: FloatArray
    classes: IntArray
    counts: Array
    owners: IntArray

    @property
    def pillars(self) -> Pillars:
        """What today's loss reads."""
        return self.cells


def draw_scout_view(example: examples.Example, classes: Sequence[str], rng: Generator) -> View:
    """Augment a scan as 0.1.0 did for Scout, and label its cells."""
    augment = Augmenter(examples.AUGMENT)
    targets = label_pillars(augment(example.scene, rng), classes)
    labels = targets.boxes, targets.classes, targets.counts, targets.owners
    return View(targets.grid, targets.pillars, *labels)


class Example(NamedTuple):
    """(N, 5) points in the level frame, and their (N,) classes or -1."""

    points: FloatArray
    labels: IntArray
    sensor_height: float

    def select(self, which: BoolArray | IntArray) -> Example:
        """Keep the points given by a mask or by indices."""
        return Example(self.points[which], self.labels[which], self.sensor_height)

    def joined(self, *others: Example) -> Example:
        """Add the points of other scans."""
        return _example(_scene(self).joined(*map(_scene, others)))

    def mapped(self, matrix: FloatArray) -> Example:
        """Multiply x and y by a (2, 2) matrix."""
        points = self.points.copy()
        points[:, :2] = points[:, :2] @ np.transpose(matrix)
        return self._replace(points=points)

    def turned(self, angle: float) -> Example:
        """Turn about z, counter-clockwise in radians."""
        return self.mapped(turned(angle).rotation[:2, :2])

    def rotated(self, angle: float) -> Example:
        """What today's mixing calls."""
        return self.turned(angle)

    def facing(self, bearing: float, width: float) -> BoolArray:
        """Mark the points in the sector of `width` radians around `bearing`."""
        return in_sector(self.points, bearing, width)


class ViewConfig(Config):
    """A segmenter's `augment` section, by the aliases in docs/training.md."""

    polar_mix: Share = 0
    paste: tuple[str, ...] = ()
    laser_mix: Share = 0
    sector: float = Field(default=360, gt=0, le=360)
    favour: dict[str, Length] = Field(default={})
    dropout: float = Field(default=0, ge=0, lt=1)
    turn: bool = False
    stretch: float = Field(default=0, ge=0, lt=1)
    shift: Spread = 0
    jitter: Spread = 0
    roughness: dict[str, Spread] = Field(default={})
    ground_error: Spread = 0


def draw_view(
    scan: Example,
    draw_other: Callable[[], Example],
    config: ViewConfig,
    classes: Sequence[str],
    rng: Generator,
) -> Example:
    """Draw and apply every change of `config`. `draw_other` gives a scan to mix with."""
    today = AugmentConfig(
        **config.model_dump(exclude={"paste", "turn", "stretch", "shift"}),
        polar_mix_classes=config.paste,
        flip=("y",) if config.turn else (),
        rotation="any" if config.turn else 0,
        scaling=(1 - config.stretch, 1 + config.stretch),
        scaling_per_axis=True,
        translation=(config.shift,) * 3,
    )
    augment = Augmenter(today, tuple(classes), lambda _: _scene(draw_other()))
    return _example(augment(_scene(scan), rng))


def _scene(scan: Example) -> Scene:
    return Scene(
        scan.points, labels=scan.labels, has_heights=True, sensor_height=scan.sensor_height
    )


def _example(scene: Scene) -> Example:
    assert scene.labels is not None
    return Example(scene.points, scene.labels, scene.sensor_height)
