"""Checks of the toolbox's arguments."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.errors import ConfigError

MAX_NEIGHBORS = 1000


def check_positive(name: str, value: float | None) -> None:
    """Refuse zero, negative, infinite and NaN values. None stands for no limit, and passes."""
    if value is not None and not 0 < value < np.inf:
        raise ConfigError(f"{name} is {value}. Give a finite number above 0.")


def check_neighbors(count: int, least: int) -> None:
    """Refuse a neighbourhood that is too small to use, or too large to search in good time."""
    if not least <= count <= MAX_NEIGHBORS:
        raise ConfigError(f"{count} neighbors cannot be used. Give {least} to {MAX_NEIGHBORS}.")


def box_corners(box: Sequence[float]) -> tuple[FloatArray, FloatArray]:
    """Split `xmin ymin zmin xmax ymax zmax` into two (3,) corners."""
    values = np.array(box, np.float64)
    if values.shape != (6,) or not (values[:3] < values[3:]).all():
        raise ConfigError(
            f"{' '.join(map(str, box))} is no box. Give xmin ymin zmin xmax ymax zmax, "
            "with each minimum below its maximum."
        )
    return values[:3], values[3:]
