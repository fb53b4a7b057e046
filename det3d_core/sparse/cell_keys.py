"""Kernels on cells packed into one integer each, with bit fields for batch, z, y and x.

Keys sort as their cells do, and a neighbour's key is the cell's key plus a constant. Each field has
a spare bit, so a step off the grid lands on no valid key and needs no check. The loops keep
branches few, because real scans make them unpredictable.
"""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import IntArray
from det3d_core.jit import kernel
from det3d_core.sparse.threads import next_task
from det3d_core.sparse.window import Triple

_SHIFTS = (50, 36, 18, 0)
_MASKS = (2**13 - 1, 2**14 - 1, 2**18 - 1, 2**18 - 1)

MAX_BOUNDS = tuple((mask + 1) // 2 for mask in _MASKS)
"""The largest batch, and the most cells along z, y and x."""


@kernel
def _pack(batch: int, z: int, y: int, x: int) -> int:
    return (batch << _SHIFTS[0]) + (z << _SHIFTS[1]) + (y << _SHIFTS[2]) + x


@kernel
def keys_inside(coords: IntArray, bounds: tuple[int, int, int, int]) -> IntArray:
    """Return the key of each (N, 4) batch, z, y, x cell, or -1 where it is out of `bounds`."""
    keys = np.empty(len(coords), np.int64)
    for i in range(len(coords)):
        keys[i] = _pack(coords[i, 0], coords[i, 1], coords[i, 2], coords[i, 3])
        for column in range(4):
            if not 0 <= coords[i, column] < bounds[column]:
                keys[i] = -1
    return keys


@kernel
def spread(keys: IntArray, column: int, cells: int, size: int, step: int, pad: int) -> IntArray:
    """Replace one field of each key by every output cell whose window holds it. Some repeat."""
    shift, mask, most = _SHIFTS[column], _MASKS[column], (size + step - 1) // step
    reached = np.empty(len(keys) * most + 1, np.int64)
    count, previous = np.uint64(0), -1
    for key in keys:
        padded, rest = (key >> shift & mask) + pad, key & ~(mask << shift)
        last = np.int64(np.uint32(padded) // np.uint32(step))
        for cell in range(last - most + 1, last + 1):
            reached[count] = output = rest + (cell << shift)
            keep = (
                (cell >= 0) & (cell < cells) & (padded < cell * step + size) & (output != previous)
            )
            previous += keep * (output - previous)
            count += np.uint64(keep)
    return reached[: np.int64(count)]


@kernel
def distinct_coords(sorted_keys: IntArray) -> IntArray:
    """Unpack keys into (N, 4) cells, without repeats."""
    coords = np.empty((len(sorted_keys) + 1, 4), np.int32)
    count, previous = np.uint64(0), -1
    for key in sorted_keys:
        for column in range(4):
            coords[count, column] = key >> _SHIFTS[column] & _MASKS[column]
        count += np.uint64(key != previous)
        previous = key
    return coords[: np.int64(count)]


@kernel
def sorted_by(keys: IntArray, column: int, cells: int) -> IntArray:
    """Sort by one field and keep the order of ties: one pass of a radix sort."""
    shift, mask = _SHIFTS[column], _MASKS[column]
    starts = np.zeros(cells + 1, np.uint32)
    for key in keys:
        starts[np.uint64((key >> shift & mask) + 1)] += 1
    for cell in range(cells):
        starts[cell + 1] += starts[cell]
    ordered = np.empty(len(keys), np.int64)
    for key in keys:
        bucket = np.uint64(key >> shift & mask)
        ordered[starts[bucket]] = key
        starts[bucket] += 1
    return ordered


@kernel
def match_neighbours(
    counter: IntArray,
    depth: int,
    keys: IntArray,
    rows: IntArray,
    nx: int,
    output_coords: IntArray,
    output_rows: IntArray,
    size: Triple,
    stride: Triple,
    padding: Triple,
    table: IntArray,
) -> None:
    """Fill a rulebook's `table`, with one z plane of taps as a task.

    `keys` ascend, belong to the input `rows`, and end in a spare key that is past all others.
    `output_rows` list the outputs in ascending order. For each line of outputs along x, the input
    lines under it are drawn into a small dense band, from which every tap is a plain read.
    """
    _, height, width = size
    pitch = nx + 2 * padding[2]
    band = np.full(height * pitch, -1, np.int32)
    taps = np.empty(height * width, np.int64)
    for tap in range(len(taps)):
        taps[tap] = tap // width * pitch + tap % width
    plane = next_task(counter)
    while plane < depth:
        entries = table[plane * len(taps) :]
        start, stop, drawn = 0, 0, -(2**62)
        band.fill(-1)
        for row in output_rows:
            output = np.uint64(row)
            z = output_coords[output, 1] * stride[0] - padding[0] + plane
            y = output_coords[output, 2] * stride[1] - padding[1]
            line = _pack(output_coords[output, 0], z, y, 0)
            if line != drawn:
                for i in range(start, stop):
                    band[_in_band(keys[i] - drawn + padding[2], pitch)] = -1
                while keys[start] < line:
                    start += 1
                stop, drawn = start, line
                while keys[stop] < line + _pack(0, 0, height, 0):
                    band[_in_band(keys[stop] - line + padding[2], pitch)] = rows[stop]
                    stop += 1
            x = output_coords[output, 3] * stride[2]
            for tap in range(len(taps)):
                entries[tap, output] = band[np.uint64(x + taps[tap])]
        plane = next_task(counter)


@kernel
def _in_band(offset: int, pitch: int) -> np.uint64:
    return np.uint64((offset >> _SHIFTS[2]) * pitch + (offset & _MASKS[3]))
