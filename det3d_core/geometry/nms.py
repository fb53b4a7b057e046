"""Non-maximum suppression. Both kinds return the kept indices, best first.

Equal scores keep their input order. With `groups`, (N,) numbers or names such as classes, a box
suppresses only boxes of its own group. `limit` caps how many are kept in all.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.errors import InputError
from det3d_core.geometry.overlap import as_geometry, footprint_intersection
from det3d_core.jit import kernel


def rotated_nms(
    boxes: ArrayLike,
    scores: ArrayLike,
    max_iou: float,
    *,
    groups: ArrayLike | None = None,
    limit: int | None = None,
) -> IntArray:
    """Drop each of the (N, 7) boxes whose bird's-eye IoU with a better one exceeds `max_iou`."""
    geometry = as_geometry(boxes)
    order, codes, room = _prepare(len(geometry), scores, groups, limit)
    return _suppress(geometry, order, codes, room, True, float(max_iou))


def circle_nms(
    centers: ArrayLike,
    scores: ArrayLike,
    radius: float,
    *,
    groups: ArrayLike | None = None,
    limit: int | None = None,
) -> IntArray:
    """Drop each of the (N, 2 or more) centres that is within `radius` metres of a better one."""
    array = np.asarray(centers, dtype=np.float64)
    if array.size == 0:
        return np.empty(0, np.int64)
    if array.ndim != 2 or array.shape[1] < 2:
        raise InputError(f"Got centres of shape {array.shape}. Pass a row a box: x and y.")
    order, codes, room = _prepare(len(array), scores, groups, limit)
    return _suppress(np.ascontiguousarray(array), order, codes, room, False, float(radius))


def _prepare(
    count: int, scores: ArrayLike, groups: ArrayLike | None, limit: int | None
) -> tuple[IntArray, IntArray, int]:
    values = np.asarray(scores, dtype=np.float64)
    names = np.zeros(count, np.int64) if groups is None else np.asarray(groups)
    if values.shape != (count,) or names.shape != (count,):
        raise InputError(
            f"Got {count} boxes, scores of shape {values.shape} and groups of shape {names.shape}. "
            "Pass one of each a box."
        )
    codes = np.unique(names, return_inverse=True)[1]
    room = count if limit is None else min(max(int(limit), 0), count)
    return np.argsort(-values, kind="stable"), codes, room


@kernel
def _suppress(
    boxes: FloatArray, order: IntArray, groups: IntArray, room: int, by_iou: bool, limit: float
) -> IntArray:
    kept, count = np.empty(room, np.int64), 0
    for i in order:
        if count == room:
            break
        for j in kept[:count]:
            if groups[i] == groups[j] and _clash(boxes[i], boxes[j], by_iou, limit):
                break
        else:
            kept[count] = i
            count += 1
    return kept[:count]


@kernel
def _clash(a: FloatArray, b: FloatArray, by_iou: bool, limit: float) -> bool:
    if not by_iou:
        return bool((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 <= limit * limit)
    shared = footprint_intersection(a, b)
    return bool(shared > 0 and min(shared / (a[3] * a[4] + b[3] * b[4] - shared), 1.0) > limit)
