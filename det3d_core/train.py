"""`python -m det3d_core.train`: `det3d train` as a module, which torchrun can start."""

import typer

from det3d_core.cli.commands.train import train
from det3d_core.cli.urls import taking_urls
from det3d_core.console import reporting


def main(arguments: list[str] | None = None) -> None:
    """Run the trainer and exit with its status."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command()(taking_urls(train))
    with reporting():
        app(arguments, prog_name="python -m det3d_core.train")


if __name__ == "__main__":
    main()
