"""`det3d info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from det3d_core.cli import options
from det3d_core.cli.console import print_json, print_table, stdout


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(info)


def info(
    model: Annotated[str, typer.Argument(help="default, geometric, segmenter, or a path.")],
    scan: Annotated[
        Path | None,
        typer.Option(
            "--data",
            "--scan",
            help="The cloud to count FLOPs on. Default: as in det3d bench.",
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Print a model's config, parameters and FLOPs."""
    import yaml

    from det3d_core.bench.scans import benchmark_scan
    from det3d_core.deployment.summary import summarize_model
    from det3d_core.detectors.loading import detector_config

    summary: dict[str, Any]
    if model == "geometric":
        settings = detector_config(model).model_dump(mode="json")
        summary = {"architecture": model, "parameters": 0, "settings": settings}
    else:
        cloud, name = benchmark_scan(scan)
        summary = {"scan": f"{name}, {len(cloud)} points", **summarize_model(model, cloud)}
    if as_json:
        print_json(summary)
        return
    sections = {key: summary.pop(key, None) for key in ("notes", "config", "settings")}
    parts = summary.pop("flops_by_part", {})
    rows = [(key, _shown(key, value)) for key, value in summary.items()]
    rows += [(f"  {part}", _shown("flops", value)) for part, value in parts.items()]
    print_table(("model", model), rows)
    filled = {key: section for key, section in sections.items() if section}
    stdout.print("\n" + yaml.safe_dump(filled, sort_keys=False, default_flow_style=None), end="")


def _shown(key: str, value: object) -> str:
    if isinstance(value, int):
        return f"{value / 1e9:.2f} GFLOP" if key == "flops" else f"{value:,}"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return "unknown" if value is None else str(value)
