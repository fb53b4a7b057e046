"""A task's place in a job step, from the variables that Slurm's srun sets."""

from __future__ import annotations

import re
from collections.abc import Mapping

# Below the ports that Linux hands out by itself.
_FIRST_PORT, _PORTS = 20_000, 10_000
_STEPS_PER_JOB = 16


def torchrun_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Return what torchrun would have set, or nothing unless srun started several tasks.

    `SLURM_NTASKS` would not do: a batch script has it too, and runs its commands once.
    """
    tasks = environment.get("SLURM_STEP_NUM_TASKS", "1")
    # With --pty, only the first task has the user's terminal.
    alone = tasks == "1" or environment.get("WORLD_SIZE") == "1" or "SLURM_PTY_PORT" in environment
    if alone or "RANK" in environment:
        return {}
    step = int(environment["SLURM_JOB_ID"]) * _STEPS_PER_JOB + int(environment["SLURM_STEP_ID"])
    # A cluster's name for a node need not resolve, and one node needs none.
    one_node = environment["SLURM_STEP_NUM_NODES"] == "1"
    leader = "127.0.0.1" if one_node else first_host(environment["SLURM_STEP_NODELIST"])
    return {
        "WORLD_SIZE": tasks,
        "RANK": environment["SLURM_PROCID"],
        "LOCAL_RANK": environment["SLURM_LOCALID"],
        "MASTER_ADDR": environment.get("MASTER_ADDR", leader),
        "MASTER_PORT": environment.get("MASTER_PORT", str(_FIRST_PORT + step % _PORTS)),
    }


def first_host(hosts: str) -> str:
    """Return the first name of a list such as `rack[2-3]gpu[07,09-12],login`."""
    return re.sub(r"\[(\d+)[^]]*\]", r"\1", hosts).partition(",")[0]
