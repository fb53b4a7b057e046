"""Colours and pictures of points by class."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from PIL import Image

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.palette import Color, class_color
from det3d_core.viz.bev import Extent
from det3d_core.viz.style import BACKGROUND, draw_legend

# The shipped classes, each with its counterparts in SemanticKITTI and nuScenes.
_FAMILIES: dict[tuple[str, ...], Color] = {
    ("unlabelled", "unlabeled"): (70, 70, 70),
    ("ground", "road", "driveable_surface"): (104, 96, 128),
    ("vehicle",): class_color("car"),
    ("person",): class_color("pedestrian"),
    ("vegetation",): (0, 158, 115),
    ("structure", "building", "manmade"): (226, 196, 160),
    ("pole",): (255, 80, 40),
}
_COLORS = {name: color for names, color in _FAMILIES.items() for name in names}
_PANORAMA_ROWS = 64
_ROW_PIXELS = 3


def class_colors(classes: Sequence[str]) -> Array:
    """Return (C, 3) uint8 RGB. A name always gets the same colour."""
    return np.array([_COLORS.get(name) or class_color(name) for name in classes], np.uint8)


def draw_classes(
    xyz: FloatArray,
    labels: IntArray,
    classes: Sequence[str],
    extent: Extent,
    *,
    pixels: int = 1200,
    title: str = "",
    instances: IntArray | None = None,
) -> Image.Image:
    """Draw (N, 3) valid points from above, with +x up, and below that as the sensor sees them.

    With (N,) `instances`, each thing has a colour of its own, and the legend shows only stuff.
    """
    palette = class_colors(classes)
    xyz, colors = xyz.astype(np.float64), palette[labels]
    if instances is not None:
        own = [class_color(str(number)) for number in range(instances.max(initial=0) + 1)]
        colors[instances > 0] = np.array(own)[instances[instances > 0]]
        labels = labels[instances == 0]
    canvas = np.concatenate(
        [_from_above(xyz, colors, extent, pixels), _around(xyz, colors, pixels)]
    )
    picture = Image.fromarray(canvas)
    present = [(classes[label], tuple(palette[label].tolist())) for label in np.unique(labels)]
    draw_legend(picture, title, present)
    return picture


def _from_above(xyz: FloatArray, colors: Array, extent: Extent, pixels: int) -> Array:
    scale = pixels / max(extent[2] - extent[0], extent[3] - extent[1])
    return _paint((np.array(extent[2:]) - xyz[:, :2]) * scale, xyz[:, 2], colors, (pixels, pixels))


def _around(xyz: FloatArray, colors: Array, pixels: int) -> Array:
    """A panorama with +x in the middle, darker with distance."""
    distances = np.hypot(xyz[:, 0], xyz[:, 1])
    elevations = np.arctan2(xyz[:, 2], distances)
    low, high = np.percentile(elevations, (0.5, 99.9)) if len(xyz) else (0, 0)
    rows = (high - elevations) / max(high - low, 1e-3) * (_PANORAMA_ROWS - 1)
    columns = (0.5 - np.arctan2(xyz[:, 1], xyz[:, 0]) / (2 * np.pi)) * pixels
    shaded = colors * (1 - np.minimum(distances / 100, 0.5))[:, None]
    strip = _paint(np.column_stack([rows, columns]), -distances, shaded, (_PANORAMA_ROWS, pixels))
    return strip.repeat(_ROW_PIXELS, axis=0)


def _paint(spots: FloatArray, priority: FloatArray, colors: Array, shape: tuple[int, int]) -> Array:
    """Colour (N, 2) rows and columns. The highest `priority` wins a pixel."""
    inside = np.flatnonzero(((spots >= 0) & (spots < shape)).all(axis=1))
    order = inside[np.argsort(priority[inside])]
    canvas = np.full((*shape, 3), BACKGROUND, np.uint8)
    canvas[tuple(spots[order].astype(np.intp).T)] = colors[order]
    return canvas
