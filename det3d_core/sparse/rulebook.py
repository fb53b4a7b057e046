"""Which input site meets which output site under each tap of a kernel."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from det3d_core.arrays import IntArray
from det3d_core.jit import kernel


@dataclass(eq=False)
class Rulebook:
    """The wiring of a convolution, free of its weights. `Sites` builds them.

    Attributes:
        table: (K, outputs) int32: the input row that an output row reads under each tap, or -1.
            Taps count through z, then y, then x, with x fastest.
        inputs: The number of input rows.
    """

    table: IntArray
    inputs: int
    _transposed: Rulebook | None = field(default=None, init=False, repr=False)

    @property
    def outputs(self) -> int:
        """The number of output rows."""
        return int(self.table.shape[1])

    @property
    def pairs(self) -> int:
        """How many vector-matrix products a convolution takes."""
        return int(np.count_nonzero(self.table >= 0))

    def transposed(self) -> Rulebook:
        """Return the same pairs from outputs to inputs, for gradients and inverse convolution."""
        if self._transposed is None:
            self._transposed = Rulebook(_transpose(self.table, self.inputs), self.outputs)
        return self._transposed


@kernel
def _transpose(table: IntArray, inputs: int) -> IntArray:
    transposed = np.full((len(table), inputs), -1, np.int32)
    for tap in range(len(table)):
        for output in range(table.shape[1]):
            if table[tap, output] >= 0:
                transposed[tap, table[tap, output]] = output
    return transposed
