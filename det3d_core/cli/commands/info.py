"""`det3d info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from det3d_core.cli import options
from det3d_core.console import print_json, print_table, stdout
from det3d_core.errors import ConfigError


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(info)


def info(
    model: Annotated[
        str, typer.Argument(metavar="MODEL|BAG", help="default, geometric, segmenter, or a path.")
    ],
    scan: Annotated[
        Path | None,
        typer.Option(
            "--data",
            "--scan",
            help="The cloud to count FLOPs on. Default: as in det3d bench.",
        ),
    ] = None,
    topics: options.Topics = None,
    assignments: options.Assignments = None,
    as_json: options.AsJson = False,
) -> None:
    """Print a model's config, parameters and FLOPs, or a bag's topics and rig."""
    from det3d_core.io.bags import is_bag
    from det3d_core.io.remote import as_path

    if (path := as_path(model)).exists() and is_bag(path):
        if scan:
            raise ConfigError(f"{model} is a bag, and has no FLOPs to count. Leave out --data.")
        _describe_bag(path, topics or [], options.changes_from(None, assignments), as_json)
    elif topics or assignments:
        raise ConfigError(f"{model} is no bag. Leave out --topic and --set.")
    else:
        _describe_model(model, scan, as_json)


def _describe_bag(path: Path, topics: list[str], changes: dict[str, Any], as_json: bool) -> None:
    from det3d_core.io.bags import Bag
    from det3d_core.rig.settings import OrientedRigSettings
    from det3d_core.rig.summary import summarize_bag

    with Bag(path) as bag:
        summary = summarize_bag(bag, topics, OrientedRigSettings().updated(changes))
    if as_json:
        print_json(summary)
        return
    print_table(("topic", "type", "messages"), (list(row.values()) for row in summary["topics"]))
    for topic, conclusions in summary["rigs"].items():
        stdout.print(f"\nThe rig behind {topic}:")
        for subject, conclusion in conclusions.items():
            doubt = " (check)" if conclusion["doubtful"] else ""
            stdout.print(f"  {subject.capitalize()}{doubt}: {conclusion['text']}")


def _describe_model(model: str, scan: Path | None, as_json: bool) -> None:
    import yaml

    from det3d_core.bench.scans import benchmark_scan
    from det3d_core.deployment.summary import summarize_model

    cloud, name = benchmark_scan(scan)
    summary = summarize_model(model, cloud)
    if "flops" in summary:
        summary = {"scan": f"{name}, {len(cloud)} points", **summary}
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
