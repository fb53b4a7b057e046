"""The `det3d` command."""

import atexit
import gc
import importlib
import inspect
import pkgutil
import sys
from typing import Annotated

import typer

from det3d_core import __version__
from det3d_core.cli import commands
from det3d_core.cli.urls import taking_urls
from det3d_core.console import reporting


def _print_version(asked: bool) -> None:
    if asked:
        print(f"det3d {__version__}")
        raise typer.Exit


def _common_flags(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    """Gather the modules of `commands`, each of which adds itself with `register(app)`."""
    app = typer.Typer(
        help="3D perception for ROS 2.",
        callback=_common_flags,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    _complete(app)
    return app


def _complete(app: typer.Typer) -> None:
    """Let each command take URLs, and list it with the first line that Typer would cut short."""
    for command in app.registered_commands:
        command.callback = command.callback and taking_urls(command.callback)
        command.short_help = (inspect.getdoc(command.callback) or "").partition("\n")[0]
    for group in app.registered_groups:
        if group.typer_instance:
            _complete(group.typer_instance)


def _skip_last_collection() -> None:
    """Collecting Numba's objects on the way out would take almost half a second."""
    # This one would print a long report of the objects that were not collected.
    if "velodyne_decoder" not in sys.modules:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status."""
    atexit.register(_skip_last_collection)
    with reporting():
        build_app()(arguments, prog_name="det3d")
