"""0.1.0's augmentation of images, which was drawn first and applied later."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from PIL import Image
from pydantic import NonNegativeFloat, PositiveFloat

from det3d_core.arrays import FloatArray
from det3d_core.augmentation.config import AugmentConfig, Share
from det3d_core.augmentation.images import _color_map
from det3d_core.augmentation.scene import Scene, mirror
from det3d_core.config import Config
from det3d_core.detectors.camera.inputs import View, fitted, turned
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import Transform
from det3d_core.nn.image.config import InputConfig


class ImageAugmentConfig(Config):
    """As in `AugmentConfig`, where `shift` is `crop_shift` and `flip` is `flip_chance`."""

    zoom: tuple[PositiveFloat, PositiveFloat] = (1, 1)
    shift: Share = 1
    flip: Share = 0.5
    rotation: NonNegativeFloat = 0
    color: Share = 0
    hue: NonNegativeFloat = 0
    grid_mask: Share = 0


@dataclass(frozen=True, eq=False)
class Augmentation:
    """One draw for all views of a sample.

    Attributes:
        change: The (3, 3) turn or reflection of the model's frame.
        colors: The (3, 4) affine map of RGB.
        grid: The period and the two offsets of the grid mask, in pixels.
    """

    input: InputConfig
    zoom: float
    place: tuple[float, float]
    change: FloatArray
    colors: FloatArray
    grid: Sequence[int] | None

    @classmethod
    def draw(cls, config: ImageAugmentConfig, input: InputConfig, rng: Generator) -> Augmentation:
        """Draw all of its amounts."""
        change = turned(rng.uniform(-config.rotation, config.rotation))
        if rng.random() < config.flip:
            change @= mirror("y", input.front_camera[3])
        across, down = 0.5 + config.shift * rng.uniform(-0.5, 0.5, 2)
        period = int(rng.integers(2, input.size[1]))
        grid = [period, *rng.integers(period, size=2)] if rng.random() < config.grid_mask else None
        zoom = rng.uniform(min(config.zoom), max(config.zoom))
        colors = _color_map(AugmentConfig(color=config.color, hue=config.hue), rng)
        return cls(input, zoom, (across, down), change.rotation, colors, grid)

    @property
    def flips(self) -> bool:
        """Whether left and right trade places."""
        return bool(np.linalg.det(self.change) < 0)

    def view(self, view: View) -> View:
        """Return a view of the model's size."""
        pixels, camera = fitted(view, self.input, self.zoom, self.place)
        tinted = np.array(Image.fromarray(pixels).convert("RGB", tuple(self.colors.ravel())))
        (changed,) = Scene(views=(View(tinted, camera),)).transformed(Transform(self.change)).views
        if self.grid is not None:
            period, left, top = self.grid
            places = np.indices(tinted.shape[:2]) + np.reshape((top, left), (2, 1, 1))
            blank = (places % period < period // 2).all(axis=0)
            changed.pixels[blank] = np.clip(self.input.mean, 0, 255)
        return changed

    def boxes(self, boxes: Boxes) -> Boxes:
        """Return labels that go with the changed views."""
        return boxes.transformed(Transform(self.change))
