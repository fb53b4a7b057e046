"""`det3d serve`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from det3d_core.cli import options
from det3d_core.console import stdout
from det3d_core.errors import require_extra


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(serve)


def serve(
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model", metavar="[NAME=]MODEL", help="Any model's name or path. Repeat it for more."
        ),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65000, help="0 takes any free one.")] = 8000,
    token_file: Annotated[
        Path | None, typer.Option(help="Holds the token that clients send. Default: DET3D_TOKEN.")
    ] = None,
    no_token: Annotated[
        bool, typer.Option("--no-token", help="Serve other machines without a token.")
    ] = False,
    max_body: Annotated[float, typer.Option(help="Refuse larger requests, in MB.")] = 64,
    queue: Annotated[int, typer.Option(min=1, help="Requests that each model holds at once.")] = 16,
    min_score: options.MinScore = None,
    device: options.Device = "auto",
    config: options.ConfigFile = None,
    assignments: options.Assignments = None,
) -> None:
    """Serve models over HTTP, with the Open Inference Protocol of KServe and Triton."""
    for module in ("aiohttp", "prometheus_client"):
        require_extra(module, "serve", "Serving")
    from det3d_core.serving.config import TOKEN_VARIABLE, ServerConfig, bound
    from det3d_core.serving.served import load_models
    from det3d_core.serving.server import serve_forever
    from det3d_core.text import read_text

    token = read_text(token_file) if token_file else os.environ.get(TOKEN_VARIABLE)
    access = {"token": token and token.strip(), "no_token": no_token}
    limits = {"max_body": max_body, "queue": queue}
    server = ServerConfig.parse({"host": host, "port": port, **access, **limits})
    settings = options.changes_from(config, assignments)
    settings |= {} if min_score is None else {"min_score": min_score}
    with bound(server) as listener:
        served = load_models(models or ["default"], device, settings)
        names = ", ".join(f"{each.name} on {each.model.device}" for each in served)
        serve_forever(
            served, server, listener, lambda url: stdout.print(f"Serving {names} at {url}")
        )
