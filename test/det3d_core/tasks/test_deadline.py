import logging

import pytest
from support.released import unpack_runs
from support.toy_task import ToyTask, train

from det3d_core.tasks import deadline
from det3d_core.training.history import History


@pytest.fixture
def clock(monkeypatch):
    """Every look at the clock takes a minute."""

    class Clock:
        now = 0

        def monotonic(self):
            self.now += 60
            return self.now

    monkeypatch.setattr(History, "draw", lambda self: None)
    monkeypatch.setattr(deadline, "time", Clock())


@pytest.mark.usefixtures("clock")
def test_only_a_run_that_is_cut_short_gives_up_a_long_validation(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    scored = []

    def validate(*_):
        scored.extend(deadline.paced(range(100), 100))
        return {"error": 1}

    monkeypatch.setattr(ToyTask, "validate", validate)
    assert not train(tmp_path, {}, max_steps=2)[-1].scores
    assert (len(scored), (tmp_path / "model").is_dir()) == (2, True)
    assert "about 6000 s" in caplog.text
    assert "--resume --set train.validate_every=2" in caplog.text
    assert train(tmp_path, {"train.validate_every": 2}, max_steps=2, resume=True)[-1].scores
    assert train(tmp_path, {}, resume=True)[-1].scores


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize("name", ["pointpillars", "polarnet"])
def test_detectors_and_segmenters_keep_to_the_limit(det3d, tmp_path, monkeypatch, name):
    monkeypatch.chdir(unpack_runs(tmp_path))
    (tmp_path / "drive/ImageSets").mkdir(exist_ok=True)
    for split in ("train", "val"):
        (tmp_path / f"drive/ImageSets/{split}.txt").write_text("000000\n000001\n000002\n")
    command = "train", f"{name}/recipe.yaml", "--data=drive", "--out=run", "--max-steps=1"
    outcome = det3d(*command, "--set=data.validation=true")
    assert (outcome.status, "Not validated" in outcome.err) == (0, True)
