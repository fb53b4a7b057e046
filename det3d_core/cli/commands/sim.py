"""`det3d sim`."""

from __future__ import annotations

from typing import Annotated

import typer

from det3d_core.cli import batches
from det3d_core.cli.options import Assignments, Out, Overwrite
from det3d_core.console import progress, stdout


def sim(
    out: Out,
    frames: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many scans to make.")],
    cameras: Annotated[int, typer.Option(min=0, help="Add images from this many cameras.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other scenes.")] = 0,
    bag: Annotated[bool, typer.Option("--bag", help="Write a ROS 2 bag, not a data set.")] = False,
    assignments: Assignments = None,
    overwrite: Overwrite = False,
    jobs: batches.Jobs = None,
    ray: batches.Ray = None,
) -> None:
    """Simulate labelled LiDAR drives."""
    from det3d_core.config import parse_assignments
    from det3d_core.convert.to_bag import dataset_to_bag
    from det3d_core.datasets.stored.copying import copy_dataset
    from det3d_core.sim.drive import SimConfig, SimulatedDrives

    changes = {"seed": seed, "cameras": cameras, **parse_assignments(assignments or [])}
    drives = SimulatedDrives(frames, SimConfig().updated(changes))
    if (batch := batches.Batch((), jobs, ray)).is_wanted():
        from det3d_core.fleet.datasets import Simulate, SimulateBags

        batch.run((SimulateBags if bag else Simulate)(frames, drives.config), out, overwrite)
        return
    write = dataset_to_bag if bag else copy_dataset
    write(drives, out, overwrite=overwrite, progress=lambda items: progress(items, "Simulating"))
    stdout.print(f"Wrote {frames} frames to {out}")


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(sim)
