"""`det3d segment`."""

from dataclasses import replace
from typing import Annotated

import typer

from det3d_core.cli import batches, options
from det3d_core.console import progress, stdout
from det3d_core.errors import OutputError

Model = Annotated[str, typer.Option("--model", help="default, or a segmentation model's path.")]


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(segment)


def segment(
    source: options.Source,
    out: options.Out,
    model: Model = "default",
    topics: options.Topics = None,
    device: options.Device = "auto",
    pictures: options.Pictures = False,
    clouds: Annotated[
        bool, typer.Option("--clouds", help="Also write PCD files with label and rgb fields.")
    ] = False,
    fixed_frame: options.FixedFrame = None,
    split: options.Split = None,
    columns: options.Columns = None,
    max_points: options.MaxPoints = None,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
    panoptic: options.Panoptic = False,
    more: batches.More = None,
    jobs: batches.Jobs = None,
    ray: batches.Ray = None,
) -> None:
    """Give every point a class, and write FRAME.label files and classes.json."""
    from det3d_core.fleet.inference import Segment
    from det3d_core.fleet.weights import portable_model
    from det3d_core.models.loading import find_model
    from det3d_core.pipeline.label_files import segment_to_folder
    from det3d_core.pipeline.offline import open_run
    from det3d_core.pipeline.sources import SourceOptions

    if clouds and source.resolve().is_relative_to((out / "clouds").resolve()):
        raise OutputError("--clouds would replace the input. Choose another --out.")
    settings, found = options.changes_from(config, assignments), find_model(model, "point labels")
    if panoptic:
        settings["panoptic"] = True
    reading = SourceOptions(
        topics=topics or (),
        fixed_frame=fixed_frame,
        split=split,
        columns=columns,
        max_points=max_points,
    )
    if (batch := batches.Batch([source, *(more or ())], jobs, ray)).is_wanted():
        job = Segment(portable_model(model), device, settings, reading, pictures, clouds)
        batch.run(job, out, overwrite, device, "Points")
        return
    with open_run(source, reading, found, device, settings) as (pipeline, frames):
        shown = replace(frames, frames=progress(frames.frames, "Segmenting", frames.count))
        summary = segment_to_folder(
            pipeline, shown, out, pictures=pictures, clouds=clouds, overwrite=overwrite
        )

    counts = +summary.points
    shares = ", ".join(f"{n / counts.total():.1%} {name}" for name, n in counts.most_common())
    stdout.print(f"Frames: {summary.frames}. Points: {shares or 'none'}.")
    milliseconds = 1e3 * summary.seconds / summary.frames
    stdout.print(f"{milliseconds:.0f} ms a frame on {pipeline.model.device}. Wrote {out}")
