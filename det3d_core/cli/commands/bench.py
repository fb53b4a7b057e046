"""`det3d bench`."""

import importlib
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from det3d_core.cli import options
from det3d_core.console import print_json, print_table
from det3d_core.errors import InputError, require_extra


class Benchmark(str, Enum):
    """The modules of `det3d_core.bench` that have a `run` function."""

    CAMERA = "camera"
    CLOUD = "cloud"
    DEFAULT = "default"
    GEOMETRIC = "geometric"
    GROUND = "ground"
    POINTPILLARS = "pointpillars"
    POINTS = "points"
    SEGMENT = "segment"
    SPARSE = "sparse"


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(bench)


def bench(
    name: Annotated[Benchmark, typer.Argument(help="What to measure.")],
    data: Annotated[
        Path | None,
        typer.Option(
            help="A cloud file, or a SemanticKITTI folder for `ground`. "
            "Default: from DET3D_DATA, or else a generated scan."
        ),
    ] = None,
    runs: Annotated[int, typer.Option(min=1, help="Timed runs of each contender.")] = 15,
    published: Annotated[
        bool, typer.Option("--published", help="For `camera`: the published sizes. Takes minutes.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Time a part of det3d against a peer, as medians of interleaved runs."""
    from det3d_core.bench.scans import benchmark_scan, sample_data

    if name not in (Benchmark.CLOUD, Benchmark.GEOMETRIC, Benchmark.GROUND):
        require_extra("torch", "torch", f"The {name.value} benchmark")
    run = importlib.import_module(f"det3d_core.bench.{name.value}").run
    if name is Benchmark.CAMERA:
        report = run(runs, published)
    elif name is not Benchmark.GROUND:
        scan, scan_name = benchmark_scan(data)
        report = {"scan": scan_name, "points": len(scan), **run(scan, runs)}
    elif data is not None:
        report = run(data, runs)
    elif (samples := sample_data()) is not None:
        report = run(samples / "semantickitti", runs)
    else:
        raise InputError("This benchmark needs labelled scans. Pass --data SEMANTICKITTI_FOLDER.")
    if as_json:
        print_json(report)
    else:
        print_table(("figure", "value"), report.items())
