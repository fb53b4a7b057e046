"""The polar grid that holds the terrain, and the passes between it and the points.

Rings widen with range as the beams do: 0.4 m at 4 m, 1.2 m at 40 m. Everything is in the level
frame. A point's place is its fractional (ring, sector).
"""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.jit import fast_kernel, kernel

RINGS = 128
SECTORS = 128
_RING_SCALE = 11.0
RADII = ((np.arange(RINGS) + 0.5) / _RING_SCALE + 1) ** 2 - 1
"""The middle of each ring, in metres."""

_LAYER = 0.1  # points this close to a cell's lowest one are averaged
_HEADROOM = 2.2  # what hangs higher, such as a tree's crown, does not stand on the cell


@fast_kernel
def level_points(xyz: FloatArray, matrix: FloatArray) -> FloatArray:
    """Apply a float32 (4, 4) matrix to (N, 3) points. Invalid points become NaN."""
    moved = np.empty((len(xyz), 3), np.float32)
    for i in range(len(xyz)):
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        if not (0 < abs(x) + abs(y) + abs(z) < 1e9):
            x = np.float32(np.nan)
        for axis in range(3):
            turned = matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z
            moved[i, axis] = turned + matrix[axis, 3]
    return moved


@fast_kernel
def locate(points: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the fractional ring and sector of (N, 3) float32 points. NaN gives ring NaN."""
    rings, sectors = np.empty(len(points), np.float32), np.empty(len(points), np.float32)
    flat = points.reshape(-1)
    one, turn = np.float32(1), np.float32(SECTORS)
    for i in range(len(points)):
        x, y = flat[3 * i], flat[3 * i + 1]
        rings[i] = np.float32(_RING_SCALE) * (math.sqrt(math.sqrt(x * x + y * y) + one) - one)
        # An arctangent in turns that is good to 0.3 degrees and, unlike atan2, vectorises.
        ratio = min(abs(x), abs(y)) / (max(abs(x), abs(y)) + np.float32(1e-9))
        angle = ratio * (np.float32(0.125) + np.float32(0.0435) * (one - ratio))
        angle = np.float32(0.25) - angle if abs(y) > abs(x) else angle
        angle = np.float32(0.5) - angle if x < 0 else angle
        angle = one - angle if y < 0 else angle
        sectors[i] = angle * turn
    return rings, sectors


@kernel
def summarise_cells(
    points: FloatArray, rings: FloatArray, sectors: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return (RINGS, SECTORS) twice: the z of each cell's lowest layer, and how far the cell's
    points rise over it. Empty cells have z = infinity."""
    lows = np.full((RINGS, SECTORS), np.inf, np.float32)
    for i in range(len(points)):
        if rings[i] < RINGS:
            ring, sector = int(rings[i]), int(sectors[i]) & (SECTORS - 1)
            lows[ring, sector] = min(lows[ring, sector], points[i, 2])
    sums = np.zeros((RINGS, SECTORS), np.float32)
    counts = np.zeros((RINGS, SECTORS), np.float32)
    rises = np.zeros((RINGS, SECTORS), np.float32)
    for i in range(len(points)):
        if rings[i] < RINGS:
            ring, sector = int(rings[i]), int(sectors[i]) & (SECTORS - 1)
            rise = points[i, 2] - lows[ring, sector]
            if rise < _LAYER:
                sums[ring, sector] += rise
                counts[ring, sector] += np.float32(1)
            elif rises[ring, sector] < rise < _HEADROOM:
                rises[ring, sector] = rise
    for ring in range(RINGS):
        for sector in range(SECTORS):
            lows[ring, sector] += sums[ring, sector] / max(counts[ring, sector], 1)
    return lows, rises


@fast_kernel
def interpolate(surface: FloatArray, rings: FloatArray, sectors: FloatArray) -> FloatArray:
    """Sample a (RINGS, SECTORS) surface bilinearly. Past the last ring it stays level."""
    values = np.full(len(rings), np.nan, np.float32)
    half = np.float32(0.5)
    for i in range(len(rings)):
        if rings[i] < np.inf:
            outward = min(max(rings[i] - half, np.float32(0)), np.float32(RINGS - 1.001))
            around = sectors[i] + np.float32(SECTORS - 0.5)
            ring, sector = int(outward), int(around)
            outward, around = outward - np.float32(ring), around - np.float32(sector)
            right, left = sector & (SECTORS - 1), (sector + 1) & (SECTORS - 1)
            near = surface[ring, right] + around * (surface[ring, left] - surface[ring, right])
            far = surface[ring + 1, right]
            far += around * (surface[ring + 1, left] - far)
            values[i] = near + outward * (far - near)
    return values


@kernel
def within_limits(
    heights: FloatArray, limits: FloatArray, depth: float, rings: FloatArray, sectors: FloatArray
) -> BoolArray:
    """Return which heights lie between `-depth` and their cell's entry in `limits`."""
    mask = np.zeros(len(heights), np.bool_)
    for i in range(len(heights)):
        if heights[i] > -depth:
            ring, sector = int(min(rings[i], RINGS - 1)), int(sectors[i]) & (SECTORS - 1)
            mask[i] = heights[i] < limits[ring, sector]
    return mask
