"""The training loop. It knows nothing of points, images or boxes: a `Task` does."""

from __future__ import annotations

import copy
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Generic, NoReturn

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

from det3d_core.errors import ModelError
from det3d_core.nn.sync_norm import NormSync
from det3d_core.runtime.pytorch import autocast, compute_dtype
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.tasks.base import Batch, Network, Task
from det3d_core.tasks.deadline import TooSlowError, time_limit
from det3d_core.training.batches import Draw, draws
from det3d_core.training.callbacks import Callback, Run
from det3d_core.training.checkpoint import Checkpoint, stored_recipe, unusable
from det3d_core.training.history import History
from det3d_core.training.optimizer import Optimizer
from det3d_core.training.processes import Processes
from det3d_core.training.run_folder import RunFolder

logger = logging.getLogger(__name__)

_BRIEF_SECONDS, _BRIEF_SHARE = 15, 0.1


@dataclass(frozen=True)
class StepReport:
    """`step` counts from 1. `scores` is empty unless the step ended with a validation."""

    step: int
    loss: float
    scores: Mapping[str, float]


class Trainer(Generic[Network, Batch]):
    """Trains a task into a folder.

    Attributes:
        step: How many steps are done.
        total_steps: The length of the schedule.
    """

    def __init__(
        self,
        task: Task[Network, Batch],
        folder: RunFolder,
        processes: Processes,
        resume: bool,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        self._task, self._folder, self._processes = task, folder, processes
        self._config = config = task.recipe.train
        self._dtype = compute_dtype(config.precision, processes.device)
        frames_a_step = config.batch_size * config.accumulate * processes.count
        self.total_steps = config.steps or math.ceil(
            config.epochs * task.epoch_size / frames_a_step
        )
        self.step = 0
        self._seconds = self._saved_at = 0.0

        resuming = resume and folder.checkpoint.is_file()
        if task.recipe.init and not resuming:
            base = SavedModel.open(task.recipe.init)
            folder.spare(base)
            task.start_from(base)
        task.network.to(processes.device).train()
        self._optimizer = Optimizer(
            task.network, config, self._dtype == torch.float16, processes.count
        )
        if resuming:
            self._restore(Checkpoint.read(folder.checkpoint))
        self._callbacks, self._may_stop = callbacks, any(processes.gather(bool(callbacks)))
        self._run = Run(task, self._optimizer.average, folder.path, self.step, self.total_steps)
        synchronised = config.sync_batch_norm and processes.count > 1
        sync = NormSync(task.network, processes.side_group()) if synchronised else None
        self._objective: nn.Module = _Objective(task, processes.device, sync)
        if processes.count > 1:
            self._objective = DistributedDataParallel(self._objective, find_unused_parameters=True)
        if processes.leads and not resuming:
            with folder.writing():
                folder.start(task.recipe)

    def run(self, max_steps: int | None = None) -> Iterator[StepReport]:
        """Train to the end of the schedule or to step `max_steps`, reporting after each step."""
        last = min(self.total_steps, max_steps or self.total_steps)
        logger.info(
            "Training steps %d to %d of %d on %s in %s",
            *(self.step, last, self.total_steps, self._processes.device),
            str(self._dtype).removeprefix("torch."),
        )
        if self._config.scale_rate != "none":
            logger.info("The learning rate is scaled to %.3g", self._optimizer.peak_rate)
        with _enough_memory():
            yield from self._lead(last) if self._processes.leads else self._follow(last)

    def _follow(self, last: int) -> Iterator[StepReport]:
        for batches in draws(self._task, self._processes, self.step, last):
            yield StepReport(self.step + 1, self._learn(batches)["loss"], {})
            if self._is_stopped():
                return

    def _lead(self, last: int) -> Iterator[StepReport]:
        with self._folder.writing():
            history = History(self._folder.path, self.step)
        self._notify("on_start")
        if self.step >= last:
            self._save(history)  # The kill may have come between the checkpoint and the model.
            yield StepReport(self.step, math.nan, self._validate(history))
        asked_at = self._saved_at = time.monotonic()
        for batches in draws(self._task, self._processes, self.step, last):
            drawn_at = time.monotonic()
            figures = self._learn(batches)
            loss, seconds = figures["loss"], time.monotonic() - asked_at
            self._seconds += seconds
            self._notify("on_step", figures)
            with self._folder.writing():
                history.add(self.step, figures)
                history.add_times(self.step, seconds, drawn_at - asked_at)
            ends = self.step == last or self._run.stopping
            validates = ends or self._is_validation_due()
            if validates or time.monotonic() - self._saved_at >= self._config.checkpoint_seconds:
                self._save(history)
            yield StepReport(self.step, loss, self._validate(history) if validates else {})
            if self._is_stopped():
                if not validates:  # It was `on_checkpoint` that asked.
                    self._validate(history)
                break
            asked_at = time.monotonic()
        self._notify("on_end")

    def _notify(self, event: str, *values: dict[str, float]) -> None:
        self._run.step = self.step
        for callback in self._callbacks:
            getattr(callback, event)(self._run, *values)

    def _is_stopped(self) -> bool:
        return self._may_stop and self._processes.gather(self._run.stopping)[0]

    def _is_validation_due(self) -> bool:
        return self._config.validate_every > 0 and self.step % self._config.validate_every == 0

    def _learn(self, batches: Sequence[Draw[Batch]]) -> dict[str, float]:
        """Take one optimiser step, and return its figures averaged over all processes."""
        terms = [self._accumulate(draw, len(batches), draw is batches[-1]) for draw in batches]
        table = torch.stack([torch.stack(list(term.values())) for term in terms])
        means = self._processes.mean(table.mean(dim=0)).tolist()
        if not math.isfinite(sum(means)):
            finite = table.isfinite().all(dim=1).tolist()
            self._stop("loss", [draw for draw, ok in zip(batches, finite, strict=True) if not ok])
        if not self._optimizer.clip():
            self._stop("gradient", batches)
        rate = self._optimizer.step(self.step, self.total_steps)
        self.step += 1
        parts = {f"loss/{name}": mean for name, mean in zip(terms[0], means, strict=True)}
        return {"loss": sum(means), **parts, "learning_rate": rate}

    def _accumulate(self, draw: Draw[Batch], count: int, is_last: bool) -> dict[str, Tensor]:
        torch.manual_seed(draw.seed)
        objective = self._objective
        deferred = isinstance(objective, DistributedDataParallel) and not is_last
        with objective.no_sync() if deferred else nullcontext():  # type: ignore[operator]
            with autocast(self._processes.device, self._dtype):
                terms = {name: term.float() for name, term in objective(draw).items()}
            self._optimizer.backward(torch.stack(list(terms.values())).sum() / count)
        return {name: term.detach() for name, term in terms.items()}

    def _stop(self, quantity: str, suspects: Sequence[Draw[Batch]]) -> NoReturn:
        mine = [self._task.frame_name(index) for draw in suspects for index in draw.indices]
        names = dict.fromkeys(name for names in self._processes.gather(mine) for name in names)
        raise ModelError(
            f"The {quantity} is not finite at step {self.step + 1}, on frames {', '.join(names)}. "
            "Look at them with det3d check, or lower train.learning_rate."
        )

    def _save(self, history: History) -> None:
        task = self._task
        tensors, loss_scale = self._optimizer.state()
        checkpoint = Checkpoint(
            step=self.step,
            recipe=stored_recipe(task.recipe),
            classes=list(task.classes),
            epoch_size=task.epoch_size,
            processes=self._processes.count,
            loss_scale=loss_scale,
            tensors=tensors,
        )
        with self._folder.writing():
            checkpoint.write(self._folder.checkpoint)
            task.save(copy.deepcopy(self._optimizer.average).cpu(), self._folder.model)
            history.draw()
        self._saved_at = time.monotonic()
        self._notify("on_checkpoint")

    def _restore(self, checkpoint: Checkpoint) -> None:
        checkpoint.check_same_run(self._task, self._processes.count)
        try:
            self._optimizer.restore(checkpoint.tensors, checkpoint.loss_scale)
        except (KeyError, RuntimeError, ValueError) as error:
            raise unusable(self._folder.checkpoint, error) from error
        self.step = checkpoint.step

    def _validate(self, history: History) -> Mapping[str, float]:
        """A run that `max_steps` cuts short is scored only if that is brief beside its training."""
        is_owed = self.step >= self.total_steps or self._run.stopping or self._is_validation_due()
        limit = math.inf if is_owed else max(_BRIEF_SHARE * self._seconds, _BRIEF_SECONDS)
        try:
            with torch.no_grad(), time_limit(limit):
                scores = self._task.validate(self._optimizer.average, self._processes.device)
        except TooSlowError as error:
            logger.info(
                "Not validated, which would take about %.0f s. For the scores, repeat the command "
                "with --resume --set train.validate_every=%d.",
                *(error.seconds, self.step),
            )
            return {}
        if scores:
            with self._folder.writing():
                history.add(self.step, {f"val/{name}": score for name, score in scores.items()})
                history.draw()
            self._notify("on_validation", dict(scores))
        return scores


@contextmanager
def _enough_memory() -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # On a CPU, PyTorch raises a plain RuntimeError.
        typed = isinstance(error, MemoryError | torch.OutOfMemoryError)
        if not (typed or "DefaultCPUAllocator" in str(error)):
            raise
        raise ModelError(
            "Training ran out of memory. Lower train.batch_size and raise train.accumulate by the "
            "same factor, or make the model's grid coarser."
        ) from error


class _Objective(nn.Module, Generic[Network, Batch]):
    """Puts a task's loss behind one `forward`, which is all that DistributedDataParallel sees."""

    def __init__(
        self, task: Task[Network, Batch], device: torch.device, sync: NormSync | None
    ) -> None:
        super().__init__()
        self.network = task.network
        self._losses, self._device, self._sync = task.losses, device, sync

    def forward(self, draw: Draw[Batch]) -> dict[str, Tensor]:
        with self._sync.forward_pass() if self._sync else nullcontext():
            terms = dict(self._losses(self.network, draw.batch, self._device))
        if self._sync:
            first = next(iter(terms))
            terms[first] = terms[first] + self._sync.anchor()
        return terms
