"""The polar grid that holds the terrain, and the passes between it and the points.

Rings widen with range as the beams do: 0.4 m at 4 m, 1.2 m at 40 m. Everything is in the level
frame. A point's place is its fractional (ring, sector).
"""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.jit import fast_kernel

RINGS = 128
SECTORS = 128
CELLS = RINGS * SECTORS
_NEXT_RING = np.uint32(SECTORS)
_RING_SCALE = 11.0
RADII = ((np.arange(RINGS) + 0.5) / _RING_SCALE + 1) ** 2 - 1
"""The middle of each ring, in metres."""

_LAYER = 0.1  # points this close to a cell's lowest one are averaged
_STEPS = 2000.0  # a metre, in which the layer is summed
_HEADROOM = 2.2  # what hangs higher, such as a tree's crown, does not stand on the cell


@fast_kernel
def level_points(xyz: FloatArray, matrix: FloatArray) -> FloatArray:
    """Apply a float32 (4, 4) matrix to (N, 3) points. Invalid points become NaN."""
    source, moved = xyz.reshape(-1), np.empty(3 * len(xyz), np.float32)
    xx, xy, xz, x0 = matrix[0, 0], matrix[0, 1], matrix[0, 2], matrix[0, 3]
    yx, yy, yz, y0 = matrix[1, 0], matrix[1, 1], matrix[1, 2], matrix[1, 3]
    zx, zy, zz, z0 = matrix[2, 0], matrix[2, 1], matrix[2, 2], matrix[2, 3]
    for i in range(len(xyz)):
        x, y, z = source[3 * i], source[3 * i + 1], source[3 * i + 2]
        extent = abs(x) + abs(y) + abs(z)
        x = x if (extent > np.float32(0)) & (extent < np.float32(1e9)) else np.float32(np.nan)
        moved[3 * i] = xx * x + xy * y + xz * z + x0
        moved[3 * i + 1] = yx * x + yy * y + yz * z + y0
        moved[3 * i + 2] = zx * x + zy * y + zz * z + z0
    return moved.reshape(len(xyz), 3)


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
        steep = abs(y) > abs(x)
        ratio = abs(x if steep else y) / (abs(y if steep else x) + np.float32(1e-9))
        angle = ratio * (np.float32(0.125) + np.float32(0.0435) * (one - ratio))
        angle = np.float32(0.25) - angle if steep else angle
        angle = np.float32(0.5) - angle if x < 0 else angle
        angle = one - angle if y < 0 else angle
        sectors[i] = angle * turn
    return rings, sectors


@fast_kernel
def cell_numbers(rings: FloatArray, sectors: FloatArray) -> IntArray:
    """Return each place's index in the flattened grid; `CELLS` for NaN and past the last ring."""
    cells = np.empty(len(rings), np.uint16)
    for i in range(len(rings)):
        cell = np.int32(rings[i]) * SECTORS + (np.int32(sectors[i]) & (SECTORS - 1))
        cells[i] = cell if rings[i] < np.float32(RINGS) else CELLS
    return cells


@fast_kernel
def summarise_cells(points: FloatArray, cells: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return each cell's lowest layer, and how far its points rise over that.

    Both are (RINGS, SECTORS). The layer of an empty cell is at infinity.
    """
    lows = np.full(CELLS + 1, np.inf, np.float32)
    for i in range(len(cells)):
        z, low = points[i, 2], lows[cells[i]]
        lows[cells[i]] = z if z < low else low
    # One integer holds a cell's count in its upper half and its summed rises in the lower.
    sums, rises = np.zeros(CELLS + 1, np.int64), np.zeros(CELLS + 1, np.float32)
    for i in range(len(cells)):
        rise = points[i, 2] - lows[cells[i]]
        if rise < np.float32(_LAYER):
            sums[cells[i]] += (1 << 32) + np.int32(rise * np.float32(_STEPS))
        elif rises[cells[i]] < rise < np.float32(_HEADROOM):
            rises[cells[i]] = rise
    for cell in range(CELLS):
        lows[cell] += (sums[cell] & 0xFFFFFFFF) / (max(sums[cell] >> 32, 1) * _STEPS)
    return lows[:CELLS].reshape(RINGS, SECTORS), rises[:CELLS].reshape(RINGS, SECTORS)


@fast_kernel
def interpolate(surface: FloatArray, rings: FloatArray, sectors: FloatArray) -> FloatArray:
    """Sample a (RINGS, SECTORS) surface bilinearly. Past the last ring it stays level."""
    values, flat = np.empty(len(rings), np.float32), surface.reshape(-1)
    zero, last = np.float32(0), np.float32(RINGS - 1.001)
    for i in range(len(rings)):
        outward = rings[i] - np.float32(0.5)
        outward = outward if outward > zero else zero
        outward = outward if outward < last else last
        around = sectors[i] + np.float32(SECTORS - 0.5)
        ring, sector = np.int32(outward), np.int32(around if around > zero else zero)
        outward, around = outward - np.float32(ring), around - np.float32(sector)
        right = np.uint32(ring * SECTORS + (sector & (SECTORS - 1)))
        left = np.uint32(ring * SECTORS + ((sector + 1) & (SECTORS - 1)))
        near = flat[right] + around * (flat[left] - flat[right])
        far = flat[right + _NEXT_RING]
        far += around * (flat[left + _NEXT_RING] - far)
        values[i] = near + outward * (far - near)
    return values


@fast_kernel
def heights_over(points: FloatArray, floors: FloatArray) -> FloatArray:
    """Turn (N,) ground levels, in place, into the heights of (N, 3) points over them."""
    flat = points.reshape(-1)
    for i in range(len(floors)):
        floors[i] = flat[3 * i + 2] - floors[i]
    return floors


@fast_kernel
def ground_mask(
    heights: FloatArray, cells: IntArray, standing: BoolArray, thickness: float, depth: float
) -> BoolArray:
    """Return which points are ground. Under objects the layer is half as thick, to spare feet."""
    mask, occupied = np.empty(len(cells), np.bool_), standing.reshape(-1)
    low, middle, high = np.float32(-depth), np.float32(thickness / 2), np.float32(thickness)
    for i in range(len(cells)):
        mask[i] = (heights[i] > low) & (heights[i] < high)
    for i in range(len(cells)):
        if mask[i] & (heights[i] >= middle):
            mask[i] = cells[i] == CELLS or not occupied[cells[i]]
    return mask
