"""`det3d detect`."""

from dataclasses import replace
from typing import Annotated

import typer

from det3d_core.cli import batches, options
from det3d_core.console import progress, stdout


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(detect)


def detect(
    source: options.Source,
    out: options.Out,
    model: options.Model = "default",
    topics: options.Topics = None,
    track: Annotated[bool, typer.Option("--track", help="Give boxes ids and velocities.")] = False,
    min_score: options.MinScore = None,
    device: options.Device = "auto",
    bag: Annotated[
        bool, typer.Option("--bag", help="Also write a bag of the clouds, boxes and markers.")
    ] = False,
    pictures: options.Pictures = False,
    gif: Annotated[bool, typer.Option("--gif", help="Also write an animation.")] = False,
    target_frame: Annotated[
        str | None, typer.Option(help="Give a bag's results in this TF frame.")
    ] = None,
    fixed_frame: options.FixedFrame = None,
    split: options.Split = None,
    columns: options.Columns = None,
    max_points: options.MaxPoints = None,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
    more: batches.More = None,
    jobs: batches.Jobs = None,
    ray: batches.Ray = None,
) -> None:
    """Detect objects in clouds, data sets and bags, and write detections.jsonl."""
    from det3d_core.fleet.inference import Detect
    from det3d_core.fleet.weights import portable_model
    from det3d_core.io.detections import FILE_NAME
    from det3d_core.models.loading import find_model
    from det3d_core.pipeline.offline import detect_to_folder, open_run
    from det3d_core.pipeline.recording import Extras
    from det3d_core.pipeline.sources import SourceOptions

    settings = {"track": False} | options.changes_from(config, assignments)
    settings |= {"track": True} if track else {}
    settings |= {} if min_score is None else {"min_score": min_score}
    reading = SourceOptions(
        topics=topics or (),
        target_frame=target_frame,
        fixed_frame=fixed_frame,
        split=split,
        columns=columns,
        max_points=max_points,
    )
    extras = Extras(bag=bag, pictures=pictures, gif=gif)
    if (batch := batches.Batch([source, *(more or ())], jobs, ray)).is_wanted():
        job = Detect(portable_model(model), device, settings, reading, extras)
        batch.run(job, out, overwrite, device)
        return
    extras.refuse_replacing(source, out)
    with open_run(source, reading, find_model(model, "boxes"), device, settings) as opened:
        pipeline, frames = opened
        shown = replace(frames, frames=progress(frames.frames, "Detecting", frames.count))
        summary = detect_to_folder(pipeline, shown, out, extras, overwrite=overwrite)

    found = ", ".join(f"{count} {label}" for label, count in summary.labels.most_common())
    stdout.print(f"Frames: {summary.frames}. Boxes: {found or 'none'}.")
    milliseconds = 1e3 * summary.seconds / summary.frames
    stdout.print(f"{milliseconds:.0f} ms a frame on {pipeline.model.device}.")
    for path in (out / FILE_NAME, *extras.paths(out)):
        stdout.print(f"Wrote {path}")
