"""Bird's-eye pictures: +x is up and +y is left."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw

from det3d_core.arrays import FloatArray
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.palette import class_color
from det3d_core.viz.style import BACKGROUND, LABEL_COLOR, draw_legend, font

Extent = tuple[float, float, float, float]
"""Minimum x, minimum y, maximum x, maximum y, in metres."""

DEFAULT_EXTENT: Extent = (-50.0, -50.0, 50.0, 50.0)

_RINGS = (36, 40, 52)
# Muted, so that the boxes' colours stand out: metres above the lowest surface, and RGB.
_HEIGHT_STOPS = (0.0, 0.4, 1.2, 3.0)
_HEIGHT_COLORS = np.array([(52, 62, 86), (84, 102, 134), (170, 186, 208), (240, 240, 236)])
_MIN_SHOWN_SPEED = 0.7
_MAX_REACH = 60
# Metres. No map reaches further, and far beyond it floats cannot tell a view's edges apart.
_MAX_COORDINATE = 1e8
# Pillow draws jagged lines, so outlines are drawn larger and scaled down.
_OVERSAMPLING = 2


@dataclass(frozen=True)
class _View:
    extent: Extent
    pixels_per_metre: float

    @property
    def size(self) -> tuple[int, int]:
        x_min, y_min, x_max, y_max = self.extent
        scale = self.pixels_per_metre
        return max(1, round((y_max - y_min) * scale)), max(1, round((x_max - x_min) * scale))

    def pixels(self, xy: FloatArray) -> FloatArray:
        """Map (..., 2) metres to (..., 2) column and row."""
        return np.asarray((np.array(self.extent[2:]) - xy)[..., ::-1] * self.pixels_per_metre)


def fit_extent(xyz: FloatArray) -> Extent:
    """Return a square that shows most of (N, 3) valid points, around the sensor if it is near."""
    xyz = xyz[np.abs(xyz[:, :2]).max(axis=1, initial=0) < _MAX_COORDINATE]
    if len(xyz) < 100:
        return DEFAULT_EXTENT
    low, high = np.percentile(xyz[:, :2], [0.5, 99.5], axis=0)
    holds_sensor = (low < _MAX_REACH).all() and (high > -_MAX_REACH).all()
    center = np.zeros(2) if holds_sensor else (low + high) / 2
    half = float(np.clip(1.2 * np.abs([low - center, high - center]).max(), 3, _MAX_REACH))
    return center[0] - half, center[1] - half, center[0] + half, center[1] + half


def steady_extent(xyz: FloatArray, current: Extent | None) -> Extent:
    """Keep the `current` view, so that animations hold still, unless it suits the points badly."""
    fitted = fit_extent(xyz)
    if current is None:
        return fitted
    side = min(current[2] - current[0], fitted[2] - fitted[0])
    return current if np.abs(np.subtract(fitted, current)).max() <= side else fitted


def draw_bev(
    xyz: FloatArray,
    boxes: Boxes | None = None,
    truth: Boxes | None = None,
    *,
    extent: Extent = DEFAULT_EXTENT,
    pixels: int = 1000,
    title: str = "",
) -> Image.Image:
    """Draw (N, 3) points by height, `boxes` in class colours and `truth` in white.

    Boxes show their heading, their id and where they will be in a second. `pixels` is the longer
    side of the picture.
    """
    view = _View(extent, pixels / max(extent[2] - extent[0], extent[3] - extent[1]))
    picture = Image.new("RGB", view.size, BACKGROUND)
    _draw_rings(ImageDraw.Draw(picture), view)
    picture = _with_points(picture, view, xyz)

    large = _View(extent, view.pixels_per_metre * _OVERSAMPLING)
    overlay = Image.new("RGBA", (picture.width * _OVERSAMPLING, picture.height * _OVERSAMPLING))
    pen = ImageDraw.Draw(overlay)
    if truth is not None:
        for corners in large.pixels(truth.corners()[:, :4, :2]):
            pen.polygon(corners.ravel().tolist(), outline=LABEL_COLOR, width=_OVERSAMPLING)
    shown = Boxes() if boxes is None else boxes
    for box, corners in zip(shown, large.pixels(shown.corners()[:, :4, :2]), strict=True):
        _draw_box(pen, large, box, corners)
    overlay = overlay.reduce(_OVERSAMPLING)
    picture.paste(overlay, mask=overlay)

    counts = sorted(Counter(shown.labels.tolist()).items())
    draw_legend(picture, title, [(f"{n} {label}", class_color(label)) for label, n in counts])
    return picture


def _draw_rings(pen: ImageDraw.ImageDraw, view: _View) -> None:
    column, row = view.pixels(np.zeros(2))
    if max(abs(column), abs(row)) > 4 * max(view.size):
        return
    step = 10 if max(view.size) / view.pixels_per_metre > 30 else 2
    for metres in range(step, 10 * step, step):
        radius = metres * view.pixels_per_metre
        pen.ellipse((column - radius, row - radius, column + radius, row + radius), outline=_RINGS)
        pen.text((column - radius + 3, row), f"{metres} m", (96, 104, 124), font(11))


def _with_points(picture: Image.Image, view: _View, xyz: FloatArray) -> Image.Image:
    with np.errstate(invalid="ignore", over="ignore"):
        spots = view.pixels(xyz[:, :2])
        inside = ((spots >= 0) & (spots < view.size)).all(axis=1) & np.isfinite(xyz[:, 2])
    if not inside.any():
        return picture
    columns, rows = spots[inside].astype(np.intp).T
    heights = xyz[inside, 2] - np.percentile(xyz[inside, 2], 10)
    top = np.full(view.size[::-1], -np.inf)
    np.maximum.at(top, (rows, columns), heights)
    hit = np.isfinite(top)
    canvas = np.array(picture)
    canvas[hit] = np.column_stack([np.interp(top[hit], _HEIGHT_STOPS, c) for c in _HEIGHT_COLORS.T])
    return Image.fromarray(canvas)


def _draw_box(pen: ImageDraw.ImageDraw, view: _View, box: Box, corners: FloatArray) -> None:
    if np.abs(corners).max() > 2 * max(view.size):
        return
    color, width = class_color(box.label), round(1.5 * _OVERSAMPLING)
    center, front = corners.mean(axis=0), (corners[0] + corners[3]) / 2
    pen.polygon(corners.ravel().tolist(), fill=(*color, 40))
    pen.line(corners[[0, 1, 2, 3, 0]].ravel().tolist(), color, width, joint="curve")
    pen.line([*center, *front], color, width)
    if box.velocity is not None and np.hypot(*box.velocity[:2]) >= _MIN_SHOWN_SPEED:
        ahead = view.pixels(np.add(box.center[:2], box.velocity[:2]))
        pen.line([*center, *ahead], color, _OVERSAMPLING)
        pen.ellipse([*(ahead - width), *(ahead + width)], color)
    if box.track_id is not None:
        beside = (corners[:, 0].max() + 2 * width, center[1])
        pen.text(beside, str(box.track_id), color, font(11 * _OVERSAMPLING), anchor="lm")
