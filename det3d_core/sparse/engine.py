"""Sparse convolution on the CPU, in float32, without PyTorch.

A thread takes a tile of output rows, keeps its sums in cache while it goes through the taps, and
writes each row once. No two threads share a sum, so results do not depend on the thread count.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe import numbers

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.errors import InputError
from det3d_core.jit import kernel
from det3d_core.sparse.microkernel import LANES, accumulate_product
from det3d_core.sparse.rulebook import Rulebook
from det3d_core.sparse.threads import next_task, run_tasks

_TILE = 512
"""Output rows a task: enough to pay for loading a tap's weights, and few enough to stay in L2."""

_SLABS = 4
"""Partial sums of each tap's weight gradient. They even out the threads' work."""

_CACHE_LINE = 64
_trailing_zeros: Any = numbers.trailing_zeros


class Filter:
    """A convolution with what follows it: `relu(convolution * scale + bias + residual)`.

    Args:
        weight: (K, in, out), with taps in the order of `Rulebook.table`.
        scale: (out,) or None. With `bias`, it stands for a batch normalisation.
        bias: (out,) or None.
    """

    def __init__(
        self,
        weight: FloatArray,
        scale: FloatArray | None = None,
        bias: FloatArray | None = None,
        relu: bool = False,
    ) -> None:
        if weight.ndim != 3:
            raise InputError(f"Got a weight of shape {weight.shape}. Pass (taps, in, out).")
        self.taps, self.in_channels, self.out_channels = weight.shape
        shape = (self.out_channels,)
        self._weight = _padded(weight)
        self._scale = _checked("scale", np.ones(shape) if scale is None else scale, shape)
        self._bias = _checked("bias", np.zeros(shape) if bias is None else bias, shape)
        self._floor = np.float32(0 if relu else -np.inf)

    def __call__(
        self,
        features: FloatArray,
        rulebook: Rulebook | None,
        residual: FloatArray | None = None,
        threads: int | None = None,
    ) -> FloatArray:
        """Return (outputs, out) for (inputs, in) features.

        Args:
            rulebook: None stands for a kernel of one tap, which keeps the sites.
            residual: (outputs, out) or None.
            threads: None means every usable core.
        """
        if rulebook is None:
            rulebook = Rulebook(np.arange(len(features), dtype=np.int32)[None], len(features))
        if len(rulebook.table) != self.taps:
            raise InputError(
                f"The weight has {self.taps} taps and the rulebook has {len(rulebook.table)}. "
                "Give both the same kernel size."
            )
        features = _checked("features", features, (rulebook.inputs, self.in_channels))
        out = np.empty((rulebook.outputs, self.out_channels), np.float32)
        residual = out[:0] if residual is None else _checked("residual", residual, out.shape)
        finish = (self._scale, self._bias, residual, self._floor, out)
        tiles = math.ceil(len(out) / _TILE)
        run_tasks(_convolve, (features, rulebook.table, self._weight, *finish), tiles, threads)
        return out


def weight_gradient(
    features: FloatArray, gradient: FloatArray, rulebook: Rulebook, threads: int | None = None
) -> FloatArray:
    """Return (K, in, out) from a convolution's (inputs, in) input and (outputs, out) gradient."""
    in_channels, out_channels = features.shape[-1], gradient.shape[-1]
    features = _checked("features", features, (rulebook.inputs, in_channels))
    gradient = _padded(_checked("gradient", gradient, (rulebook.outputs, out_channels)))
    taps = len(rulebook.table)
    sums = np.zeros((taps, _SLABS, in_channels, gradient.shape[1]), np.float32)
    run_tasks(_correlate, (features, rulebook.table, gradient, sums), taps * _SLABS, threads)
    total: FloatArray = sums[..., :out_channels].sum(axis=1)
    return total


def _checked(name: str, array: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    if array.shape != shape:
        raise InputError(f"Got {name} of shape {array.shape}. This convolution needs {shape}.")
    return np.require(array, np.float32, ("C", "A", "W"))


def _padded(array: FloatArray) -> FloatArray:
    """Return `array` in float32, with rows that are whole vectors and start on cache lines."""
    columns = array.shape[-1]
    if columns % LANES == 0 and array.ctypes.data % _CACHE_LINE == 0:
        return np.require(array, np.float32, ("C", "A", "W"))
    shape = (*array.shape[:-1], math.ceil(columns / LANES) * LANES)
    padded = _aligned_zeros(math.prod(shape)).reshape(shape)
    padded[..., :columns] = array
    return padded


@kernel
def _aligned_zeros(size: int) -> FloatArray:
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    skip = -np.int64(spare.ctypes.data) % _CACHE_LINE // 4
    return spare[skip : skip + size]


@kernel
def _list_pairs(
    inputs: IntArray, in_width: int, out_width: int, sources: IntArray, targets: IntArray
) -> int:
    """Write the flat offsets of the pairs in a stretch of one tap, and return their number."""
    count = 0
    for first in range(0, len(inputs), 64):
        # Testing 64 entries at once vectorises, and spares a branch that cannot be predicted.
        present = np.int64(0)
        for bit in range(min(64, len(inputs) - first)):
            present |= np.int64(inputs[np.uint64(first + bit)] >= 0) << bit
        while present:
            output = first + _trailing_zeros(present)
            present &= present - 1
            sources[count] = inputs[np.uint64(output)] * in_width
            targets[count] = output * out_width
            count += 1
    return count


@kernel
def _convolve(
    counter: IntArray,
    tiles: int,
    features: FloatArray,
    table: IntArray,
    weight: FloatArray,
    scale: FloatArray,
    bias: FloatArray,
    residual: FloatArray,
    floor: float,
    out: FloatArray,
) -> None:
    taps, channels, width = weight.shape
    sums = _aligned_zeros(_TILE * width)
    sources, targets = np.empty(_TILE, np.int64), np.empty(_TILE, np.int64)
    tile = next_task(counter)
    while tile < tiles:
        start, stop = tile * _TILE, (tile + 1) * _TILE
        sums.fill(0)
        for tap in range(taps):
            count = _list_pairs(table[tap][start:stop], channels, width, sources, targets)
            shape = (count, channels, width)
            accumulate_product(sums, targets, features, sources, 1, weight[tap], width, shape)
        _finish(sums, width, scale, bias, residual[start:stop], floor, out[start:stop])
        tile = next_task(counter)


@kernel
def _finish(
    sums: FloatArray,
    width: int,
    scale: FloatArray,
    bias: FloatArray,
    residual: FloatArray,
    floor: float,
    out: FloatArray,
) -> None:
    for row in range(len(out)):
        for column in range(out.shape[1]):
            value = sums[np.uint64(row * width + column)] * scale[column] + bias[column]
            if len(residual):
                value += residual[row, column]
            out[row, column] = floor if value < floor else value  # NaN passes through.


@kernel
def _correlate(
    counter: IntArray,
    tasks: int,
    features: FloatArray,
    table: IntArray,
    gradient: FloatArray,
    sums: FloatArray,
) -> None:
    """Sum input times gradient over the pairs. The pairs are now the product's inner dimension."""
    _, slabs, channels, width = sums.shape
    sources, targets = np.empty(_TILE, np.int64), np.empty(_TILE, np.int64)
    task = next_task(counter)
    while task < tasks:
        tap, slab = divmod(task, slabs)
        total = sums[tap, slab]
        for start in range(slab * _TILE, len(gradient), slabs * _TILE):
            count = _list_pairs(
                table[tap][start : start + _TILE], channels, width, sources, targets
            )
            shape = (channels, count, width)
            accumulate_product(total, width, features, 1, sources, gradient[start:], targets, shape)
        task = next_task(counter)
