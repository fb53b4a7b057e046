"""The `det3d` command."""

from __future__ import annotations

import importlib
import pkgutil

import typer

from det3d_core.cli import commands
from det3d_core.cli.console import reporting


def build_app() -> typer.Typer:
    """Gather the modules of `commands`, each of which adds itself with `register(app)`."""
    app = typer.Typer(
        help="3D perception for ROS 2.",
        callback=lambda: None,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    with reporting():
        build_app()(arguments, prog_name="det3d")
