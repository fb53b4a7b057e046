"""`det3d plot`."""

from pathlib import Path
from typing import Annotated

import typer

from det3d_core.cli import options
from det3d_core.console import print_json, print_table, stderr


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(plot)


def plot(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Trainings' folders.")],
    patterns: Annotated[
        list[str] | None,
        typer.Option("--key", help="A logged figure, such as loss or 'val/*'. Repeat it for more."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Draw the curves: a .png, .svg or .pdf.")] = None,
    by_time: Annotated[
        bool, typer.Option("--by-time", help="Draw against hours of training, and not steps.")
    ] = False,
    as_json: options.AsJson = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare training runs by any figure that they logged, and by their time for a step."""
    from det3d_core.training.comparison import choose_keys, plot_runs, read_runs

    runs = read_runs(folders)
    keys = choose_keys(runs, patterns or ())
    if out:
        plot_runs(runs, keys, out, by_time=by_time, overwrite=overwrite)
    summaries = {run.name: run.summary(keys) for run in runs}
    if as_json:
        print_json(summaries)
    else:
        columns = list(summaries.values())
        rows = ([key, *(_shown(column[key]) for column in columns)] for key in columns[0])
        print_table(["", *summaries], rows)
    stderr.print(f"Wrote {out}" if out else "Add --out curves.png to draw them.")


def _shown(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
