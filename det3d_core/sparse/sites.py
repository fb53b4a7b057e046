"""The occupied cells of a sparse grid, and the rulebooks that start from them."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import IntArray
from det3d_core.errors import InputError
from det3d_core.sparse import cell_keys
from det3d_core.sparse.rulebook import Rulebook
from det3d_core.sparse.threads import run_tasks
from det3d_core.sparse.window import PerAxis, Triple, Window


class Sites:
    """Distinct cells in a batch of grids. Layers on the same sites share their rulebooks.

    Neighbours are found by walking along the cells in sorted order, so the cost follows the number
    of sites and not the volume of the grid.

    Attributes:
        coords: (N, 4) int32 batch, z, y, x. Any order works, and ascending order is the fastest.
        shape: Cells along z, y and x. A 2D grid is one cell deep.
    """

    def __init__(self, coords: IntArray, shape: Triple, batch_size: int = 1) -> None:
        self.shape: Triple = (int(shape[0]), int(shape[1]), int(shape[2]))
        self.batch_size = int(batch_size)
        keys = _checked_keys(coords, (self.batch_size, *self.shape))
        self.coords: IntArray = np.ascontiguousarray(coords, np.int32)
        self._rows = np.argsort(keys, kind="stable")
        self._keys = np.append(keys[self._rows], np.iinfo(np.int64).max)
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
            outputs = self._reached_by(window)
            self._strided[window] = outputs, self._rulebook_to(outputs, window, threads)
        return self._strided[window]

    def _reached_by(self, window: Window) -> Sites:
        shape, keys = window.output_shape(self.shape), self._keys[:-1]
        for axis in (2, 1, 0):
            keys = cell_keys.spread(keys, axis + 1, shape[axis], *(part[axis] for part in window))
            keys = cell_keys.sorted_by(keys, axis + 1, shape[axis])
        if self.batch_size > 1:
            keys = cell_keys.sorted_by(keys, 0, self.batch_size)
        return Sites(cell_keys.distinct_coords(keys), shape, self.batch_size)

    def _rulebook_to(self, outputs: Sites, window: Window, threads: int | None) -> Rulebook:
        table = np.empty((window.taps, len(outputs)), np.int32)
        inputs = (self._keys, self._rows, self.shape[2])
        arguments = (*inputs, outputs.coords, outputs._rows, *window, table)
        run_tasks(cell_keys.match_neighbours, arguments, window.kernel[0], threads)
        return Rulebook(table, len(self))


def _checked_keys(coords: IntArray, bounds: tuple[int, int, int, int]) -> IntArray:
    if coords.ndim != 2 or coords.shape[1] != 4 or coords.dtype.kind not in "iu":
        raise InputError(
            f"Got sites of shape {coords.shape} and type {coords.dtype}. "
            "Pass integers with a row a site: batch, z, y, x."
        )
    if not all(0 < bound <= most for bound, most in zip(bounds, cell_keys.MAX_BOUNDS, strict=True)):
        raise InputError(
            f"Cannot index a batch, z, y, x grid of {bounds}. Keep within {cell_keys.MAX_BOUNDS}."
        )
    keys = cell_keys.keys_inside(np.require(coords, np.int64, ("C", "A", "W")), bounds)
    if keys.min(initial=0) < 0:
        raise InputError(
            f"The site {coords[keys.argmin()].tolist()} is outside the grid of {bounds}. "
            "Check that the columns are batch, z, y, x."
        )
    return keys
