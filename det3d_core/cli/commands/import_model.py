"""`det3d import`."""

from pathlib import Path
from typing import Annotated

import typer

from det3d_core.cli.console import stdout
from det3d_core.cli.options import Assignments, Out, Overwrite
from det3d_core.errors import ConfigError, require_extra
from det3d_core.importers.conventions import Convention

Files = Annotated[
    list[Path],
    typer.Argument(metavar="FILES", help="One .pth checkpoint, or Autoware's two .onnx files."),
]
Configs = Annotated[
    list[str] | None,
    typer.Option(
        "--config",
        metavar="FILE|NAME",
        help="The framework's config, or a published one's name. Repeat it for Autoware's files.",
    ),
]
BoxConvention = Annotated[
    Convention | None,
    typer.Option("--convention", help="old: MMDetection3D 0.x and Autoware. new: 1.0 and later."),
]


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command("import")(import_model)


def import_model(
    files: Files,
    out: Out,
    config: Configs = None,
    convention: BoxConvention = None,
    assignments: Assignments = None,
    overwrite: Overwrite = False,
) -> None:
    """Convert a model from OpenPCDet, MMDetection3D or Autoware. Nothing in it is executed."""
    from det3d_core.config import parse_assignments
    from det3d_core.io.output import check_folder
    from det3d_core.models.camera.config import CameraModelConfig
    from det3d_core.runtime.saved_model import PARTS

    check_folder(out, PARTS, overwrite)
    configs, changes = config or [], parse_assignments(assignments or [])
    if any(file.suffix.lower() == ".onnx" for file in files):
        require_extra("onnx", "torch", "Importing ONNX graphs")
        from det3d_core.importers.autoware import import_autoware

        model = import_autoware(files, list(map(Path, configs)), convention, changes)
    else:
        if len(files) > 1 or len(configs) > 1:
            raise ConfigError("Got several checkpoints or configs. Import one at a time.")
        require_extra("torch", "torch", "Importing a checkpoint")
        from det3d_core.importers.checkpoint import import_checkpoint

        model = import_checkpoint(files[0], next(iter(configs), None), convention, changes)
    model.save(out, overwrite)
    stdout.print(f"Wrote {out} from {model.framework} ({model.foreign_config}).")
    stdout.print(f"Classes: {', '.join(model.config.classes)}.")
    if isinstance(model.config, CameraModelConfig):
        width, height = model.config.input.size
        stdout.print(f"Input: images of {width} x {height}. Change it with --set input.size=[W,H].")
        return
    points = model.config.input
    ground = (
        "clouds as they come" if points.ground_z is None else f"ground at z = {points.ground_z:g}"
    )
    stdout.print(
        f"Input: {', '.join(points.features)}; intensity up to {points.intensity_max:g}; "
        f"{points.sweeps} scan(s); {ground}. Change it with --set input.KEY=VALUE."
    )
