import json

import numpy as np
import pytest
from support.released import unpack_runs
from support.toy_task import saved_weights, train

from det3d_core.errors import ConfigError
from det3d_core.training.callbacks import Callback, load_callback
from det3d_core.training.history import History, read_series

SOURCE = """
from det3d_core.training.callbacks import Callback

class Count(Callback):
    def on_step(self, run, figures):
        figures["classes"] = len(run.task.classes)
        run.stop()

class Needy(Callback):
    def __init__(self, patience): ...
"""


@pytest.fixture(autouse=True)
def no_curves(monkeypatch):
    monkeypatch.setattr(History, "draw", lambda self: None)


class StopAtFirstScore(Callback):
    def __init__(self):
        self.events = []

    def on_start(self, run):
        self.events.append(f"start {run.step}")

    def on_step(self, run, figures):
        figures["mine/double"] = 2 * figures["loss"]

    def on_checkpoint(self, run):
        assert (run.folder / "model").is_dir()
        self.events.append(f"checkpoint {run.step}")

    def on_validation(self, run, scores):
        self.events.append(f"{', '.join(scores)} {run.step}")
        run.stop()

    def on_end(self, run):
        self.events.append(f"end {run.step}")


def test_a_callback_logs_and_stops_and_the_run_resumes_exactly(tmp_path):
    changes, callback, out = {"train.validate_every": 5}, StopAtFirstScore(), tmp_path / "parts"
    assert len(train(out, changes, callbacks=[callback])) == 5
    assert callback.events == ["start 0", "checkpoint 5", "error 5", "end 5"]
    train(out, changes, resume=True)
    train(tmp_path / "whole", changes)
    np.testing.assert_equal(saved_weights(out), saved_weights(tmp_path / "whole"))
    series = read_series(out / "history.jsonl")
    np.testing.assert_array_equal(series["mine/double"], series["loss"][:5] * (1, 2))


def test_the_command_takes_a_callback_and_a_schedule(det3d, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack_runs(tmp_path))
    (tmp_path / "mine.py").write_text(SOURCE)
    flags = (
        "--set=train.schedule=constant",
        "--set=train.warmup=0",
        "--set=train.learning_rate=0.02",
    )
    outcome = det3d(
        "train",
        "polarnet/recipe.yaml",
        "--data=drive",
        "--out=a",
        "--callback=mine.py:Count",
        *flags,
    )
    assert "Saved step 1." in outcome.err
    step = json.loads((tmp_path / "a/history.jsonl").read_text().splitlines()[0])
    assert step["classes"] > 1
    assert step["learning_rate"] == 0.02


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("mine.py", "FILE.py:CLASS"),
        ("gone.py:Count", "a file that exists"),
        ("mine.py:Cont", "Did you mean 'Count'"),
        ("mine.py:Needy", "patience"),
        ("json:JSONDecoder", "Subclass det3d_core.training.callbacks.Callback"),
        ("no_such_module:Count", "Cannot load"),
    ],
)
def test_a_callback_that_cannot_be_made_is_explained(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOURCE)
    with pytest.raises(ConfigError, match=message):
        load_callback(name)
