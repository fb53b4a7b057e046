"""What the commands that take many inputs share: their flags, the progress bar and the summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from det3d_core.console import progress, stderr, stdout
from det3d_core.errors import InputError

if TYPE_CHECKING:
    from det3d_core.fleet.batch import Job

More = Annotated[
    list[Path] | None,
    typer.Argument(metavar="[INPUT]...", help="Further inputs, patterns or folders of bags."),
]
Jobs = Annotated[
    int | None,
    typer.Option("--jobs", min=1, help="Run as a batch on this many workers. Default: one a core."),
]
Ray = Annotated[
    str | None,
    typer.Option("--ray", metavar="ADDRESS", help="Run as a batch on this Ray cluster, or auto."),
]


@dataclass(frozen=True)
class Batch:
    """A command's inputs and workers, as they were given."""

    sources: Sequence[Path]
    jobs: int | None
    ray: str | None

    def is_wanted(self) -> bool:
        """Tell whether this is more than one input, run in this process."""
        from det3d_core.fleet.inputs import is_many

        asked = self.jobs or self.ray is not None or len(self.sources) > 1
        return bool(asked) or any(map(is_many, self.sources))

    def run(
        self, job: Job, out: Path, overwrite: bool, device: str = "cpu", unit: str = "Boxes"
    ) -> None:
        """Run the job under one progress bar, sum it up, and raise if any part has failed."""
        from det3d_core.fleet.batch import run_batch
        from det3d_core.fleet.cluster import run_on_ray
        from det3d_core.fleet.inputs import find_inputs
        from det3d_core.fleet.processes import run_locally

        runner = partial(run_locally, workers=self.jobs)
        if self.ray is not None:
            gpu = device not in ("auto", "cpu")
            runner = partial(run_on_ray, address=self.ray, workers=self.jobs, gpu=gpu)
        parts = "Inputs" if self.sources else "Shards"
        summary = run_batch(
            job,
            find_inputs(self.sources, out),
            out,
            runner=runner,
            overwrite=overwrite,
            progress=lambda outcomes, total: progress(outcomes, parts, total),
        )
        for source, cause in summary.failed.items():
            stderr.print(f"Failed: {source}: {cause}")
        failed = len(summary.failed)
        stdout.print(
            f"{parts}: {summary.new} done, {summary.earlier} done before, {failed} failed."
        )
        counts = sorted(summary.counts.items(), key=lambda item: (-item[1], item[0]))
        found = ", ".join(f"{count} {label}" for label, count in counts)
        stdout.print(f"Frames: {summary.frames}." + (f" {unit}: {found}." if found else ""))
        if summary.frames:
            stdout.print(f"The results are in {out}")
        if failed:
            raise InputError(f"{failed} failed. The same command tries only those again.")
