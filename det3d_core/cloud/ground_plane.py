"""The dominant ground plane near the sensor, whatever the sensor's height and tilt."""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.geometry.transform import Transform
from det3d_core.jit import fast_kernel, kernel

_REACH = 32.0  # metres around the sensor that vote for the plane
_CELL = 0.5
_BAND = 0.12  # half the thickness of a plane
_CLEARANCE = 0.3  # metres from a plane at which a point is clearly off it
_SAMPLES = 16_000
_MIN_SUPPORT = 8  # cells
_MIN_SPREAD = 0.25  # metres across the support's narrow side: a line defines no plane
# The R3 low-discrepancy sequence picks the triples, so that every run tries the same ones.
_TRIPLES = (0.5 + np.outer(np.arange(320), 1.2207440846057596 ** -np.arange(1.0, 4.0))) % 1.0


def fit_ground_plane(xyz: FloatArray, max_tilt: float) -> Transform | None:
    """Return `level_from_cloud`, or None if the points hold no plane within `max_tilt` radians.

    Args:
        xyz: (N, 3) float32, contiguous. Invalid points are skipped.
    """
    level_from_cloud = _dominant_plane(xyz, max_tilt)
    if level_from_cloud is None or level_from_cloud.translation[2] > -_CLEARANCE:
        return level_from_cloud
    # A plane over the origin is a ceiling if more hangs under it than stands on it.
    with np.errstate(invalid="ignore", over="ignore"):
        heights = level_from_cloud.apply(xyz)[:, 2]
    under = heights < -_CLEARANCE
    if np.count_nonzero(under) <= np.count_nonzero(heights > _CLEARANCE):
        return level_from_cloud
    return _dominant_plane(xyz[under], max_tilt)


def _dominant_plane(xyz: FloatArray, max_tilt: float) -> Transform | None:
    lows = _lowest_of_each_cell(xyz, max(1, len(xyz) // _SAMPLES))
    if len(lows) < _MIN_SUPPORT:
        return None
    x, y, z = np.ascontiguousarray(lows.T)
    # Near cells count for more: the plane that matters is the one that the vehicle stands on.
    weights = 1 / (1 + (x * x + y * y) / np.float32(100))
    triples = np.searchsorted(np.cumsum(weights), _TRIPLES * weights.sum())
    plane = _best_plane(x, y, z, weights, np.minimum(triples, len(x) - 1), math.tan(max_tilt))
    support = _refine(x, y, z, weights, plane)
    if support == 0 or _is_fan_of_beams(plane, support):
        return None
    return _levelling(*plane.tolist())


def _is_fan_of_beams(plane: FloatArray, support: float) -> bool:
    """Where the floor is out of sight, the lowest beams pass for a slanted plane that runs through
    the sensor. The ground of a cloud in `base_link` also holds the origin, but it is level."""
    return bool(abs(plane[2]) < 0.2 and math.hypot(plane[0], plane[1]) > 0.08 and support < 0.4)


def _levelling(slope_x: float, slope_y: float, offset: float) -> Transform:
    """The smallest rotation, and the lift, that put `z = slopes . (x, y) + offset` at z = 0."""
    z = 1 / math.hypot(slope_x, slope_y, 1.0)
    x, y = -slope_x * z, -slope_y * z
    rotation = [
        [1 - x * x / (1 + z), -x * y / (1 + z), -x],
        [-x * y / (1 + z), 1 - y * y / (1 + z), -y],
        [x, y, z],
    ]
    return Transform(np.array(rotation), np.array([0.0, 0.0, -offset * z]))


@kernel
def _lowest_of_each_cell(xyz: FloatArray, stride: int) -> FloatArray:
    side = int(2 * _REACH / _CELL)
    slots = np.full(side * side, -1, np.int32)
    lows = np.empty((side * side, 3), np.float32)
    count = 0
    for start in range(0, len(xyz) - stride + 1, stride):
        # A wandering offset, since a fixed stride could see only a few beams of an ordered scan.
        index = start + ((start * 40503) >> 8) % stride
        x, y, z = xyz[index, 0], xyz[index, 1], xyz[index, 2]
        if not (0 < x * x + y * y + z * z < _REACH * _REACH):
            continue
        cell = min(int((x + _REACH) / _CELL), side - 1) * side
        cell += min(int((y + _REACH) / _CELL), side - 1)
        if slots[cell] < 0:
            slots[cell] = count
            count += 1
        elif z >= lows[slots[cell], 2]:
            continue
        lows[slots[cell], 0], lows[slots[cell], 1], lows[slots[cell], 2] = x, y, z
    return lows[:count]


@fast_kernel
def _best_plane(
    x: FloatArray,
    y: FloatArray,
    z: FloatArray,
    weights: FloatArray,
    triples: IntArray,
    max_slope: float,
) -> FloatArray:
    """Return x slope, y slope and offset of the plane with most on it and least under it."""
    best = np.full(3, np.nan)
    best_score = 0.0
    band, one, zero = np.float32(_BAND), np.float32(1), np.float32(0)
    for trial in range(len(triples)):
        a, b, c = triples[trial, 0], triples[trial, 1], triples[trial, 2]
        ux, uy, uz = x[b] - x[a], y[b] - y[a], z[b] - z[a]
        vx, vy, vz = x[c] - x[a], y[c] - y[a], z[c] - z[a]
        area = ux * vy - uy * vx
        slope_x, slope_y = (uz * vy - uy * vz) / area, (ux * vz - uz * vx) / area
        if not (abs(area) > 0.1 and slope_x**2 + slope_y**2 <= max_slope**2):
            continue
        offset = z[a] - slope_x * x[a] - slope_y * y[a]
        score = zero
        for i in range(len(x)):
            gap = (z[i] - slope_x * x[i] - slope_y * y[i] - offset) / band
            under = one if gap < np.float32(-2.5) else zero
            score += weights[i] * (max(one - gap * gap, zero) - np.float32(0.5) * under)
        if score > best_score:
            best_score = float(score)
            best[0], best[1], best[2] = slope_x, slope_y, offset
    return best


@fast_kernel
def _refine(
    x: FloatArray, y: FloatArray, z: FloatArray, weights: FloatArray, plane: FloatArray
) -> float:
    """Improve `plane` in place by reweighted least squares.

    Return the share of the weight that lies on it, or 0 if that is too little to define a plane.
    """
    on_plane = 0.0
    for band in (2.0, 2.0, 1.5, 1.5, 1.5):
        count = on_plane = total = sx = sy = sz = xx = xy = yy = xz = yz = 0.0
        for i in range(len(x)):
            gap = (z[i] - plane[0] * x[i] - plane[1] * y[i] - plane[2]) / _BAND
            near = abs(gap) < band
            w = weights[i] * (1 - (gap / band) ** 2) ** 2 if near else 0.0
            count, on_plane = count + near, on_plane + weights[i] * (abs(gap) < 1)
            total, sx, sy, sz = total + w, sx + w * x[i], sy + w * y[i], sz + w * z[i]
            xx, xy, yy = xx + w * x[i] * x[i], xy + w * x[i] * y[i], yy + w * y[i] * y[i]
            xz, yz = xz + w * x[i] * z[i], yz + w * y[i] * z[i]
        sx, sy, sz = sx / total, sy / total, sz / total
        xx, xy, yy = xx / total - sx * sx, xy / total - sx * sy, yy / total - sy * sy
        xz, yz = xz / total - sx * sz, yz / total - sy * sz
        narrowest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
        if count < _MIN_SUPPORT or narrowest < _MIN_SPREAD**2:
            return 0.0
        plane[0] = (xz * yy - yz * xy) / (xx * yy - xy * xy)
        plane[1] = (yz * xx - xz * xy) / (xx * yy - xy * xy)
        plane[2] = sz - plane[0] * sx - plane[1] * sy
    return float(on_plane / weights.sum())
