"""A run's figures: as JSON lines, for TensorBoard, and as a picture."""

from __future__ import annotations

import io
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from det3d_core.errors import OutputError, require_extra
from det3d_core.io.output import write_file

LINES, CURVES, TENSORBOARD = "history.jsonl", "curves.png", "tensorboard"
_PANELS = {"loss": "Loss", "learning_rate": "Learning rate", "val": "Validation"}
_MOST_POINTS_DRAWN = 400
_MOST_LEGEND_ROWS = 12


class History:
    """Figures by step. Names are `loss`, `loss/TERM`, `learning_rate` and `val/METRIC`."""

    def __init__(self, folder: Path, step: int) -> None:
        """Go on after `step`, forgetting what a killed run logged past its last checkpoint."""
        require_extra("tensorboard", "torch", "Training")
        from torch.utils.tensorboard.writer import SummaryWriter

        self._folder = folder
        kept = [json.dumps(row) + "\n" for row in self._rows() if row["step"] <= step]
        write_file(folder / LINES, "".join(kept), overwrite=True)
        with self._writing():
            self._board = SummaryWriter(str(folder / TENSORBOARD), purge_step=step + 1)

    def add(self, step: int, figures: Mapping[str, float]) -> None:
        """Record the finite ones of a step's figures."""
        finite = {name: float(value) for name, value in figures.items() if math.isfinite(value)}
        with self._writing():
            with (self._folder / LINES).open("a", encoding="utf-8") as file:
                file.write(json.dumps({"step": step, **finite}) + "\n")
            for name, value in finite.items():
                self._board.add_scalar(name, value, step)

    def draw(self) -> None:
        """Save the curves so far."""
        from matplotlib.figure import Figure

        series = defaultdict(list)
        for row in self._rows():
            step = row.pop("step")
            for name, value in row.items():
                series[name].append((step, value))
        figure = Figure(figsize=(16, 6), layout="constrained")
        panels = dict(zip(_PANELS, figure.subplots(1, len(_PANELS)), strict=True))
        for name, points in series.items():
            panel, _, label = name.partition("/")
            parts = np.array_split(np.array(points), min(len(points), _MOST_POINTS_DRAWN))
            steps, values = np.transpose([part.mean(axis=0) for part in parts])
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

    def close(self) -> None:
        """Flush TensorBoard's files."""
        with self._writing():
            self._board.close()

    def _rows(self) -> Iterator[dict[str, float]]:
        path = self._folder / LINES
        for line in path.read_bytes().splitlines() if path.is_file() else ():
            try:
                yield json.loads(line)
            except ValueError:
                continue  # A kill can cut the last line short.

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"Cannot write to {self._folder}: {error.strerror or error}. "
                "Free some space, then go on with --resume."
            ) from error
