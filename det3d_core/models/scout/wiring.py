"""Which cells meet in each layer of the U-Net, worked out without PyTorch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from det3d_core.arrays import IntArray
from det3d_core.models.scout.cells import SIDE
from det3d_core.models.scout.config import KERNELS, Layer
from det3d_core.sparse.rulebook import Rulebook
from det3d_core.sparse.sites import Sites


def wire(layers: Sequence[Layer], coords: IntArray) -> list[Rulebook | None]:
    """Return each layer's rulebook for the cells at (M, 4) `coords`; None for a point layer."""
    levels, descents = [Sites(coords, (1, SIDE, SIDE))], []
    rulebooks: list[Rulebook | None] = []
    for layer in layers:
        kernel = KERNELS[layer.kind]
        if layer.kind == "down":
            coarser, descent = levels[-1].strided(kernel, kernel, 0, threads=1)
            levels.append(coarser)
            descents.append(descent)
            rulebooks.append(descent)
        elif layer.kind == "up":
            rulebooks.append(descents[layer.level].transposed())
        elif layer.kind == "same":
            rulebooks.append(levels[layer.level].submanifold(kernel, threads=1))
        else:
            rulebooks.append(None)
    return rulebooks


def table_name(layer: Layer) -> str:
    """Name the input of the ONNX graph that holds a layer's rulebook."""
    return f"{layer.kind}_{layer.level}"


def gather_tables(layers: Sequence[Layer], coords: IntArray) -> dict[str, IntArray]:
    """Return the rulebooks as the ONNX graph takes them: (outputs, taps) rows, counted from 1."""
    return {
        table_name(layer): np.ascontiguousarray(rulebook.table.T + 1, np.int64)
        for layer, rulebook in zip(layers, wire(layers, coords), strict=True)
        if rulebook is not None
    }
