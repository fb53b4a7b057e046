"""`det3d cloud OP IN OUT`."""

import typer

from det3d_core.cli.commands.cloud.filters import crop, denoise, downsample, subtract
from det3d_core.cli.commands.cloud.formats import convert, info
from det3d_core.cli.commands.cloud.images import bev, colorize, fuse
from det3d_core.cli.commands.cloud.surfaces import mesh, normals, smooth


def register(app: typer.Typer) -> None:
    """Add the group of commands."""
    group = typer.Typer(help="Inspect, clean, colour and mesh point clouds.", no_args_is_help=True)
    thinning = (crop, downsample, denoise, subtract)
    for command in (info, convert, *thinning, normals, smooth, mesh, fuse, colorize, bev):
        group.command()(command)
    app.add_typer(group, name="cloud")
