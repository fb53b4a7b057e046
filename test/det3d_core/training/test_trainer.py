import json
import os
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
import safetensors.torch
import torch
from support import toy_task
from support.damage import check_damage
from support.faults import file_size_limit, kills
from support.toy_task import saved_weights, train
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from det3d_core.errors import ConfigError, ModelError, OutputError
from det3d_core.training.checkpoint import Checkpoint
from det3d_core.training.history import History
from det3d_core.training.optimizer import one_cycle
from det3d_core.training.processes import Processes
from det3d_core.training.run_folder import RunFolder
from det3d_core.training.trainer import Trainer

PLAIN = {"noisy": False, "train.precision": "fp32"}


@pytest.fixture(autouse=True)
def no_curves(request, monkeypatch):
    if "curves" not in request.node.name:
        monkeypatch.setattr(History, "draw", lambda self: None)


def history(out):
    return [json.loads(line) for line in (out / "history.jsonl").read_text().splitlines()]


def assert_same_weights(first, second, tolerance=0.0):
    expected = saved_weights(first)
    for name, value in saved_weights(second).items():
        np.testing.assert_allclose(value, expected[name], rtol=0, atol=tolerance, err_msg=name)


def test_learns_and_leaves_a_model_curves_and_tensorboard_events(tmp_path):
    changes = {"train.steps": 150, "train.learning_rate": 0.03, "train.validate_every": 100}
    reports = train(tmp_path, PLAIN | changes, max_steps=100)
    History(tmp_path, 100).add(101, {"loss/square": 9})  # As a run that was killed leaves it.
    reports += train(tmp_path, PLAIN | changes, resume=True)
    assert [report.step for report in reports if report.scores] == [100, 150]
    assert reports[-1].scores["error"] < 0.02 * reports[0].loss
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert len(events.Scalars("loss/square")) == 150
    checkpoint = Checkpoint.read(tmp_path / "checkpoint.safetensors")
    assert (checkpoint.step, checkpoint.classes) == (150, ["thing"])
    assert checkpoint.recipe["train"]["learning_rate"] == 0.03


SAVED_OFTEN = {
    "train.steps": 4,
    "train.accumulate": 2,
    "train.validate_every": 2,
    "train.precision": "bf16",
}


def assert_resumes_exactly(out, whole):
    """Return the step that the run went on from."""
    checkpoint = out / "checkpoint.safetensors"
    step = Checkpoint.read(checkpoint).step if checkpoint.exists() else 0
    if (out / "model").exists():
        assert saved_weights(out)
    assert train(out, SAVED_OFTEN, resume=True)[0].step == min(step + 1, 4)
    assert_same_weights(whole, out)
    assert [row for row in history(out) if "loss" in row] == [
        row for row in history(whole) if "loss" in row
    ]
    assert history(out)[-1] == history(whole)[-1]
    return step


def test_a_run_killed_between_any_two_writes_resumes_bit_for_bit(tmp_path):
    train(tmp_path / "whole", SAVED_OFTEN)
    runs = kills(lambda out: train(out, SAVED_OFTEN), tmp_path, every=3)
    steps = [assert_resumes_exactly(out, tmp_path / "whole") for out in runs]
    assert steps == sorted(steps)
    assert set(steps) == {0, 2, 4}


@pytest.mark.parametrize("room", [100, 1000])
@pytest.mark.parametrize("done", [0, 2])
def test_a_full_disk_is_explained_and_spares_the_last_checkpoint(tmp_path, done, room):
    train(tmp_path / "whole", SAVED_OFTEN)
    if done:
        train(tmp_path / "full", SAVED_OFTEN, max_steps=done)
    with pytest.raises(OutputError, match=r"free space.*--resume"), file_size_limit(room):
        train(tmp_path / "full", SAVED_OFTEN, resume=True)
    assert assert_resumes_exactly(tmp_path / "full", tmp_path / "whole") == done


@pytest.mark.parametrize("name", ["checkpoint.safetensors", "history.jsonl"])
def test_a_damaged_run_resumes_exactly_or_is_refused(tmp_path, name):
    whole, stopped, out = (tmp_path / part for part in ("whole", "stopped", "out"))
    train(whole, SAVED_OFTEN)
    train(stopped, SAVED_OFTEN, max_steps=2)

    def resume():
        shutil.rmtree(out, ignore_errors=True)
        train(shutil.copytree(stopped, out), SAVED_OFTEN, resume=True)
        assert_same_weights(whole, out)

    refusals = check_damage(stopped / name, resume, rounds=15)
    assert bool(refusals) == (name != "history.jsonl")


def test_a_checkpoint_without_a_checksum_resumes(tmp_path):
    train(tmp_path / "whole", SAVED_OFTEN)
    train(tmp_path / "old", SAVED_OFTEN, max_steps=2)
    path = tmp_path / "old/checkpoint.safetensors"
    with safetensors.safe_open(path, "pt") as file:
        header = json.loads(file.metadata()["det3d-checkpoint"])
    del header["sha256"]
    tensors = safetensors.torch.load(path.read_bytes())
    safetensors.torch.save_file(tensors, path, {"det3d-checkpoint": json.dumps(header)})
    assert assert_resumes_exactly(tmp_path / "old", tmp_path / "whole") == 2


def test_a_second_run_and_a_users_files_are_kept_out_of_harm(tmp_path):
    folder = RunFolder(tmp_path)
    with folder.claimed(), pytest.raises(OutputError, match="Another run"), folder.claimed():
        pass
    folder.model.mkdir()
    (folder.model / "robot.urdf").touch()
    with pytest.raises(OutputError, match="holds more than a model"):
        folder.check(resume=False, overwrite=True)


def test_running_out_of_memory_names_the_settings(tmp_path, monkeypatch):
    monkeypatch.setattr(toy_task.ToyTask, "losses", lambda *_: torch.empty(2**55))
    with pytest.raises(ModelError, match=r"out of memory.*train\.batch_size"):
        train(tmp_path, {})


@pytest.mark.parametrize("changes", [{"train.precision": "fp16"}, {"train.workers": 1}])
def test_max_steps_keeps_the_schedule(tmp_path, changes):
    train(tmp_path / "whole", {**changes, "train.workers": 0})
    assert len(train(tmp_path / "parts", changes, max_steps=7, resume=True)) == 7
    train(tmp_path / "parts", changes, resume=True)
    assert_same_weights(tmp_path / "whole", tmp_path / "parts")


def test_accumulation_equals_a_larger_batch(tmp_path):
    train(tmp_path / "large", PLAIN | {"train.batch_size": 8})
    train(tmp_path / "split", PLAIN | {"train.batch_size": 4, "train.accumulate": 2})
    assert_same_weights(tmp_path / "large", tmp_path / "split", 1e-6)


def test_two_processes_under_torchrun_equal_one_with_twice_the_batch(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launcher = (
        f"-m torch.distributed.run --nproc-per-node 2 --master-addr 127.0.0.1 --master-port {port}"
    )
    changes = PLAIN | {"train.accumulate": 2}
    arguments = [toy_task.__file__, tmp_path / "two", json.dumps({"changes": changes})]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, *launcher.split(), *arguments], env=environment, check=True)

    train(tmp_path / "one", changes | {"train.batch_size": 8})
    assert_same_weights(tmp_path / "one", tmp_path / "two", 1e-6)
    losses = [[row["loss"] for row in history(tmp_path / n)[:-1]] for n in ("one", "two")]
    np.testing.assert_allclose(*losses, rtol=1e-5)
    with pytest.raises(ConfigError, match="process count was 2 and is now 1"):
        train(tmp_path / "two", changes, resume=True)


def test_a_loss_that_is_not_finite_names_its_frames_and_spares_the_checkpoint(tmp_path):
    changes = {"train.batch_size": 1, "train.accumulate": 2, "train.checkpoint_seconds": 0}
    with pytest.raises(ModelError, match=r"loss is not finite at step \d+, on frames frame13\."):
        train(tmp_path, PLAIN | changes | {"broken_frame": 13})
    assert all(np.isfinite(value).all() for value in saved_weights(tmp_path).values())


def test_a_run_is_not_replaced_or_resumed_differently(tmp_path, monkeypatch):
    train(tmp_path, {}, max_steps=2)
    with pytest.raises(OutputError, match="--resume"):
        train(tmp_path, {})
    with pytest.raises(ConfigError, match=r"train\.batch_size was 4 and is now 2"):
        train(tmp_path, {"train.batch_size": 2}, resume=True)
    monkeypatch.setattr(toy_task.ToyTask, "classes", ("other",))
    with pytest.raises(ConfigError, match=r"classes was \['thing'\]"):
        train(tmp_path, {}, resume=True)
    checkpoint = tmp_path / "checkpoint.safetensors"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    with pytest.raises(ModelError, match="Cannot resume from"):
        train(tmp_path, {}, resume=True)
    checkpoint.unlink()
    with pytest.raises(OutputError, match="no checkpoint"):
        train(tmp_path, {}, resume=True)
    assert saved_weights(tmp_path)


def test_fine_tuning_starts_from_the_model_and_can_hold_layers_still(tmp_path):
    train(tmp_path / "base", PLAIN)
    changes = {"init": str(tmp_path / "base"), "train.seed": 1, "train.rate_factors": {"0.": 0}}
    train(tmp_path / "tuned", PLAIN | changes)
    base, tuned = saved_weights(tmp_path / "base"), saved_weights(tmp_path / "tuned")
    assert np.array_equal(base["0.weight"], tuned["0.weight"])
    assert not np.array_equal(base["2.weight"], tuned["2.weight"])


def test_fine_tuning_neither_removes_its_base_nor_hides_behind_it(tmp_path):
    train(tmp_path, PLAIN, max_steps=1)
    with pytest.raises(OutputError, match="is a saved model"):
        train(tmp_path / "model", {"init": str(tmp_path)})
    task = toy_task.ToyTask(toy_task.ToyRecipe().updated({"init": str(tmp_path)}))
    with pytest.raises(OutputError, match="would be lost"):
        Trainer(task, RunFolder(tmp_path), Processes(torch.device("cpu")), resume=False)
    assert saved_weights(tmp_path)


def test_the_saved_weights_are_the_moving_average(tmp_path):
    train(tmp_path / "last", PLAIN | {"train.ema": 0}, max_steps=1)
    first = saved_weights(tmp_path / "last")["0.weight"]
    train(tmp_path / "last", PLAIN | {"train.ema": 0}, max_steps=2, resume=True)
    second = saved_weights(tmp_path / "last")["0.weight"]
    train(tmp_path / "average", PLAIN | {"train.ema": 0.05}, max_steps=2)
    average = saved_weights(tmp_path / "average")["0.weight"]
    np.testing.assert_allclose(average, 0.05 * first + 0.95 * second, atol=1e-7)


def test_the_schedule_follows_pytorchs_one_cycle():
    optimizer = torch.optim.AdamW([torch.zeros(1, requires_grad=True)])
    reference = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, 1.0, 1000, pct_start=0.4, div_factor=10, final_div_factor=1e3
    )
    for step in range(999):
        group = optimizer.param_groups[0]
        assert one_cycle(step / 1000, 0.4) == pytest.approx(
            (group["lr"], group["betas"][0]), abs=5e-3
        )
        optimizer.step()
        reference.step()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_learns_on_a_gpu(tmp_path):
    reports = train(tmp_path, {"train.steps": 150, "train.learning_rate": 0.03}, device="cuda")
    assert reports[-1].scores["error"] < 0.2 * reports[0].loss
