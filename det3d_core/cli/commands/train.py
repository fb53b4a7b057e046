"""`det3d train`: train or fine-tune any model of the project."""

from __future__ import annotations

import logging
import math
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from det3d_core.cli.options import Assignments, Out, Overwrite
from det3d_core.console import print_table, stderr
from det3d_core.errors import require_extra

if TYPE_CHECKING:
    from det3d_core.training.trainer import Trainer

_SECONDS_BETWEEN_LINES = 30


def register(app: typer.Typer) -> None:
    """Add the command."""
    app.command()(train)


def train(
    recipe: Annotated[
        str, typer.Argument(help="A recipe's name, a YAML file, or a saved model to fine-tune.")
    ],
    data: Annotated[Path, typer.Option("--data", help="The labelled data set.")],
    out: Out,
    max_steps: Annotated[
        int | None,
        typer.Option("--max-steps", min=1, help="Stop at this step. The schedule stays as it is."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint in --out, if there is one.")
    ] = False,
    assignments: Assignments = None,
    device: Annotated[str, typer.Option("--device", help="auto, cpu, cuda or cuda:N.")] = "auto",
    overwrite: Overwrite = False,
    callbacks: Annotated[
        list[str] | None,
        typer.Option("--callback", metavar="FILE.py:CLASS", help="Your code. Repeat it for more."),
    ] = None,
) -> None:
    """Train a model, and leave it in --out for `det3d detect --model`."""
    require_extra("torch", "torch", "Training")
    from det3d_core.config import parse_assignments
    from det3d_core.models import MODELS
    from det3d_core.models.loading import command_for
    from det3d_core.training.callbacks import load_callback
    from det3d_core.training.editions import recipe_to_resume
    from det3d_core.training.processes import joined
    from det3d_core.training.recipes import build_task, load_recipe
    from det3d_core.training.remote_run import local_run
    from det3d_core.training.run_folder import RunFolder
    from det3d_core.training.trainer import Trainer

    with ExitStack() as stack:
        # Before joining the other processes, after which the leader starts to write.
        folder, uploader = stack.enter_context(local_run(out, resume, overwrite))
        changes = parse_assignments(assignments or ())
        if resume:
            settings = recipe_to_resume(recipe, data, changes, folder.checkpoint)
        else:
            settings = load_recipe(recipe, data, changes)
        processes = stack.enter_context(joined(device))
        if not processes.leads:
            logging.getLogger("det3d_core").setLevel(logging.ERROR)
        hooks = [load_callback(name) for name in callbacks or () if processes.leads]
        hooks += uploader if processes.leads else []
        task = build_task(settings, data)
        with RunFolder(out).claimed() if processes.leads else nullcontext():
            trainer = Trainer(task, folder, processes, resume, hooks)
            _follow(trainer, max_steps, shown=processes.leads)
    if processes.leads:
        command = command_for(MODELS[settings.task]())
        stderr.print(f"Saved step {trainer.step}. Use it with: {command} INPUT --model {out}")


def _follow(trainer: Trainer[Any, Any], max_steps: int | None, shown: bool) -> None:
    """Train under a progress bar, or with a line now and then where output goes to a file."""
    from rich.progress import (
        BarColumn,
        MofNCompleteColumn,
        Progress,
        TextColumn,
        TimeRemainingColumn,
    )

    last = min(trainer.total_steps, max_steps or trainer.total_steps)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn()
    live = shown and stderr.is_terminal
    line_at = -math.inf
    with Progress(*columns, TimeRemainingColumn(), console=stderr, disable=not live) as progress:
        bar = progress.add_task("starting", total=last, completed=trainer.step)
        for report in trainer.run(max_steps):
            progress.update(bar, completed=report.step, description=f"loss {report.loss:.3f}")
            due = report.step == last or time.monotonic() - line_at >= _SECONDS_BETWEEN_LINES
            if shown and not live and due and math.isfinite(report.loss):
                stderr.print(f"step {report.step}/{last}  loss {report.loss:.3f}")
                line_at = time.monotonic()
            if report.scores:
                print_table(("metric", f"step {report.step}"), report.scores.items())
