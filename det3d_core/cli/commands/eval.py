"""`det3d eval`: score results against labels."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from det3d_core.cli.console import print_json, print_table
from det3d_core.cli.options import AsJson, Overwrite, Split

if TYPE_CHECKING:
    from det3d_core.evaluation.frames import LabelledFrame
    from det3d_core.evaluation.scores import Scores

Labels = Annotated[Path, typer.Option("--labels", help="The labelled data set.")]
Results = Annotated[Path, typer.Option("--results", help="The folder that `det3d detect` wrote.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", help="Save precision-recall curves: .png, .svg or .pdf.")
]
Renames = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="OLD=NEW", help="Rename a class. Repeat it for more."),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Score results against labels.", no_args_is_help=True, rich_markup_mode=None
    )
    for command in (kitti, plain):
        group.command()(command)
    app.add_typer(group, name="eval")


def kitti(
    labels: Annotated[Path, typer.Option(help="KITTI label files, or a KITTI data set.")],
    results: Annotated[Path, typer.Option(help="KITTI result files, or `det3d detect`'s folder.")],
    split: Split = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """KITTI's 3D, bird's-eye, 2D and orientation AP."""
    from det3d_core.evaluation.kitti_files import evaluate_kitti

    _report(evaluate_kitti(labels, results, split), as_json, plot, overwrite)


def plain(
    labels: Labels,
    results: Results,
    split: Split = None,
    match: Annotated[str, typer.Option(help="distance, bev (IoU from above) or 3d.")] = "distance",
    threshold: Annotated[
        float | None, typer.Option(help="The greatest distance (2 m) or the least IoU (0.5).")
    ] = None,
    max_range: Annotated[
        float | None, typer.Option(help="Ignore objects past these metres.")
    ] = None,
    min_points: Annotated[int, typer.Option(help="Ignore labels that hold fewer points.")] = 0,
    classes: Annotated[
        list[str] | None, typer.Option("--class", help="Score this class. Repeat it for more.")
    ] = None,
    renames: Renames = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """AP by centre distance or overlap, for any data set."""
    from det3d_core.evaluation.plain import PlainConfig, score_plain

    rule = {"match": match.lower(), "threshold": threshold, "classes": classes or ()}
    config = PlainConfig.parse({**rule, "max_range": max_range, "min_points": min_points})
    _report(score_plain(_frames(labels, results, split, renames), config), as_json, plot, overwrite)


def _frames(
    labels: Path, results: Path, split: str | None, renames: list[str] | None
) -> list[LabelledFrame]:
    from det3d_core.datasets.opening import open_dataset
    from det3d_core.evaluation.frames import labelled_frames
    from det3d_core.evaluation.results import parse_renames, read_results

    names, dataset = parse_renames(renames or ()), open_dataset(labels, split)
    return labelled_frames(dataset, read_results(results), names, whole=split is not None)


def _report(
    scores: Scores, as_json: bool, plot: Path | None = None, overwrite: bool = False
) -> None:
    if as_json:
        print_json(scores.figures)
    else:
        for table in scores.tables:
            print_table(table.header, table.rows, table.title)
    if plot is not None:
        from det3d_core.evaluation.plots import plot_curves

        plot_curves(scores.curves, plot, overwrite=overwrite)
