"""Changes to a scene's points alone: which are kept, and their noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.augmentation.config import AugmentConfig
from det3d_core.augmentation.scene import Scene
from det3d_core.geometry.transform import Transform
from det3d_core.segmenters.voxels import HEIGHT

# Boxes whose centres are up to this many metres outside a sector may reach into it.
_BOX_REACH = 7.71345


def in_sector(places: FloatArray, bearing: float, width: float, margin: float = 0) -> BoolArray:
    """Mark (N, 2 or more) places within `margin` metres of `width` radians around `bearing`."""
    cos, sin = float(np.cos(bearing)), float(np.sin(bearing))
    ahead = cos * places[:, 0] + sin * places[:, 1]
    aside = np.abs(cos * places[:, 1] - sin * places[:, 0])
    edge = float(np.tan(width / 2)) * ahead + margin / float(np.cos(width / 2))
    return np.asarray(aside < edge if width <= np.pi else aside > edge)


def random_sector(scene: Scene, width: float, chances: FloatArray, rng: Generator) -> Scene:
    """Keep `width` radians around a point of a class drawn by `chances`, which favours rare ones.

    Without point labels, the sector lies around a box or any point.
    """
    points, boxes = scene.points, scene.boxes
    if scene.labels is None:
        targets, stray = boxes.centers if len(boxes) and rng.random() < 0.5 else points, 0.25
    else:
        chances = chances * (np.bincount(scene.labels + 1, minlength=len(chances) + 1)[1:] > 0)
        if not chances.any():
            return scene
        label = rng.choice(len(chances), p=chances / chances.sum())
        targets, stray = points[scene.labels == label], 0.35
    if not len(targets):
        return scene
    x, y = targets[rng.integers(len(targets)), :2]
    bearing = np.arctan2(y, x) + rng.uniform(-stray, stray) * width
    near = np.flatnonzero(in_sector(boxes.centers, bearing, width, _BOX_REACH))
    return replace(scene.select(in_sector(points, bearing, width)), boxes=boxes[near])


def jitter_points(scene: Scene, limits: Sequence[float], rng: Generator) -> Scene:
    """Move each point on its own, with a deviation drawn up to its class's limit in metres."""
    # The last entry serves the label -1.
    deviations = (np.append(limits, 0) * rng.random(len(limits) + 1) ** 2).astype(np.float32)
    # Uniform noise is the cheapest to draw.
    noise = rng.random((3, len(scene.points)), dtype=np.float32).T - 0.5
    noise *= (12**0.5 * deviations)[0 if scene.labels is None else scene.labels, None]
    points = scene.points.copy()
    points[:, :3] += noise
    if scene.has_heights:
        points[:, HEIGHT] += noise[:, 2]
    return replace(scene, points=points)


def misplace_origin(scene: Scene, rng: Generator) -> Scene:
    """Put the origin about a metre beside the sensor, and mostly on the ground."""
    moved = scene.transformed(Transform(translation=np.array([*rng.normal(0, 0.7, 2), 0])))
    return replace(moved, sensor_height=0.0 if rng.random() < 0.7 else rng.uniform(0.3, 3.5))


def disturb_heights(scene: Scene, config: AugmentConfig, rng: Generator) -> Scene:
    """Add the swell by which the estimate of real, rough ground errs, above all far away."""
    points, doubling = scene.points.copy(), config.ground_doubling
    wave = rng.normal(0, config.ground_wavenumber, 2).astype(np.float32)
    swell = np.sin(points[:, :2] @ wave + rng.uniform(0, 2 * np.pi))
    slope = rng.normal(0, config.ground_error / (20 + doubling))
    points[:, HEIGHT] += slope * swell * (np.hypot(points[:, 0], points[:, 1]) + doubling)
    return replace(scene, points=points)
