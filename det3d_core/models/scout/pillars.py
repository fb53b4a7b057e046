"""From a scan to what the networks see: thinned points on a grid, and a description of each pillar.

Scout's points are (N, 4) float32: x, y and z in the level frame, and the height above the ground.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.cloud.ground import Ground
from det3d_core.jit import kernel

PILLAR = 0.3
SIDE = 512
RANGE = PILLAR * SIDE / 2
"""Pillars along the grid, and the metres to which Scout then sees, unless a model says more."""

FLOOR = 0.2
"""Points lower than this many metres above the ground count as ground."""

PILLAR_FEATURES = 32

_UNDERGROUND, _CEILING, _SKY = -0.6, 4.4, 30.0
_CANOPY = 2.6  # A pillar with nothing lower than this holds branches or a roof, and is left out.
_HEIGHT_BINS = 16


class Grid(NamedTuple):
    """(N, 4) points in the order of their pillars, and where each of the side² pillars starts."""

    points: FloatArray
    starts: IntArray


class Pillars(NamedTuple):
    """The M pillars in which something stands, row by row.

    Attributes:
        coords: (M, 4) int32 batch (0), z (0), row and column.
        features: (M, `PILLAR_FEATURES`).
        anchors: (M, 3) the mean x and y of the standing points, and the ground's z under them.
        counts: (M,) standing points.
    """

    coords: IntArray
    features: FloatArray
    anchors: FloatArray
    counts: FloatArray


def thin(ground: Ground, side: int = SIDE) -> FloatArray:
    """Keep a point in each voxel of 7.5 x 7.5 x 14 cm, and one ground point in each pillar.

    This evens out the density of near objects between sensors, and bounds all later work.
    """
    return _thin(ground.levelled, ground.heights, side)


def thin_returns(returns: FloatArray, side: int) -> FloatArray:
    """Do as `thin` does, for (N, 4) points."""
    return _thin(np.ascontiguousarray(returns[:, :3]), np.ascontiguousarray(returns[:, 3]), side)


def gather_returns(ground: Ground, side: int) -> FloatArray:
    """Keep one ground point in each pillar, and every other point in range, as (N, 4)."""
    return _gather(ground.levelled, ground.heights, side)


def sort_into_grid(points: FloatArray, side: int = SIDE) -> Grid:
    """Order points by pillar. Those out of range are dropped."""
    return Grid(*_sort(np.ascontiguousarray(points, np.float32), side))


def describe_pillars(grid: Grid) -> Pillars:
    """Summarise the points of each pillar."""
    coords, features, anchors = _describe(*grid)
    return Pillars(coords, features, anchors[:, :3], anchors[:, 3])


@kernel
def side_of(starts: IntArray) -> int:
    """Return the side of the grid that has these starts."""
    return int(math.sqrt(len(starts)))


@kernel
def _gather(xyz: FloatArray, heights: FloatArray, side: int) -> FloatArray:
    reach, floored = PILLAR * side / 2, np.zeros(side * side, np.bool_)
    kept, count = np.empty((len(xyz), 4), np.float32), 0
    for i in range(len(xyz)):
        x, y, height = xyz[i, 0], xyz[i, 1], heights[i]
        if not (x * x + y * y < (reach - 0.01) ** 2 and abs(height) < _SKY):
            continue
        if _UNDERGROUND < height < FLOOR:
            pillar = int((y + reach) / PILLAR) * side + int((x + reach) / PILLAR)
            if floored[pillar]:
                continue
            floored[pillar] = True
        kept[count, 0], kept[count, 1], kept[count, 2], kept[count, 3] = x, y, xyz[i, 2], height
        count += 1
    return kept[:count]


@kernel
def _thin(xyz: FloatArray, heights: FloatArray, side: int) -> FloatArray:
    reach = PILLAR * side / 2
    slots = np.zeros(side * side, np.int32)
    # A word for each of a pillar's 4 x 4 columns, and a bit for each layer.
    taken = np.empty((min(len(xyz), side * side) + 1, 16), np.uint32)
    kept = np.empty((len(xyz), 4), np.float32)
    used = count = 0
    for i in range(len(xyz)):
        x, y, height = xyz[i, 0], xyz[i, 1], heights[i]
        if not (x * x + y * y < (reach - 0.01) ** 2 and _UNDERGROUND < height < _CEILING):
            continue
        column, row = int((x + reach) * (4 / PILLAR)), int((y + reach) * (4 / PILLAR))
        pillar = (row >> 2) * side + (column >> 2)
        if slots[pillar] == 0:
            used += 1
            slots[pillar] = used
            for word in range(16):
                taken[used, word] = 0
        word, bit = 0, 1
        if height >= FLOOR:
            word, bit = (row & 3) * 4 + (column & 3), 2 << int((height - FLOOR) * (1 / 0.14))
        if not taken[slots[pillar], word] & bit:
            taken[slots[pillar], word] |= bit
            kept[count, 0], kept[count, 1], kept[count, 2], kept[count, 3] = x, y, xyz[i, 2], height
            count += 1
    return kept[:count]


@kernel
def _sort(points: FloatArray, side: int) -> tuple[FloatArray, IntArray]:
    reach = PILLAR * side / 2
    pillars = np.full(len(points), -1, np.int32)
    starts = np.zeros(side * side + 2, np.int32)
    for i in range(len(points)):
        column, row = (points[i, 0] + reach) / PILLAR, (points[i, 1] + reach) / PILLAR
        if 0 <= column < side and 0 <= row < side:
            pillars[i] = int(row) * side + int(column)
            starts[pillars[i] + 2] += 1
    total = 0
    for pillar in range(len(starts)):
        total += starts[pillar]
        starts[pillar] = total
    ordered = np.empty((total, 4), np.float32)
    for i in range(len(points)):
        if pillars[i] >= 0:
            for axis in range(4):
                ordered[starts[pillars[i] + 1], axis] = points[i, axis]
            starts[pillars[i] + 1] += 1
    return ordered, starts[:-1]


@kernel
def _describe(points: FloatArray, starts: IntArray) -> tuple[IntArray, FloatArray, FloatArray]:
    side = side_of(starts)
    reach = PILLAR * side / 2
    pillars = np.empty(min(len(points), side * side), np.int32)
    count = 0
    for pillar in range(side * side):
        for i in range(starts[pillar], starts[pillar + 1]):
            if FLOOR <= points[i, 3] < _CANOPY:
                pillars[count] = pillar
                count += 1
                break
    coords = np.zeros((count, 4), np.int32)
    features = np.zeros((count, PILLAR_FEATURES), np.float32)
    anchors = np.empty((count, 4), np.float32)
    for index in range(count):
        pillar = pillars[index]
        row, column = pillar // side, pillar % side
        coords[index, 2], coords[index, 3] = row, column
        x, y = (column + 0.5) * PILLAR - reach, (row + 0.5) * PILLAR - reach
        inside = points[starts[pillar] : starts[pillar + 1]]
        _describe_heights(inside, features[index, : _HEIGHT_BINS + 3])
        _describe_shape(inside, x, y, features[index, _HEIGHT_BINS + 3 :], anchors[index])
    return coords, features, anchors


@kernel
def _describe_heights(points: FloatArray, out: FloatArray) -> None:
    """Fill in the occupied layers, the lowest and highest point, and whether ground shows."""
    low, high = _CEILING, 0.0
    for i in range(len(points)):
        height = points[i, 3]
        if height < FLOOR:
            out[_HEIGHT_BINS + 2] = 1
            continue
        above = height - FLOOR
        layer = int(above / 0.18) if above < 2.16 else 12 + int((above - 2.16) / 0.5)
        out[min(layer, _HEIGHT_BINS - 1)] = 1
        low, high = min(low, height), max(high, height)
    out[_HEIGHT_BINS], out[_HEIGHT_BINS + 1] = low - 1, min(high, 3.0) - 1


@kernel
def _describe_shape(
    points: FloatArray, x: float, y: float, out: FloatArray, anchor: FloatArray
) -> None:
    """Fill in the standing points' moments about the pillar's centre, and the line of sight."""
    n = sx = sy = sh = sxx = syy = sxy = sxh = syh = base = 0.0
    for i in range(len(points)):
        dx, dy, h = (points[i, 0] - x) / PILLAR, (points[i, 1] - y) / PILLAR, points[i, 3]
        if FLOOR <= h < _CANOPY:
            n, sx, sy, sh, base = n + 1, sx + dx, sy + dy, sh + h, base + points[i, 2] - h
            sxx, syy, sxy = sxx + dx * dx, syy + dy * dy, sxy + dx * dy
            sxh, syh = sxh + dx * h, syh + dy * h
    mx, my, mh, distance = sx / n, sy / n, sh / n, math.hypot(x, y)
    out[0], out[1], out[2], out[3] = math.log(n) / 2, 3 * mx, 3 * my, mh - 1
    out[4], out[5] = 12 * (sxx / n - mx * mx), 12 * (syy / n - my * my)
    out[6] = 16 * (sxy / n - mx * my)
    out[7], out[8] = 10 * (sxh / n - mx * mh), 10 * (syh / n - my * mh)
    out[9], out[10] = x / distance, y / distance
    out[11], out[12] = math.log((distance + 2) / 20), distance / 30 - 1
    anchor[0], anchor[1], anchor[2], anchor[3] = x + PILLAR * mx, y + PILLAR * my, base / n, n
