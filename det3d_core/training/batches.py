"""The stream of batches. Each is a function of its number, so a run can restart anywhere."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic

import numpy as np
from torch.utils.data import DataLoader, Dataset

from det3d_core.arrays import IntArray
from det3d_core.errors import Det3dError
from det3d_core.tasks.base import Batch, Task
from det3d_core.training.processes import Processes

_SHUFFLE, _AUGMENT = 0, 1
_MOST_WORKERS = 4


@dataclass(frozen=True)
class Draw(Generic[Batch]):
    """A batch with the samples that it came from, and a seed for dropout and the like."""

    batch: Batch
    indices: list[int]
    seed: int


def draws(
    task: Task[Any, Batch], processes: Processes, first_step: int, last_step: int
) -> Iterator[list[Draw[Batch]]]:
    """Yield this process's batches for each step in `range(first_step, last_step)`."""
    config = task.recipe.train
    workers = config.workers
    if workers is None:
        on_gpu = processes.device.type == "cuda"
        workers = min(_MOST_WORKERS, os.cpu_count() or 1) if on_gpu else 0
    numbers = range(
        first_step * config.accumulate * processes.count + processes.rank,
        last_step * config.accumulate * processes.count,
        processes.count,
    )
    loader = DataLoader(_Draws(task), batch_size=None, sampler=numbers, num_workers=workers)
    stream = iter(loader)
    while step := list(itertools.islice(stream, config.accumulate)):
        for draw in step:
            if isinstance(draw, Det3dError):
                raise draw
        yield step


def make_draw(task: Task[Any, Batch], number: int, batch_size: int) -> Draw[Batch]:
    """Prepare a run's batch of that number, counted over all processes."""
    seed, size = task.recipe.train.seed, task.epoch_size
    positions = range(number * batch_size, (number + 1) * batch_size)
    indices = [int(_order(seed, at // size, size)[at % size]) for at in positions]
    rng = np.random.default_rng([seed, _AUGMENT, number])
    return Draw(task.batch(indices, rng), indices, int(rng.integers(2**62)))


class _Draws(Dataset["Draw[Batch] | Det3dError"]):
    def __init__(self, task: Task[Any, Batch]) -> None:
        self._task = task

    def __getitem__(self, number: int) -> Draw[Batch] | Det3dError:
        try:
            return make_draw(self._task, number, self._task.recipe.train.batch_size)
        except Det3dError as error:
            return error  # Raised in a worker, its message would be buried in a traceback.


@lru_cache(maxsize=2)
def _order(seed: int, epoch: int, size: int) -> IntArray:
    return np.random.default_rng([seed, _SHUFFLE, epoch]).permutation(size)
