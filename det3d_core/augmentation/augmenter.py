"""The one order in which every model's scenes are augmented.

Some draws are made in two ways that have the same distribution, one for each kind of scene. Keep
both, and the order of all draws: a resumed run repeats them from its seed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from det3d_core.arrays import FloatArray
from det3d_core.augmentation.config import AugmentConfig
from det3d_core.augmentation.distractions import add_distractions
from det3d_core.augmentation.images import augment_images
from det3d_core.augmentation.mixing import laser_mix, polar_mix
from det3d_core.augmentation.objects import ObjectBank, jitter_objects
from det3d_core.augmentation.points import (
    disturb_heights,
    jitter_points,
    misplace_origin,
    random_sector,
)
from det3d_core.augmentation.scene import Scene
from det3d_core.geometry.transform import Transform
from det3d_core.nn.image.config import InputConfig

_Seen = list[tuple[Scene, Sequence[str]]]
_watcher: ContextVar[_Seen | None] = ContextVar("watcher", default=None)


@contextmanager
def watching() -> Iterator[_Seen]:
    """Collect each scene that is augmented in the block, with the names of its point labels."""
    seen: _Seen = []
    token = _watcher.set(seen)
    try:
        yield seen
    finally:
        _watcher.reset(token)


class _Motion(NamedTuple):
    """What moves the whole scene, in this order."""

    flips: list[str]
    angle: float
    factors: FloatArray
    offset: FloatArray

    def apply(self, scene: Scene) -> Scene:
        for axis in self.flips:
            scene = scene.flipped(axis)
        scene = scene.rotated(self.angle).scaled(self.factors)
        return scene.transformed(Transform(translation=self.offset))


@dataclass(frozen=True)
class Augmenter:
    """Draws and applies the changes of `config`. The scenes that it is given stay as they are.

    Attributes:
        classes: The names that point labels index.
        draw_other: Gives a scene to mix with.
        bank: The objects to paste.
        image_input: What views are scaled and cropped to.
    """

    config: AugmentConfig
    classes: Sequence[str] = ()
    draw_other: Callable[[Generator], Scene] | None = None
    bank: ObjectBank | None = None
    image_input: InputConfig | None = None

    def __call__(self, scene: Scene, rng: Generator) -> Scene:
        """Return a changed scene."""
        changed = self._changed(scene, rng)
        if (seen := _watcher.get()) is not None:
            seen.append((changed, self.classes))
        return changed

    def _changed(self, scene: Scene, rng: Generator) -> Scene:
        config, motion = self.config, None
        if self.image_input:
            motion = self._draw_motion(rng)
            mirrored = len(motion.flips) % 2 == 1
            views = augment_images(scene.views, config, self.image_input, mirrored, rng)
            scene = replace(scene, views=views)
        if self.bank:
            scene = self.bank.paste(scene, rng)
        scene = self._mixed(scene, rng)
        if config.sector < 360:
            chances = np.array([config.favour.get(name, 1.0) for name in self.classes])
            scene = random_sector(scene, np.radians(config.sector), chances, rng)
            if not (len(scene.points) or scene.views):
                return scene
        if config.distractions and len(scene.points):
            scene = add_distractions(scene, rng)
        if config.dropout and rng.random() < config.dropout_chance:
            lots, share = rng.random(len(scene.points)), config.dropout
            kept = (
                lots >= rng.uniform(0, share) if self.classes else lots < rng.uniform(1 - share, 1)
            )
            scene = scene.select(kept)
        if config.object_translation or config.object_rotation:
            scene = jitter_objects(scene, config.object_translation, config.object_rotation, rng)
        scene = (motion or self._draw_motion(rng)).apply(scene)
        if config.origin_error and rng.random() < config.origin_error:
            scene = misplace_origin(scene, rng)
        if config.jitter or config.roughness:
            limits = [config.roughness.get(name, config.jitter) for name in self.classes]
            scene = jitter_points(scene, limits or [config.jitter], rng)
        return disturb_heights(scene, config, rng) if config.ground_error else scene

    def _mixed(self, scene: Scene, rng: Generator) -> Scene:
        config, draw_other = self.config, self.draw_other
        if draw_other and rng.random() < config.polar_mix:
            pasted = np.flatnonzero(np.isin(self.classes, config.polar_mix_classes))
            scene = polar_mix(scene, draw_other(rng), pasted, rng)
        if draw_other and rng.random() < config.laser_mix:
            scene = laser_mix(scene, draw_other(rng), rng)
        return scene

    def _draw_motion(self, rng: Generator) -> _Motion:
        config, factors, offset = self.config, np.ones(3), np.zeros(3)
        angles = (0, 2 * np.pi) if config.rotation == "any" else (-config.rotation, config.rotation)
        if self.image_input:
            angle, flips = rng.uniform(*angles), self._draw_flips(rng)
        else:
            flips, angle = self._draw_flips(rng), rng.uniform(*angles)
        if not self.image_input or config.scaling != (1, 1) or any(config.translation):
            count, deviations = 3 if config.scaling_per_axis else 1, np.array(config.translation)
            factors[:] = rng.uniform(min(config.scaling), max(config.scaling), count)
            if config.translation_outliers and rng.random() < config.translation_outliers:
                deviations = 10 * deviations
            offset[: len(deviations)] = rng.normal(0, deviations)
        return _Motion(flips, angle, factors, offset)

    def _draw_flips(self, rng: Generator) -> list[str]:
        chance = self.config.flip_chance
        draw = partial(rng.integers, 2) if self.classes and chance == 0.5 else rng.random
        return [axis for axis in self.config.flip if draw() < chance]
