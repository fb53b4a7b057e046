"""`det3d view`."""

import signal
from contextlib import nullcontext, suppress
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from det3d_core.cli import options
from det3d_core.console import progress, stdout
from det3d_core.errors import ConfigError, require_extra

if TYPE_CHECKING:
    from det3d_core.viewer.recordings import Recording


class Coloring(str, Enum):
    """What a point's colour shows."""

    HEIGHT = "height"
    INTENSITY = "intensity"
    CLASS = "class"
    RGB = "rgb"


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(view)


def view(
    source: options.Source,
    model: Annotated[
        str | None, typer.Option(help="Detect with default, geometric, or a model's path.")
    ] = None,
    results: Annotated[
        Path | None, typer.Option(help="Show what `det3d detect` or `segment` wrote here.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Save a .png, a .gif or a folder of PNGs, and serve no page."),
    ] = None,
    frame: Annotated[int, typer.Option(min=0, help="The first frame to show, from 0.")] = 0,
    frames: Annotated[
        int | None, typer.Option(min=1, help="How many to save. Default: all.")
    ] = None,
    color: Annotated[
        Coloring | None,
        typer.Option(help="Default: class or rgb where points have them, else height."),
    ] = None,
    min_score: options.MinScore = None,
    top: Annotated[bool, typer.Option("--top", help="Look straight down.")] = False,
    points_on_images: Annotated[
        bool, typer.Option("--points-on-images", help="Project the points too.")
    ] = False,
    fps: Annotated[float, typer.Option(min=1, max=50, help="Frames a second.")] = 10.0,
    width: Annotated[int, typer.Option(min=160, max=8000, help="Of saved pictures.")] = 1280,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65000, help="0 takes any free one.")] = 8080,
    topics: options.Topics = None,
    labels: options.BoxTopic = None,
    no_labels: options.NoLabels = False,
    fixed_frame: options.FixedFrame = None,
    split: options.Split = None,
    device: options.Device = "auto",
    columns: options.Columns = None,
    max_points: options.MaxPoints = None,
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
    overwrite: options.Overwrite = False,
    data: Annotated[
        Path | None,
        typer.Option(help="Show this data set after augmentation. INPUT is then a recipe."),
    ] = None,
) -> None:
    """Play clouds, boxes and images in a 3D web page, or save a PNG or GIF."""
    from det3d_core.models.loading import find_model
    from det3d_core.pipeline.sources import SourceOptions
    from det3d_core.rig.settings import OrientedRigSettings
    from det3d_core.viewer.pictures import paint_scenes, save_pictures
    from det3d_core.viewer.recordings import open_recording
    from det3d_core.viewer.scene import Style, natural_coloring
    from det3d_core.viewer.scenes import Results, Scenes

    if out is None:
        require_extra("viser", "view", "The viewer's page")
    of_inputs = model, results, topics, labels, no_labels, fixed_frame, split, columns, max_points
    if data and any(of_inputs):
        raise ConfigError(
            "With --data, the recipe says what is read and shown. Leave out the flags for inputs "
            "and detections, and change the recipe with --set."
        )
    stored = Results(results) if results else None
    if model and stored and stored.boxes:
        raise ConfigError("--model and --results both give detections. Leave one out.")
    detector = find_model(model, "boxes").open(device) if model else None
    changes = options.changes_from(config, assignments)
    rig = OrientedRigSettings().updated({} if data else changes)
    reading = SourceOptions(
        topics=topics or (),
        fixed_frame=fixed_frame,
        split=split,
        columns=columns,
        max_points=max_points,
        up_axis=rig.up_axis,
        rig=rig,
    )
    sweeps = detector.sweeps - 1 if detector else 0
    with (
        nullcontext(_as_trained(str(source), data, changes))
        if data
        else open_recording(source, reading, "" if no_labels else labels, sweeps)
    ) as recording:
        scenes = Scenes(recording, detector, stored)
        first = scenes[frame]
        style = Style(
            coloring=color.value if color else natural_coloring(first),
            min_score=scenes.min_score if min_score is None else min_score,
            points_on_images=points_on_images,
        )
        if out is not None:
            indices = range(frame, len(scenes))[: 1 if out.suffix.lower() == ".png" else frames]
            shown = progress(indices, "Drawing")
            pictures = paint_scenes(scenes, shown, style, width, from_above=top)
            save_pictures(out, pictures, fps, overwrite=overwrite)
            stdout.print(f"Wrote {out}")
            return

        from det3d_core.viewer.page import Page
        from det3d_core.viewer.server import serving

        # A job started in the background inherits an ignored SIGINT, and services get SIGTERM.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
        with serving(host, port) as (server, address), suppress(KeyboardInterrupt):
            page = Page(server, scenes, style, start=frame, frame_rate=fps, from_above=top)
            stdout.print(f"Open {address} in a browser. Ctrl-C ends the viewer.")
            page.run()


def _as_trained(recipe: str, data: Path, changes: dict[str, Any]) -> "Recording":
    require_extra("torch", "torch", "Viewing a recipe")
    from det3d_core.training.preview import AugmentedSamples
    from det3d_core.training.recipes import build_task, load_recipe
    from det3d_core.viewer.recordings import recording_of

    # Labels that would stop a training are the very ones to look at.
    settings = load_recipe(recipe, data, {"data.check": False, "data.validation": False} | changes)
    return recording_of(AugmentedSamples(build_task(settings, data)))
