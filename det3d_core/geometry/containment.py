"""Which points lie in which boxes.

Points are (P, 3 or more) and boxes are (N, 7), in one frame. A box's faces belong to it, and
`margin` moves every face outwards by that many metres. NaN points lie in no box.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.errors import InputError
from det3d_core.geometry.overlap import as_geometry
from det3d_core.jit import kernel


def points_in_boxes(xyz: ArrayLike, boxes: ArrayLike, margin: float = 0.0) -> BoolArray:
    """Return (N, P), true where a box holds a point."""
    columns, geometry = _columns(xyz), as_geometry(boxes)
    inside = np.empty((len(geometry), columns.shape[1]), np.bool_)
    for box, row in zip(geometry, inside, strict=True):
        _mark_inside(columns, box, float(margin), row)
    return inside


def count_points(xyz: ArrayLike, boxes: ArrayLike, margin: float = 0.0) -> IntArray:
    """Return (N,), how many points each box holds."""
    columns = _columns(xyz)
    inside = np.empty(columns.shape[1], np.bool_)
    counts = [_mark_inside(columns, box, float(margin), inside) for box in as_geometry(boxes)]
    return np.array(counts, np.int64)


def box_of_points(xyz: ArrayLike, boxes: ArrayLike, margin: float = 0.0) -> IntArray:
    """Return (P,), the index of the first box that holds each point, or -1."""
    columns, geometry = _columns(xyz), as_geometry(boxes)
    inside = np.empty(columns.shape[1], np.bool_)
    owners = np.full(columns.shape[1], -1, np.int64)
    for index in reversed(range(len(geometry))):
        if _mark_inside(columns, geometry[index], float(margin), inside):
            owners[inside] = index
    return owners


def _columns(xyz: ArrayLike) -> FloatArray:
    """Return (3, P) float64, which lets the kernel vectorise."""
    points = np.asarray(xyz)
    if points.size == 0:
        return np.empty((3, 0))
    if points.ndim != 2 or points.shape[1] < 3:
        raise InputError(f"Got points of shape {points.shape}. Pass a row a point: x, y and z.")
    return np.ascontiguousarray(points[:, :3].T, np.float64)


@kernel
def _mark_inside(columns: FloatArray, box: FloatArray, margin: float, inside: BoolArray) -> int:
    x, y, z, cos, sin = box[0], box[1], box[2], math.cos(box[6]), math.sin(box[6])
    along, across, up = box[3] / 2 + margin, box[4] / 2 + margin, box[5] / 2 + margin
    xs, ys, zs = columns[0], columns[1], columns[2]
    count = 0
    for i in range(len(inside)):
        dx, dy = xs[i] - x, ys[i] - y
        within = (abs(cos * dx + sin * dy) <= along) & (abs(cos * dy - sin * dx) <= across)
        within &= abs(zs[i] - z) <= up
        inside[i] = within
        count += within
    return count
