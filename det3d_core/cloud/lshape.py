"""L-shape fitting by angle search.

After Zhang, Xu, Dong and Dolan, "Efficient L-Shape Fitting for Vehicle Detection Using Laser
Scanners".
"""

from __future__ import annotations

import math
from typing import Literal, get_args

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.jit import fast_kernel, kernel

Criterion = Literal["area", "closeness", "variance"]
_AREA, _CLOSENESS, _VARIANCE = range(3)

_MAX_POINTS = 128  # the search sees a sample, so that no cluster can take long
_BODY = 0.55  # of a cluster's height
_FEW_POINTS = 20
_COARSE_STEPS = 15
_REFINEMENTS = 3
_NOISE = 0.05  # metres from an edge within which all points are equally close


def fit_rectangles(points: FloatArray, starts: IntArray, criterion: Criterion) -> FloatArray:
    """Fit a rectangle around each cluster.

    Args:
        points: (M, 3) float32 x, y and height. The lower part of a cluster sets its yaw, since
            a vehicle's body is squarer than its cabin.
        starts: (K + 1,) cluster k is `points[starts[k] : starts[k + 1]]`, and not empty.

    Returns:
        (K, 5) centre x, y, length, width and yaw, with length >= width.
    """
    return _fit_all(points, starts, get_args(Criterion).index(criterion))


@kernel
def _fit_all(points: FloatArray, starts: IntArray, criterion: int) -> FloatArray:
    rectangles = np.empty((len(starts) - 1, 5))
    x, y = np.empty(_MAX_POINTS, np.float32), np.empty(_MAX_POINTS, np.float32)
    for k in range(len(rectangles)):
        cluster = points[starts[k] : starts[k + 1]]
        count = _sample_body(cluster, x, y)
        # Starting from the line of sight makes the search turn with the cloud.
        sight = math.atan2(cluster[0, 1], cluster[0, 0])
        _enclose(cluster, _search(x[:count], y[:count], sight, criterion), rectangles[k])
    return rectangles


@kernel
def _sample_body(cluster: FloatArray, x: FloatArray, y: FloatArray) -> int:
    """Fill `x` and `y` with low points, relative to the first point, and return their number."""
    bottom, top = np.inf, -np.inf
    for i in range(len(cluster)):
        bottom, top = min(bottom, cluster[i, 2]), max(top, cluster[i, 2])
    waist = bottom + _BODY * (top - bottom) if len(cluster) >= _FEW_POINTS else top
    low = 0
    for i in range(len(cluster)):
        low += cluster[i, 2] <= waist
    count = seen = 0
    for i in range(len(cluster)):
        if cluster[i, 2] <= waist:
            if seen * len(x) >= count * low:
                x[count], y[count] = cluster[i, 0] - cluster[0, 0], cluster[i, 1] - cluster[0, 1]
                count += 1
            seen += 1
    return count


@kernel
def _search(x: FloatArray, y: FloatArray, start: float, criterion: int) -> float:
    step = math.pi / 2 / _COARSE_STEPS
    best, best_merit = start, -np.inf
    first, count, stride = start, _COARSE_STEPS, step
    for _ in range(_REFINEMENTS + 1):
        for trial in range(count):
            merit = _merit(x, y, first + trial * stride, criterion)
            if merit > best_merit:
                best, best_merit = first + trial * stride, merit
        step /= 2
        first, count, stride = best - step, 2, 2 * step
    return best


@fast_kernel
def _merit(x: FloatArray, y: FloatArray, yaw: float, criterion: int) -> float:
    cos, sin = np.float32(math.cos(yaw)), np.float32(math.sin(yaw))
    u_min = u_max = cos * x[0] + sin * y[0]
    v_min = v_max = cos * y[0] - sin * x[0]
    u_sum = v_sum = zero = np.float32(0)
    for i in range(len(x)):
        u, v = cos * x[i] + sin * y[i], cos * y[i] - sin * x[i]
        u_min, u_max, u_sum = min(u_min, u), max(u_max, u), u_sum + u
        v_min, v_max, v_sum = min(v_min, v), max(v_max, v), v_sum + v
    if criterion == _AREA:
        return float(-(u_max - u_min) * (v_max - v_min))
    # The L is made of the two edges that the points lie nearer to.
    u_edge = u_min if 2 * u_sum < len(x) * (u_min + u_max) else u_max
    v_edge = v_min if 2 * v_sum < len(x) * (v_min + v_max) else v_max
    closeness = on_u = u_sum = v_sum = u_squares = v_squares = zero
    for i in range(len(x)):
        u, v = abs(cos * x[i] + sin * y[i] - u_edge), abs(cos * y[i] - sin * x[i] - v_edge)
        closeness += np.float32(1) / (min(u, v) + np.float32(_NOISE))
        is_u = np.float32(u < v)
        u, v = u * is_u, v - v * is_u
        on_u, u_sum, v_sum = on_u + is_u, u_sum + u, v_sum + v
        u_squares, v_squares = u_squares + u * u, v_squares + v * v
    if criterion == _CLOSENESS:
        return float(closeness)
    on_u, on_v = max(on_u, 1), max(len(x) - on_u, 1)
    return float((u_sum / on_u) ** 2 - u_squares / on_u + (v_sum / on_v) ** 2 - v_squares / on_v)


@kernel
def _enclose(cluster: FloatArray, yaw: float, rectangle: FloatArray) -> None:
    cos, sin = math.cos(yaw), math.sin(yaw)
    u_min = v_min = np.inf
    u_max = v_max = -np.inf
    for i in range(len(cluster)):
        u, v = cos * cluster[i, 0] + sin * cluster[i, 1], cos * cluster[i, 1] - sin * cluster[i, 0]
        u_min, u_max, v_min, v_max = min(u_min, u), max(u_max, u), min(v_min, v), max(v_max, v)
    u, v, length, width = (u_min + u_max) / 2, (v_min + v_max) / 2, u_max - u_min, v_max - v_min
    rectangle[0], rectangle[1] = cos * u - sin * v, sin * u + cos * v
    rectangle[2], rectangle[3] = max(length, width), min(length, width)
    rectangle[4] = yaw if length >= width else yaw + math.pi / 2
