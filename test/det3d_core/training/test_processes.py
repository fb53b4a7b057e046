"""Two processes that have nothing but Slurm's variables to find each other by."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import torch
from support import slurm, two_tasks
from support.released import unpack_runs
from support.toy_task import saved_weights

from det3d_core.training.checkpoint import Checkpoint
from det3d_core.training.history import History
from det3d_core.training.processes import Processes
from det3d_core.training.slurm import first_host, torchrun_variables

STEP = {
    "SLURM_JOB_ID": "41",
    "SLURM_STEP_ID": "0",
    "SLURM_NTASKS": "2",
    "SLURM_STEP_NUM_TASKS": "2",
    "SLURM_STEP_NUM_NODES": "1",
    "SLURM_STEP_NODELIST": "node",
    "SLURM_PROCID": "1",
    "SLURM_LOCALID": "1",
}
HOSTS = {"gpu7": "gpu7", "a,b[1-2]": "a", "rack[2-3]gpu[07,09-12],login": "rack2gpu07"}
ON_LOOPBACK = {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    with socket.create_server(("127.0.0.1", 0)) as free:
        shared = os.environ | STEP | ON_LOOPBACK | {"MASTER_PORT": str(free.getsockname()[1])}
    shared["PYTHONPATH"] = str(Path(two_tasks.__file__).parents[1])
    command = [sys.executable, "-m", two_tasks.__name__, folder]
    with ExitStack() as stack:
        tasks = [subprocess.Popen(command, env=shared | {"SLURM_PROCID": rank}) for rank in "01"]
        for task in tasks:
            stack.callback(task.kill)
        assert [task.wait(300) for task in tasks] == [0, 0]
    return folder


def test_synchronised_and_scaled_equals_one_process_with_twice_the_batch_and_rate(
    runs, tmp_path, monkeypatch
):
    monkeypatch.setattr(History, "draw", lambda self: None)
    changes = {"train.batch_size": 8, "train.learning_rate": 6e-3}
    two_tasks.train(tmp_path, Processes(torch.device("cpu")), changes)
    expected = saved_weights(tmp_path)

    def largest_gap(run):
        return max(np.abs(saved_weights(run)[name] - expected[name]).max() for name in expected)

    assert largest_gap(runs / "synchronised") < 1e-5
    assert largest_gap(runs / "apart") > 1e-3


@pytest.mark.parametrize(("name", "steps"), [("unused", 12), ("skipped", 12), ("stopped", 3)])
def test_processes_that_take_different_paths_do_not_hang(runs, name, steps):
    checkpoint = Checkpoint.read(runs / name / "checkpoint.safetensors")
    assert (checkpoint.step, checkpoint.processes) == (steps, 2)


def test_tasks_meet_on_the_first_node_at_a_port_of_their_step():
    spread = STEP | {"SLURM_STEP_NUM_NODES": "2", "SLURM_STEP_NODELIST": "gpu[03-04]"}
    found = torchrun_variables(spread | {"SLURM_LOCALID": "0"})
    assert (found["MASTER_ADDR"], found["RANK"], found["LOCAL_RANK"]) == ("gpu03", "1", "0")
    others = ({}, {"SLURM_STEP_ID": "1"}, {"SLURM_JOB_ID": "42"})
    assert len({torchrun_variables(STEP | other)["MASTER_PORT"] for other in others}) == 3
    assert {hosts: first_host(hosts) for hosts in HOSTS} == HOSTS


@pytest.mark.parametrize(
    "environment",
    [
        {name: value for name, value in STEP.items() if "STEP" not in name},  # A batch script
        STEP | {"RANK": "0", "WORLD_SIZE": "8"},  # torchrun inside srun
        STEP | {"SLURM_PTY_PORT": "1"},
        STEP | {"WORLD_SIZE": "1"},
    ],
)
def test_slurms_variables_alone_do_not_make_a_process_wait_for_others(environment):
    assert torchrun_variables(environment) == {}


@pytest.mark.slow
def test_two_tasks_train_under_a_real_srun(tmp_path):
    is_isolated = [name for _, name in socket.if_nameindex()] == ["lo"]
    if not (all(map(shutil.which, slurm.DAEMONS)) and os.geteuid() == 0 and is_isolated):
        pytest.skip("needs Slurm, root, and loopback as the only network")
    unpack_runs(tmp_path)
    train = [sys.executable, "-m", "det3d_core.train", "pointpillars/recipe.yaml", "--data=drive"]
    train += ["--max-steps=4", "--set=train.sync_batch_norm=true", "--set=train.scale_rate=sqrt"]
    with slurm.cluster(tmp_path) as environment:

        def run(*command):
            options = {"env": environment | ON_LOOPBACK, "cwd": tmp_path, "timeout": 600}
            return subprocess.run(command, capture_output=True, text=True, **options)

        srun = "srun", "--ntasks=2", "--kill-on-bad-exit"
        done = run(*srun, *train, "--out=run")
        assert done.returncode == 0, done.stderr
        sweep = run(*srun, "sh", "-c", '"$@" --out=run$SLURM_PROCID', "sh", *train)
        assert "were given different commands" in sweep.stderr
        for hosts, first in HOSTS.items():
            assert run("scontrol", "show", "hostnames", hosts).stdout.split()[0] == first
    assert "Joining 2 Slurm tasks" in done.stderr
    checkpoint = Checkpoint.read(tmp_path / "run/checkpoint.safetensors")
    assert (checkpoint.step, checkpoint.processes) == (4, 2)
    first_steps = (
        json.loads((tmp_path / name / "history.jsonl").read_text().splitlines()[0])
        for name in ("run", "pointpillars")
    )
    scaled, plain = (step["learning_rate"] for step in first_steps)
    assert scaled == pytest.approx(plain * 2**0.5)
