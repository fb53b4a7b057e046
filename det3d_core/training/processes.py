"""This process's place among those that torchrun or Slurm's srun started."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

from det3d_core.errors import ConfigError
from det3d_core.runtime.pytorch import torch_device
from det3d_core.training.slurm import torchrun_variables

logger = logging.getLogger(__name__)

Value = TypeVar("Value")

# The others wait while the leader validates, which takes long on a large data set.
_PATIENCE = timedelta(hours=6)


@dataclass(frozen=True)
class Processes:
    """The training processes, seen from one of them. Only the leader writes and validates."""

    device: torch.device
    rank: int = 0
    count: int = 1

    @property
    def leads(self) -> bool:
        """Whether this is the leader."""
        return self.rank == 0

    def mean(self, values: Tensor) -> Tensor:
        """Average a tensor over all processes."""
        if self.count == 1:
            return values
        total = values.clone()
        distributed.all_reduce(total)
        return total / self.count

    def gather(self, value: Value) -> list[Value]:
        """Return every process's value, by rank. All of them must call it."""
        values: list[Any] = [value] * self.count
        if self.count > 1:
            distributed.all_gather_object(values, value)
        return values

    def side_group(self) -> Any:
        """Return a group for CPU tensors whose traffic cannot cross the gradients'. All call it."""
        return distributed.new_group(backend="gloo", timeout=_PATIENCE)


@contextmanager
def joined(device_name: str) -> Iterator[Processes]:
    """Join the other processes, if there are any. Each takes the GPU of its local rank."""
    device = torch_device(device_name)
    if under_srun := torchrun_variables(os.environ):
        _adopt(under_srun)
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield Processes(device)
        return
    if device.type == "cuda":
        device = torch_device(f"cuda:{os.environ.get('LOCAL_RANK', '0')}")
        torch.cuda.set_device(device)
    distributed.init_process_group("nccl" if device.type == "cuda" else "gloo", timeout=_PATIENCE)
    try:
        processes = Processes(device, distributed.get_rank(), distributed.get_world_size())
        if under_srun and len({*processes.gather(tuple(sys.argv[1:]))}) > 1:
            raise ConfigError(
                "The tasks of srun train one model, and were given different commands. For "
                "separate runs, set WORLD_SIZE=1."
            )
        yield processes
    finally:
        distributed.destroy_process_group()


def _adopt(variables: dict[str, str]) -> None:
    """Become a process of torchrun, with no more threads than Slurm has granted."""
    os.environ.update(variables)
    if torch.cuda.device_count() == 1:  # With --gpus-per-task, a task sees only its own.
        os.environ["LOCAL_RANK"] = "0"
    if "OMP_NUM_THREADS" not in os.environ:
        torch.set_num_threads(int(os.environ.get("SLURM_CPUS_PER_TASK", "1")))
    if variables["RANK"] == "0":
        logger.info(
            "Joining %(WORLD_SIZE)s Slurm tasks at %(MASTER_ADDR)s:%(MASTER_PORT)s", variables
        )
