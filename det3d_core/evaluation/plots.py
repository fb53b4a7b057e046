"""Precision-recall plots."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from det3d_core.errors import OutputError
from det3d_core.evaluation.scores import Curve
from det3d_core.io.output import staged

_FORMATS = (".png", ".svg", ".pdf")
_COLUMNS = 4


def plot_curves(curves: Sequence[Curve], path: Path, *, overwrite: bool = False) -> None:
    """Save one picture with a plot for each panel, in the format that `path`'s ending names."""
    if path.suffix.lower() not in _FORMATS:
        raise OutputError(f"Cannot draw {path}. End its name in {', '.join(_FORMATS)}.")
    panels = list(dict.fromkeys(curve.panel for curve in curves)) or ["nothing was matched"]
    columns, rows = min(len(panels), _COLUMNS), math.ceil(len(panels) / _COLUMNS)
    # Class names are users' text, in which a dollar sign starts no formula.
    with rc_context({"text.parse_math": False}), staged(path, overwrite=overwrite) as draft:
        figure = Figure((max(4 * columns, 7), max(3.2 * rows, 5)), layout="constrained")
        for place, panel in enumerate(panels, start=1):
            axes = figure.add_subplot(rows, columns, place)
            axes.set(title=panel, xlabel="recall", ylabel="precision", xlim=(0, 1), ylim=(0, 1.02))
            axes.grid(alpha=0.3)
            shown = [curve for curve in curves if curve.panel == panel]
            lines = [axes.plot(curve.recall, curve.precision)[0] for curve in shown]
            axes.legend(lines, [curve.name for curve in shown], loc="lower left", fontsize="small")
        figure.savefig(draft)
