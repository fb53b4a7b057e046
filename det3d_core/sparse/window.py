"""The size, stride and padding of a convolution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from det3d_core.errors import ConfigError

Triple: TypeAlias = tuple[int, int, int]
"""A value each for z, y and x."""

PerAxis: TypeAlias = int | Sequence[int]
"""One value for all axes, or one each for z, y and x."""


class Window(NamedTuple):
    """How a kernel moves over a grid, with the meaning of `torch.nn.Conv3d`."""

    kernel: Triple
    stride: Triple
    padding: Triple

    @classmethod
    def of(cls, kernel: PerAxis, stride: PerAxis, padding: PerAxis) -> Window:
        """Check the values, and repeat single ones for each axis."""
        window = cls(_triple(kernel), _triple(stride), _triple(padding))
        if not all(step > 0 and 0 <= pad < size for size, step, pad in zip(*window, strict=True)):
            raise ConfigError(
                f"Cannot convolve with {window}. Make the kernel and stride positive, "
                "and the padding at least 0 and smaller than the kernel."
            )
        return window

    @classmethod
    def centered(cls, kernel: PerAxis) -> Window:
        """Return the window of a submanifold convolution."""
        z, y, x = sizes = _triple(kernel)
        if not all(size % 2 for size in sizes):
            raise ConfigError(f"A submanifold kernel of {sizes} has no centre. Use odd sizes.")
        return cls.of(sizes, 1, (z // 2, y // 2, x // 2))

    @property
    def taps(self) -> int:
        """The number of cells under the kernel."""
        return math.prod(self.kernel)

    def output_shape(self, shape: Triple) -> Triple:
        """Return the grid that a convolution makes of `shape`."""
        z, y, x = (
            (cells + 2 * pad - size) // step + 1
            for cells, size, step, pad in zip(shape, *self, strict=True)
        )
        if min(z, y, x) < 1:
            raise ConfigError(
                f"A grid of {shape} cells is too small for {self}. Enlarge the grid or the padding."
            )
        return z, y, x


def _triple(value: PerAxis) -> Triple:
    values = tuple(value) if isinstance(value, Sequence) else (value,) * 3
    if len(values) != 3:
        raise ConfigError(f"Got {values} for three axes. Give one value, or three for z, y and x.")
    return int(values[0]), int(values[1]), int(values[2])
