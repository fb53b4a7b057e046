"""A release's unfinished runs go on as they would have, and its camera models find the same.

`runs.json` has each run's command, and the figures of the release's own next steps.
"""

import json
import shlex

import numpy as np
import pytest
from support.released import FIRST, unpack_runs

from det3d_core import CameraFrame, load_camera_detector
from det3d_core.cloud import ground
from det3d_core.cloud.ground_surface import fit_surface
from det3d_core.datasets.opening import open_dataset
from det3d_core.io.detections import read_detections
from det3d_core.training.history import History

RUNS = json.loads((FIRST / "runs.json").read_text("utf-8"))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack_runs(tmp_path))
    return tmp_path


@pytest.mark.parametrize("source", ["command", "recipe.yaml"])
@pytest.mark.parametrize("name", RUNS)
def test_a_run_resumes_to_what_it_would_have_reached(det3d, folder, monkeypatch, name, source):
    monkeypatch.setattr(History, "draw", lambda self: None)
    # The stored figures are of the release's ground, which climbed as steeply behind obstacles.
    monkeypatch.setattr(ground, "fit_surface", lambda *given: fit_surface(*given[:4]))
    run, history = RUNS[name], folder / name / "history.jsonl"
    arguments = shlex.split(run["arguments"])
    if source == "recipe.yaml":
        arguments = [f"{name}/recipe.yaml", "--data", "drive", "--out", name]
    before, last = history.read_text(), run["later"][-1]["step"]
    outcome = det3d("train", *arguments, "--resume", "--max-steps", last, "--device", "cpu")
    assert not outcome.status, outcome.err
    assert history.read_text().startswith(before)
    added = map(json.loads, history.read_text().removeprefix(before).splitlines())
    assert list(added) == [pytest.approx(row, rel=2e-4, abs=1e-6) for row in run["later"]]


def rows(boxes):
    headings = np.cos(boxes.yaws), np.sin(boxes.yaws)
    return np.column_stack([boxes.geometry[:, :6], *headings, boxes.scores, boxes.velocities])


@pytest.mark.parametrize("form", ["{}", "{}_exported"])
@pytest.mark.parametrize("name", ["fcos3d", "petrv2"])
def test_a_camera_model_finds_what_it_found(det3d, folder, name, form):
    model = form.format(name)
    flags = "--min-score", 0, "--device", "cpu"
    outcome = det3d("detect", "drive", "--model", model, "--out", "found", *flags)
    assert not outcome.status, outcome.err
    frames = read_detections(folder / "found"), read_detections(folder / f"{name}_results")
    for found, stored in zip(*frames, strict=True):
        assert (found.frame, found.stamp_ns) == (stored.frame, stored.stamp_ns)
        assert (found.frame_id, len(found.boxes)) == (stored.frame_id, len(stored.boxes))
        # Near ties may come in another order.
        best = stored.boxes[:20]
        gaps = np.abs(rows(best)[:, None] - rows(found.boxes)).max(axis=2)
        gaps[best.labels[:, None] != found.boxes.labels] = np.inf
        assert gaps.min(axis=1).max() < 2e-3


@pytest.mark.parametrize("model", ["petrv2", "petrv2_exported"])
def test_petrv2_paints_the_map_that_it_painted(folder, model):
    views = open_dataset(folder / "drive")[0].views
    cameras = {name: view.camera for name, view in views.items()}
    frame = CameraFrame("000000", cameras, {name: view.pixels() for name, view in views.items()})
    _, painted = load_camera_detector(model, device="cpu").detect(frame)
    assert (painted.classes, painted.extent) == (("ground", "car"), (-34, -34, 34, 34))
    np.testing.assert_allclose(painted.probabilities, np.load("petrv2_map.npy"), atol=1e-4)
