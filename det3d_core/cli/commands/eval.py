"""`det3d eval`: score results against labels."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from det3d_core.cli.options import AsJson, MaxRange, Out, Overwrite, Panoptic, Split
from det3d_core.console import print_json, print_table, stderr

if TYPE_CHECKING:
    from det3d_core.datasets.sample import Dataset
    from det3d_core.evaluation.frames import LabelledFrame
    from det3d_core.evaluation.scores import Scores
    from det3d_core.evaluation.selection import PlainConfig

Labels = Annotated[Path, typer.Option("--labels", help="The labelled data set.")]
Results = Annotated[Path, typer.Option("--results", help="The folder that `det3d detect` wrote.")]
PointFolder = Annotated[
    Path, typer.Option("--results", help="A folder with classes.json and FRAME.label files.")
]
Plot = Annotated[
    Path | None, typer.Option("--plot", help="Save precision-recall curves: .png, .svg or .pdf.")
]
Renames = Annotated[
    list[str] | None,
    typer.Option("--map", metavar="OLD=NEW", help="Rename a class. Repeat it for more."),
]
Match = Annotated[str, typer.Option("--match", help="distance, bev (IoU from above) or 3d (IoU).")]
Threshold = Annotated[
    float | None,
    typer.Option("--threshold", help="The greatest distance (2 m) or the least IoU (0.5)."),
]
MinPoints = Annotated[int, typer.Option("--min-points", help="Ignore labels with fewer points.")]
Classes = Annotated[
    list[str] | None, typer.Option("--class", help="Score this class. Repeat it for more.")
]


def register(app: typer.Typer) -> None:
    """Add the group of commands."""
    group = typer.Typer(help="Score results against labels.", no_args_is_help=True)
    detection = (plain, kitti, nuscenes, lyft, waymo)
    for command in (*detection, segmentation, panoptic, tracking, kitti_tracking, submission):
        group.command()(command)
    app.add_typer(group, name="eval")


def plain(
    labels: Labels,
    results: Results,
    split: Split = None,
    match: Match = "distance",
    threshold: Threshold = None,
    max_range: MaxRange = None,
    min_points: MinPoints = 0,
    classes: Classes = None,
    renames: Renames = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """AP by centre distance or overlap, for any data set."""
    from det3d_core.evaluation.plain import score_plain

    config = _rules(match, threshold, max_range, min_points, classes)
    _report(score_plain(_frames(labels, results, split, renames), config), as_json, plot, overwrite)


def kitti(
    labels: Annotated[Path, typer.Option(help="KITTI label files, or a KITTI data set.")],
    results: Annotated[Path, typer.Option(help="KITTI result files, or `det3d detect`'s folder.")],
    split: Split = None,
    renames: Renames = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """KITTI's 3D, bird's-eye, 2D and orientation AP."""
    from det3d_core.evaluation.kitti_files import evaluate_kitti
    from det3d_core.evaluation.results import parse_renames

    scores = evaluate_kitti(labels, results, split, parse_renames(renames or ()))
    _report(scores, as_json, plot, overwrite)


def nuscenes(
    labels: Labels,
    results: Annotated[
        Path, typer.Option(help="A submission's .json, or `det3d detect`'s folder.")
    ],
    split: Split = None,
    renames: Renames = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """nuScenes' mAP, true-positive errors and NDS."""
    from det3d_core.evaluation.nuscenes_files import evaluate_nuscenes

    dataset, names = _open(labels, split, renames)
    _report(evaluate_nuscenes(dataset, results, names, whole=bool(split)), as_json, plot, overwrite)


def lyft(
    labels: Labels,
    results: Results,
    split: Split = None,
    renames: Renames = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Lyft's mAP over 3D IoUs from 0.5 to 0.95."""
    from det3d_core.evaluation.nuscenes_files import evaluate_lyft

    dataset, names = _open(labels, split, renames)
    _report(evaluate_lyft(dataset, results, names, whole=bool(split)), as_json, plot, overwrite)


def waymo(
    labels: Labels,
    results: Results,
    split: Split = None,
    renames: Renames = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Waymo's AP and APH at two levels, for any data set."""
    from det3d_core.evaluation.waymo import score_waymo

    _report(score_waymo(_frames(labels, results, split, renames)), as_json, plot, overwrite)


def segmentation(
    labels: Labels,
    results: PointFolder,
    split: Split = None,
    renames: Renames = None,
    as_json: AsJson = False,
) -> None:
    """IoU of point labels."""
    from det3d_core.evaluation.segmentation import evaluate_segmentation

    dataset, names = _open(labels, split, renames)
    _report(evaluate_segmentation(dataset, results, names, whole=bool(split)), as_json)


def panoptic(
    labels: Labels,
    results: PointFolder,
    split: Split = None,
    renames: Renames = None,
    as_json: AsJson = False,
) -> None:
    """Panoptic quality of point labels with instance ids, for SemanticKITTI and nuScenes."""
    from det3d_core.evaluation.panoptic import evaluate_panoptic

    dataset, names = _open(labels, split, renames)
    _report(evaluate_panoptic(dataset, results, names, whole=bool(split)), as_json)


def tracking(
    labels: Labels,
    results: Results,
    split: Split = None,
    match: Match = "distance",
    threshold: Threshold = None,
    max_range: MaxRange = None,
    min_points: MinPoints = 0,
    classes: Classes = None,
    renames: Renames = None,
    as_json: AsJson = False,
) -> None:
    """HOTA, MOTA and IDF1 in 3D, for any data set with track ids."""
    from det3d_core.evaluation.tracking import score_tracks

    config = _rules(match, threshold, max_range, min_points, classes)
    _report(score_tracks(_frames(labels, results, split, renames), config), as_json)


def kitti_tracking(
    labels: Annotated[Path, typer.Option(help="KITTI tracking labels: label_02, or its parent.")],
    results: Annotated[Path, typer.Option(help="KITTI tracking results, a file a sequence.")],
    as_json: AsJson = False,
) -> None:
    """KITTI's tracking benchmark: HOTA, MOTA and IDF1 of 2D boxes."""
    from det3d_core.evaluation.kitti_tracking import evaluate_kitti_tracking

    _report(evaluate_kitti_tracking(labels, results), as_json)


def submission(
    data: Annotated[Path, typer.Option(help="KITTI, nuScenes, Lyft, Waymo or SemanticKITTI.")],
    results: Annotated[Path, typer.Option(help="The folder of boxes or point labels.")],
    out: Out,
    split: Split = None,
    renames: Renames = None,
    overwrite: Overwrite = False,
    panoptic: Panoptic = False,
) -> None:
    """Write the file that a benchmark's server takes."""
    from det3d_core.evaluation.submissions import write_submission

    dataset, names = _open(data, split, renames)
    write_submission(dataset, results, out, names, overwrite=overwrite, panoptic=panoptic)
    stderr.print(f"Wrote {len(dataset)} frames to {out}")


def _rules(
    match: str, threshold: float | None, reach: float | None, points: int, classes: list[str] | None
) -> PlainConfig:
    from det3d_core.evaluation.selection import PlainConfig

    filters = {"max_range": reach, "min_points": points, "classes": classes or ()}
    return PlainConfig.parse({"match": match.lower(), "threshold": threshold, **filters}, "options")


def _open(
    path: Path, split: str | None, renames: list[str] | None
) -> tuple[Dataset, dict[str, str]]:
    from det3d_core.datasets.opening import open_dataset
    from det3d_core.evaluation.results import parse_renames

    return open_dataset(path, split), parse_renames(renames or ())


def _frames(
    labels: Path, results: Path, split: str | None, renames: list[str] | None
) -> list[LabelledFrame]:
    from det3d_core.evaluation.frames import labelled_frames
    from det3d_core.evaluation.results import read_results

    dataset, names = _open(labels, split, renames)
    return labelled_frames(dataset, read_results(results, dataset), names, whole=bool(split))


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
