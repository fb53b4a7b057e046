"""A run's figures: as JSON lines, for TensorBoard, and as a picture."""

from __future__ import annotations

import codecs
import io
import json
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.errors import require_extra
from det3d_core.io.output import write_file

LINES, CURVES, TENSORBOARD = "history.jsonl", "curves.png", "tensorboard"
TIMES = "times.jsonl"
"""Apart from `LINES`, which a repeated run writes again bit for bit."""
FILES = (LINES, TIMES, CURVES, TENSORBOARD)
STEP_TIME, DATA_TIME = "time/step", "time/data"
_PANELS = {"loss": "Loss", "learning_rate": "Learning rate", "val": "Validation"}
_MOST_POINTS_DRAWN = 400
_MOST_LEGEND_ROWS = 12
_LARGEST_FIGURE = float(np.finfo(np.float32).max)


class History:
    """Figures by step. Ours are `loss`, `loss/TERM`, `learning_rate` and `val/METRIC`."""

    def __init__(self, folder: Path, step: int) -> None:
        """Go on after `step`, forgetting what a killed run logged past its last checkpoint."""
        require_extra("tensorboard", "torch", "Training")
        self._folder = folder
        for path in (folder / LINES, folder / TIMES):
            kept = [json.dumps(row) + "\n" for row in _rows(path) if row["step"] <= step]
            write_file(path, "".join(kept), overwrite=True)
        (folder / TENSORBOARD).mkdir(exist_ok=True)
        self._events = folder / TENSORBOARD / f"events.out.tfevents.{time.time():.6f}"
        self._add_event(step=step + 1, file_version="brain.Event:2")
        self._add_event(step=step + 1, session_log={"status": "START"})  # It purges later steps.

    def add(self, step: int, figures: Mapping[str, float]) -> None:
        """Record the finite ones of a step's figures."""
        self._append(LINES, step, figures)

    def add_times(self, step: int, seconds: float, for_data: float) -> None:
        """Record the seconds that a step took, and how many of them it waited for its batches."""
        self._append(TIMES, step, {STEP_TIME: round(seconds, 6), DATA_TIME: round(for_data, 6)})

    def _append(self, file_name: str, step: int, figures: Mapping[str, float]) -> None:
        finite = {name: float(value) for name, value in figures.items() if math.isfinite(value)}
        with (self._folder / file_name).open("a", encoding="utf-8") as file:
            file.write(json.dumps({"step": step, **finite}) + "\n")
        values = [{"tag": name, "simple_value": value} for name, value in finite.items()]
        self._add_event(step=step, summary={"value": values})

    def draw(self) -> None:
        """Save the curves so far."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(16, 6), layout="constrained")
        panels = dict(zip(_PANELS, figure.subplots(1, len(_PANELS)), strict=True))
        for name, points in read_series(self._folder / LINES).items():
            panel, _, label = name.partition("/")
            if panel not in panels:
                continue
            steps, values = thinned(points).T
            marker = "o" if panel == "val" else ""
            text = (label or name).replace("$", r"\$")
            panels[panel].plot(steps, values, marker=marker, label=text)
        panels["loss"].set_yscale("log")
        for panel, axes in panels.items():
            axes.set(title=_PANELS[panel], xlabel="step")
            if axes.lines:
                shown = axes.lines[:_MOST_LEGEND_ROWS]
                axes.legend(
                    handles=shown,
                    fontsize="small",
                    ncol=2,
                    loc="upper center",
                    bbox_to_anchor=(0.5, -0.15),
                )
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=90)
        write_file(self._folder / CURVES, picture.getvalue(), overwrite=True)

    def _add_event(self, **content: Any) -> None:
        # SummaryWriter writes on a thread of its own, which a full disk ends with a traceback.
        from tensorboard.compat.proto.event_pb2 import Event
        from tensorboard.summary.writer.record_writer import RecordWriter

        with self._events.open("ab") as file:
            RecordWriter(file).write(Event(wall_time=time.time(), **content).SerializeToString())


def read_series(path: Path) -> dict[str, FloatArray]:
    """Return the figures in a file of lines by name, each as (N, 2) steps and values."""
    series = defaultdict(list)
    for row in _rows(path):
        step = row.pop("step")
        for name, value in row.items():
            series[name].append((step, value))
    return {name: np.array(points, float) for name, points in series.items()}


def thinned(points: FloatArray) -> FloatArray:
    """Average neighbours among (N, 2) points, until they are few enough to draw."""
    parts = np.array_split(points, min(len(points), _MOST_POINTS_DRAWN))
    return np.array([part.mean(axis=0) for part in parts])


def _rows(path: Path) -> Iterator[dict[str, float]]:
    content = path.read_bytes() if path.is_file() else b""
    # Not `read_text`, as one damaged line must not cost the others.
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for line in content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines():
        try:
            row = json.loads(line)
        except (ValueError, RecursionError):
            continue  # A kill can cut the last line short.
        if isinstance(row, dict) and "step" in row and all(map(_is_figure, row.values())):
            yield row


def _is_figure(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) <= _LARGEST_FIGURE
