import json
import time

import numpy as np
import pytest
from support.damage import check_damage
from support.toy_task import ToyTask, train

from det3d_core.training.comparison import choose_keys, read_runs
from det3d_core.training.history import History


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    """A run that waits for its data and was resumed, and one without times, as 0.1.0 wrote."""
    monkeypatch.setattr(History, "draw", lambda self: None)
    monkeypatch.chdir(tmp_path)
    train("old/run", {"train.steps": 7})
    (tmp_path / "old/run/times.jsonl").unlink()
    batch = ToyTask.batch
    monkeypatch.setattr(ToyTask, "batch", lambda *given: time.sleep(0.02) or batch(*given))
    train("$new$/run", {"train.steps": 4}, max_steps=2)
    History(tmp_path / "$new$/run", 2).add_times(3, 1e6, 1e6)  # As a kill leaves it.
    return train("$new$/run", {"train.steps": 4}, resume=True)


def test_runs_are_compared_in_a_table_and_a_picture(det3d, runs, tmp_path):
    outcome = det3d("plot", "$new$/run", "old/run/history.jsonl", "--out", "a.svg", "--json")
    new, old = json.loads(outcome.out).values()
    assert (new["steps"], new["loss"]) == (4, runs[-1].loss)
    assert new["val/error"] == runs[-1].scores["error"]
    assert 0.02 <= new["waiting for data"] < new["seconds a step"] < 3600 * new["hours"] < 100
    assert (old["steps"], old["seconds a step"]) == (7, None)
    picture = (tmp_path / "a.svg").read_text()
    assert all(f"<!-- {text} -->" in picture for text in ("$new$/run", "old/run", "time/step"))
    assert "already exists" in det3d("plot", "old/run", "--out", "a.svg").err
    assert "loss/square" in det3d("plot", "old/run", "--key", "loss/*").out


def test_hours_add_up_the_steps_times(tmp_path):
    (tmp_path / "old/run/times.jsonl").write_text(
        "".join(json.dumps({"step": step, "time/step": 1800}) + "\n" for step in (5, 6, 7))
    )
    (run,) = read_runs([tmp_path / "old/run"])
    np.testing.assert_allclose(run.against_hours("loss")[:, 0], np.arange(1, 8) / 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["old"], "Give the --out of det3d train"),
        (["old/run", "--key", "val/eror"], "Did you mean 'val/error'"),
        (["old/run", "--out", "a.txt"], "no picture format"),
        (["old/run", "--out", "a.png", "--by-time"], "no times"),
    ],
)
def test_mistakes_are_explained(det3d, arguments, message):
    assert message in det3d("plot", *arguments).err


@pytest.mark.parametrize("name", ["history.jsonl", "times.jsonl"])
def test_damage(tmp_path, name):
    def read():
        (run,) = read_runs([tmp_path / "$new$/run"])
        json.dumps(run.summary(choose_keys([run], ["*"])), allow_nan=False)

    check_damage(tmp_path / "$new$/run" / name, read)
