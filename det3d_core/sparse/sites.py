"""The occupied cells of a sparse grid, and the rulebooks that start from them."""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import IntArray
from det3d_core.errors import InputError
from det3d_core.jit import kernel
from det3d_core.sparse.rulebook import Rulebook
from det3d_core.sparse.threads import next_task, run_tasks
from det3d_core.sparse.window import PerAxis, Triple, Window

_PAST_ALL_KEYS = np.iinfo(np.int64).max


class Sites:
    """Distinct cells in a batch of grids. Layers on the same sites share their rulebooks.

    Neighbours are found by walking along the cells in sorted order, so neither time nor memory
    depends on the size of the grid.

    Attributes:
        coords: (N, 4) int32 batch, z, y, x. Any order works, and ascending order is the fastest.
        shape: Cells along z, y and x. A 2D grid is one cell deep.
    """

    def __init__(self, coords: IntArray, shape: Triple, batch_size: int = 1) -> None:
        self.shape: Triple = (int(shape[0]), int(shape[1]), int(shape[2]))
        self.batch_size = batch_size
        keys = _checked_keys(coords, (batch_size, *self.shape))
        self.coords: IntArray = np.ascontiguousarray(coords, np.int32)
        self._rows = np.argsort(keys, kind="stable")
        self._keys = np.append(keys[self._rows], _PAST_ALL_KEYS)
        repeated = self._rows[self._keys[:-1] == self._keys[1:]]
        if len(repeated):
            raise InputError(
                f"The site {coords[repeated[0]].tolist()} is given twice. Voxelize points first."
            )
        self._submanifold: dict[Window, Rulebook] = {}
        self._strided: dict[Window, tuple[Sites, Rulebook]] = {}

    def __len__(self) -> int:
        return len(self.coords)

    def submanifold(self, kernel: PerAxis, threads: int | None = None) -> Rulebook:
        """Return the rulebook of a convolution whose output has these same sites."""
        window = Window.centered(kernel)
        if window not in self._submanifold:
            self._submanifold[window] = self._rulebook_to(self, window, threads)
        return self._submanifold[window]

    def strided(
        self, kernel: PerAxis, stride: PerAxis, padding: PerAxis, threads: int | None = None
    ) -> tuple[Sites, Rulebook]:
        """Return every output cell whose window holds a site, in ascending order, and the rules."""
        window = Window.of(kernel, stride, padding)
        if window not in self._strided:
            shape = window.output_shape(self.shape)
            keys = _reached_keys(self.coords, shape, *window)
            keys.sort()
            outputs = Sites(_distinct_coords(keys, shape), shape, self.batch_size)
            self._strided[window] = outputs, self._rulebook_to(outputs, window, threads)
        return self._strided[window]

    def _rulebook_to(self, outputs: Sites, window: Window, threads: int | None) -> Rulebook:
        table = np.empty((window.taps, len(outputs)), np.int32)
        arguments = (self._keys, self._rows, self.shape, outputs.coords, outputs._rows, *window)
        run_tasks(_match, (*arguments, table), window.kernel[0] * window.kernel[1], threads)
        return Rulebook(table, len(self))


def _checked_keys(coords: IntArray, bounds: tuple[int, ...]) -> IntArray:
    if coords.ndim != 2 or coords.shape[1] != 4 or coords.dtype.kind not in "iu":
        raise InputError(
            f"Got sites of shape {coords.shape} and type {coords.dtype}. "
            "Pass integers with a row a site: batch, z, y, x."
        )
    if min(bounds) < 1 or max(bounds) >= 2**30 or math.prod(bounds) >= 2**62:
        raise InputError(
            f"Cannot index a batch, z, y, x grid of {bounds}. "
            "Use 1 to 2^30 cells an axis, and fewer than 2^62 in all."
        )
    try:
        return np.asarray(np.ravel_multi_index(tuple(coords.T), bounds), np.int64)
    except ValueError as error:
        outside = coords[((coords < 0) | (coords >= bounds)).any(axis=1)][0]
        raise InputError(
            f"The site {outside.tolist()} is outside the grid of {bounds}. "
            "Check that the columns are batch, z, y, x."
        ) from error


@kernel
def _reach(cells: int, size: int, step: int, pad: int, cell: int) -> tuple[int, int]:
    """Return the range of output cells on one axis whose window holds the input `cell`."""
    return max((cell + pad - size + step) // step, 0), min((cell + pad) // step + 1, cells)


@kernel
def _reached_keys(
    coords: IntArray, shape: Triple, size: Triple, stride: Triple, padding: Triple
) -> IntArray:
    """Return the key of each output cell that each site reaches, with repeats."""
    most = 1
    for axis in range(3):
        most *= (size[axis] + stride[axis] - 1) // stride[axis]
    keys = np.empty(len(coords) * most, np.int64)
    count = 0
    for i in range(len(coords)):
        z0, z1 = _reach(shape[0], size[0], stride[0], padding[0], coords[i, 1])
        y0, y1 = _reach(shape[1], size[1], stride[1], padding[1], coords[i, 2])
        x0, x1 = _reach(shape[2], size[2], stride[2], padding[2], coords[i, 3])
        for z in range(z0, z1):
            for y in range(y0, y1):
                for x in range(x0, x1):
                    keys[count] = ((coords[i, 0] * shape[0] + z) * shape[1] + y) * shape[2] + x
                    count += 1
    return keys[:count]


@kernel
def _distinct_coords(sorted_keys: IntArray, shape: Triple) -> IntArray:
    coords = np.empty((len(sorted_keys), 4), np.int32)
    count, previous = 0, -1
    for key in sorted_keys:
        if key != previous:
            previous = key
            line, coords[count, 3] = divmod(key, shape[2])
            plane, coords[count, 2] = divmod(line, shape[1])
            coords[count, 0], coords[count, 1] = divmod(plane, shape[0])
            count += 1
    return coords[:count]


@kernel
def _match(
    counter: IntArray,
    lines: int,
    keys: IntArray,
    rows: IntArray,
    shape: Triple,
    output_coords: IntArray,
    output_rows: IntArray,
    size: Triple,
    stride: Triple,
    padding: Triple,
    table: IntArray,
) -> None:
    """Fill `table`. A task is one line of taps along x, whose inputs are adjacent in `keys`."""
    nz, ny, nx = shape
    line = next_task(counter)
    while line < lines:
        dz, dy = line // size[1] - padding[0], line % size[1] - padding[1]
        taps = table[line * size[2] : (line + 1) * size[2]]
        taps.fill(-1)
        cursor = 0
        for output in output_rows:
            z = output_coords[output, 1] * stride[0] + dz
            y = output_coords[output, 2] * stride[1] + dy
            x = output_coords[output, 3] * stride[2] - padding[2]
            if not (0 <= z < nz and 0 <= y < ny):
                continue
            origin = ((output_coords[output, 0] * nz + z) * ny + y) * nx
            while keys[cursor] < origin + max(x, 0):
                cursor += 1
            found = cursor
            while keys[found] < origin + min(x + size[2], nx):
                taps[keys[found] - origin - x, output] = rows[found]
                found += 1
        line = next_task(counter)
