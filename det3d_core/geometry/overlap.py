"""Overlap of upright boxes, from above and in 3D.

Boxes are (N, 7) arrays as in `Boxes.geometry`; further columns are ignored. A box with a size that
is not positive, a value that is not finite, or a size or yaw past `MAX_VALUE` overlaps nothing.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.arrays import FloatArray
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import MAX_VALUE
from det3d_core.jit import kernel

# An area below this share of a footprint is rounding error, so boxes that only touch give zero.
_NEGLIGIBLE = 1e-12


def bev_iou(a: ArrayLike, b: ArrayLike) -> FloatArray:
    """Return (N, M) intersection over union of the footprints."""
    a, b = as_geometry(a), as_geometry(b)
    return over_union(bev_intersection(a, b), _footprints(a)[:, None], _footprints(b))


def iou_3d(a: ArrayLike, b: ArrayLike) -> FloatArray:
    """Return (N, M) intersection over union of the volumes."""
    a, b = as_geometry(a), as_geometry(b)
    return over_union(intersection_3d(a, b), _volumes(a)[:, None], _volumes(b))


def paired_iou_3d(a: ArrayLike, b: ArrayLike) -> FloatArray:
    """Return (N,) 3D intersection over union of each row of `a` with the same row of `b`."""
    a, b = as_geometry(a), as_geometry(b)
    if len(a) != len(b):
        raise InputError(f"Cannot pair {len(a)} boxes with {len(b)}. Pass as many of each.")
    return over_union(_paired_areas(a, b) * _shared_height(a, b), _volumes(a), _volumes(b))


def bev_intersection(a: ArrayLike, b: ArrayLike) -> FloatArray:
    """Return (N, M) shared footprint areas, in square metres."""
    return _all_areas(as_geometry(a), as_geometry(b))


def intersection_3d(a: ArrayLike, b: ArrayLike) -> FloatArray:
    """Return (N, M) shared volumes, in cubic metres."""
    a, b = as_geometry(a), as_geometry(b)
    return _all_areas(a, b) * _shared_height(a[:, None], b)


def over_union(shared: FloatArray, first: FloatArray, second: FloatArray) -> FloatArray:
    """Turn `shared` areas or volumes into IoU, given those of the two sides. They broadcast."""
    iou = np.divide(shared, first + second - shared, out=np.zeros(shared.shape), where=shared > 0)
    return np.asarray(np.minimum(iou, 1.0))


def as_geometry(boxes: ArrayLike) -> FloatArray:
    """Return (N, 7) contiguous float64, the one layout that the kernels are compiled for."""
    array = np.asarray(boxes, dtype=np.float64)
    if array.size == 0:
        return np.empty((0, 7))
    if array.ndim != 2 or array.shape[1] < 7:
        raise InputError(
            f"Got boxes of shape {array.shape}. Pass a row a box: x, y, z, l, w, h and yaw."
        )
    return np.ascontiguousarray(array[:, :7])


def _footprints(boxes: FloatArray) -> FloatArray:
    return np.asarray(boxes[:, 3:5].clip(0, MAX_VALUE).prod(axis=1))


def _volumes(boxes: FloatArray) -> FloatArray:
    return np.asarray(boxes[:, 3:6].clip(0, MAX_VALUE).prod(axis=1))


def _shared_height(a: FloatArray, b: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore", over="ignore"):
        reach = (a[..., 5] + b[..., 5]) / 2 - np.abs(a[..., 2] - b[..., 2])
        height = np.minimum(reach, np.minimum(a[..., 5], b[..., 5]))
    return np.where((np.maximum(a[..., 5], b[..., 5]) <= MAX_VALUE) & (height > 0), height, 0.0)


@kernel
def _all_areas(a: FloatArray, b: FloatArray) -> FloatArray:
    areas = np.empty((len(a), len(b)))
    for i in range(len(a)):
        for j in range(len(b)):
            areas[i, j] = footprint_intersection(a[i], b[j])
    return areas


@kernel
def _paired_areas(a: FloatArray, b: FloatArray) -> FloatArray:
    areas = np.empty(len(a))
    for i in range(len(a)):
        areas[i] = footprint_intersection(a[i], b[i])
    return areas


@kernel
def footprint_intersection(a: FloatArray, b: FloatArray) -> float:
    """Return the area that two (7,) boxes share from above.

    In the frame of `a`, the outline of `b` is squashed into `a` and integrated edge by edge. That
    is continuous in its inputs, so shared edges and corners need no special case.
    """
    dx, dy = b[0] - a[0], b[1] - a[1]
    apart = 2 * (dx * dx + dy * dy) >= a[3] ** 2 + a[4] ** 2 + b[3] ** 2 + b[4] ** 2
    if apart or not (a[3] > 0 and a[4] > 0 and b[3] > 0 and b[4] > 0):
        return 0.0
    if not math.isfinite(dx + dy + a[6] + b[6]):
        return 0.0
    if max(a[3], a[4], abs(a[6]), b[3], b[4], abs(b[6])) > MAX_VALUE:
        return 0.0
    cos, sin = math.cos(a[6]), math.sin(a[6])
    x, y = cos * dx + sin * dy, cos * dy - sin * dx
    cos, sin = math.cos(b[6] - a[6]), math.sin(b[6] - a[6])
    ux, uy, vx, vy = cos * b[3] / 2, sin * b[3] / 2, -sin * b[4] / 2, cos * b[4] / 2
    xs = (x + ux + vx, x - ux + vx, x - ux - vx, x + ux - vx)
    ys = (y + uy + vy, y - uy + vy, y - uy - vy, y + uy - vy)
    area = 0.0
    for i in range(4):
        area -= _area_under(xs[i - 1], ys[i - 1], xs[i], ys[i], a[3] / 2, a[4] / 2)
    return area if area > _NEGLIGIBLE * a[3] * a[4] else 0.0


@kernel
def _area_under(x0: float, y0: float, x1: float, y1: float, x_max: float, y_max: float) -> float:
    """Integrate y, held within +-y_max, over the part of an edge that lies within +-x_max."""
    start, end = min(max(x0, -x_max), x_max), min(max(x1, -x_max), x_max)
    if start == end:
        return 0.0
    first = y0 + (y1 - y0) * ((start - x0) / (x1 - x0))
    last = y0 + (y1 - y0) * ((end - x0) / (x1 - x0))
    low, high = min(first, last), max(first, last)
    floor, ceiling = min(max(low, -y_max), y_max), min(max(high, -y_max), y_max)
    if floor == ceiling:
        return (end - start) * floor
    inside = (ceiling - floor) * (ceiling + floor) / 2
    outside = (high - ceiling) * y_max - (floor - low) * y_max
    return (end - start) * (inside + outside) / (high - low)
