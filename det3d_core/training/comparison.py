"""Several runs side by side, by any figure that they logged."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.config import suggest
from det3d_core.errors import InputError, OutputError
from det3d_core.io.output import staged
from det3d_core.io.remote import absolute, is_remote
from det3d_core.training.history import DATA_TIME, LINES, STEP_TIME, TIMES, read_series, thinned

MOST_PANELS = 24
_PANELS_PER_ROW = 3
_FORMATS = (".png", ".svg", ".pdf")
_FEW_POINTS = 30


@dataclass(frozen=True)
class LoggedRun:
    """A run's figures by key, each as (N, 2) steps and values."""

    name: str
    series: dict[str, FloatArray]

    def summary(self, keys: Sequence[str]) -> dict[str, float | None]:
        """Return its steps, its times, and the last value of each of `keys`."""
        steps, waits = (self.series.get(key) for key in (STEP_TIME, DATA_TIME))
        last = {key: float(points[-1, 1]) for key, points in self.series.items()}
        return {
            "steps": int(max(points[-1, 0] for points in self.series.values())),
            "seconds a step": None if steps is None else float(np.median(steps[:, 1])),
            "waiting for data": None if waits is None else float(np.median(waits[:, 1])),
            "hours": None if steps is None else float(steps[:, 1].sum() / 3600),
            **{key: last.get(key) for key in keys if key not in (STEP_TIME, DATA_TIME)},
        }

    def against_hours(self, key: str) -> FloatArray:
        """Return a key's points with the hours of training in place of the steps."""
        if STEP_TIME not in self.series:
            raise InputError(f"{self.name} has logged no times. Leave out --by-time.")
        (steps, values), (timed, seconds) = self.series[key].T, self.series[STEP_TIME].T
        # A run that an earlier release began has no times for its first steps.
        untimed = (timed[0] - 1) * np.median(seconds)
        elapsed = np.interp(steps, [0, *timed], [0, *(untimed + seconds.cumsum())])
        return np.column_stack([elapsed / 3600, values])


def read_runs(paths: Sequence[Path]) -> list[LoggedRun]:
    """Read runs' folders, finished or not. Each is named by what sets its path apart."""
    folders = [path.parent if path.name == LINES else path for path in paths]
    # Not the URL itself, for which `os.path` would fetch the whole run.
    places = {f: f.resolve() if is_remote(f) else f for f in map(absolute, folders)}
    shared = os.path.commonpath([place.parent for place in places.values()])
    runs = []
    for folder, place in places.items():
        if not (series := read_series(folder / LINES)):
            raise InputError(f"{folder} has no steps in a {LINES}. Give the --out of det3d train.")
        name = str(place.relative_to(shared))
        runs.append(LoggedRun(name, series | read_series(folder / TIMES)))
    return runs


def logged_keys(runs: Sequence[LoggedRun]) -> list[str]:
    """Return every key that any run has logged."""
    return list(dict.fromkeys(key for run in runs for key in run.series))


def choose_keys(runs: Sequence[LoggedRun], patterns: Sequence[str]) -> list[str]:
    """Expand keys with `*`. By default: the loss, the first score and the time for a step."""
    known = logged_keys(runs)
    if not patterns:
        score = next((key for key in known if key.startswith("val/")), None)
        return [key for key in ("loss", score, STEP_TIME) if key and key in known] or known[:1]
    keys = []
    for pattern in patterns:
        matches = [pattern] if pattern in known else [k for k in known if fnmatchcase(k, pattern)]
        if not matches:
            raise InputError(f"No run has logged {pattern!r}. {suggest(pattern, known)}")
        keys += matches
    return list(dict.fromkeys(keys))


def plot_runs(
    runs: Sequence[LoggedRun],
    keys: Sequence[str],
    path: Path,
    *,
    by_time: bool = False,
    overwrite: bool = False,
) -> None:
    """Draw a panel for each key, with a line for each run that has it."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    if path.suffix.lower() not in _FORMATS:
        raise OutputError(f"{path} names no picture format. End it in {', '.join(_FORMATS)}.")
    if len(keys) > MOST_PANELS:
        raise InputError(f"{len(keys)} keys are too many for a picture. Choose {MOST_PANELS}.")
    rows, columns = -(-len(keys) // _PANELS_PER_ROW), min(len(keys), _PANELS_PER_ROW)
    with rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3}):
        figure = Figure(figsize=(5.5 * columns, 4 * rows + 0.5), layout="constrained")
        lines = {}
        for place, key in enumerate(keys, 1):
            axes = figure.add_subplot(rows, columns, place, title=key[:80])
            axes.set_xlabel("hours of training" if by_time else "step")
            for number, run in enumerate(runs):
                if key in run.series:
                    points = thinned(run.against_hours(key) if by_time else run.series[key])
                    style = ("-", "--", ":")[number // 10 % 3] + "o" * (len(points) < _FEW_POINTS)
                    (lines[run.name],) = axes.plot(*points.T, style, color=f"C{number}")
            if key.startswith("time/"):
                axes.set(ylabel="seconds", ylim=(0, None))
        figure.legend(lines.values(), lines, loc="outside upper center", ncol=2 * columns)
        with staged(path, overwrite=overwrite) as draft:
            figure.savefig(draft, dpi=90)
