"""Fit `model.calibration` for a Scout model, and show how well its scores hold on KITTI val.

A box is right if a label of its class has its centre within 2 m. The fit never sees KITTI val.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import typer
from real_sets import SETS, frames_of, open_set
from scipy.optimize import minimize
from scipy.special import logit

from det3d_core import load_detector
from det3d_core.arrays import FloatArray
from det3d_core.cli.options import Model
from det3d_core.console import print_table, reporting
from det3d_core.detectors.base import Detector
from det3d_core.evaluation.plain import PlainConfig
from det3d_core.evaluation.selection import select_objects
from det3d_core.models.scout.config import Calibration, ScoutConfig
from det3d_core.runtime.saved_model import SavedModel

HELD_OUT = "KITTI val"
GROUPS = (("car",), ("truck", "bus"), ("pedestrian",), ("cyclist",))
"""Classes that share a line. There are too few buses for one of their own."""
BINS = (0.1, 0.3, 0.5, 0.7, 0.9, 1.0)

Outcomes = dict[str, FloatArray]
"""By class, (N, 2) scores and whether each box is right."""


def outcomes(detector: Detector, data: Path, name: str) -> Outcomes:
    """Detect in one set, out to 50 m. Every label counts, however few points it holds."""
    dataset = open_set(data, name)
    frames = frames_of(dataset, {sample.name: detector(sample.cloud, 0.01) for sample in dataset})
    labelled = {label for frame in frames for label in frame.labels.labels}
    config = PlainConfig(max_range=50, classes=tuple(labelled & {*detector.classes}))
    return {
        chosen.name: np.column_stack([chosen.found.boxes.scores, chosen.hits])
        for chosen in select_objects(frames, config)
    }


def fit_line(rows: FloatArray) -> FloatArray:
    """Return the slope and offset of a logistic regression on the scores' log-odds."""
    odds, signs = logit(rows[:, 0].clip(1e-6, 1 - 1e-6)), 2 * rows[:, 1] - 1
    return minimize(lambda w: np.logaddexp(0, -signs * (w[0] * odds + w[1])).sum(), (1, 0)).x


def main(data: Path, model: Model = "default") -> None:
    """Print the lines, and how often the boxes of each band of scores are right."""
    detector, stored = load_detector(model), SavedModel.open(model).config(ScoutConfig).calibration
    sets = [outcomes(detector, data, name) for name in SETS if name != HELD_OUT]
    held_out, lines, bands = outcomes(detector, data, HELD_OUT), [], []
    for names in GROUPS:
        slope, offset = fit_line(np.vstack([part[n] for part in sets for n in names if n in part]))
        # The scores have been through the stored line already.
        old = stored.get(names[0], Calibration())
        lines.append(
            (", ".join(names), f"{slope * old.slope:.2f}", f"{slope * old.offset + offset:.2f}")
        )
        scores, right = np.vstack([held_out[name] for name in names if name in held_out]).T
        places = np.digitize(scores, BINS)
        cells = (right[places == place] for place in range(1, len(BINS)))
        bands.append((lines[-1][0], *(f"{cell.sum():.0f} of {len(cell)}" for cell in cells)))
    print_table(("class", "slope", "offset"), lines, "Fitted")
    header = ("class", *(f"from {low}" for low in BINS[:-1]))
    print_table(header, bands, f"Right boxes by score, on {HELD_OUT}")


if __name__ == "__main__":
    with reporting():
        typer.run(main)
