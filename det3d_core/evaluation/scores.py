"""What every protocol returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from det3d_core.arrays import FloatArray


@dataclass(frozen=True, eq=False)
class Table:
    """Figures laid out for reading."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True, eq=False)
class Curve:
    """Precision against recall, both from 0 to 1. Curves of one `panel` are plotted together."""

    panel: str
    name: str
    recall: FloatArray
    precision: FloatArray


@dataclass(frozen=True, eq=False)
class Scores:
    """One evaluation.

    Attributes:
        figures: Nested plain values, ready for JSON. None stands for a figure that is undefined.
    """

    figures: dict[str, Any]
    tables: Sequence[Table]
    curves: Sequence[Curve] = ()
