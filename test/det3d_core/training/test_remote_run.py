import json
import shutil
from pathlib import Path

import pytest
from support import toy_model
from support.bags import points_of
from support.fleet import contents, in_this_process
from support.samples import Samples, sample

from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.geometry.points import PointCloud
from det3d_core.io.remote import as_path
from det3d_core.models import MODELS, lazy
from det3d_core.training.history import History
from det3d_core.training.run_folder import RunFolder

RECIPE = Path(toy_model.__file__).with_name("recipe.yaml")
STEPS = "--set", "train.steps=4", "--set", "train.workers=0", "--set", "train.batch_size=1"
WEIGHTS = "model/weights.safetensors"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setitem(MODELS, "toy", lazy("support.toy_model"))
    monkeypatch.setattr(History, "draw", lambda self: None)
    monkeypatch.setattr("det3d_core.fleet.processes.run_locally", in_this_process)


def test_from_bags_to_detections_in_a_bucket_that_the_cache_cannot_hold(
    det3d, bucket, tmp_path, monkeypatch
):
    cloud = PointCloud.of(points_of(0, 8000))
    for name in "ab":
        samples = Samples(sample(index, cloud=cloud, views={}) for index in range(3))
        dataset_to_bag(samples, tmp_path / "bags" / name)
    det3d("convert", tmp_path / "bags/*", "--out", tmp_path / "set")
    assert (
        det3d("train", RECIPE, "--data", tmp_path / "set", "--out", tmp_path / "run", *STEPS).status
        == 0
    )

    monkeypatch.setenv("DET3D_CACHE_GB", "0.0004")
    bags, data, run = bucket.upload(tmp_path / "bags", "bags"), bucket / "set", bucket / "run"
    assert det3d("convert", f"{bags}/*", "--out", data).status == 0
    train = "train", RECIPE, "--data", data, "--out", run, *STEPS
    assert det3d(*train, "--max-steps", 2).status == 0
    assert "already holds a run" in det3d(*train).err
    # The store is lost between the last checkpoint and its model.
    bucket.server.denies = lambda method, path: method == "PUT" and path.endswith(WEIGHTS)
    assert "steps 2 to 4" in (cut := det3d(*train, "--resume")).err
    assert cut.status == 1
    bucket.server.behave()
    [rescued] = (tmp_path / "cache/det3d/unsent").iterdir()
    assert f"kept in {rescued}" in cut.err
    assert (rescued / WEIGHTS).read_bytes() == (tmp_path / "run" / WEIGHTS).read_bytes()
    shutil.rmtree(rescued)
    assert "is unfinished" in det3d("info", run).err
    assert "steps 4 to 4" in det3d(*train, "--resume").err

    stored = bucket.contents("run")
    assert stored[WEIGHTS] == (tmp_path / "run" / WEIGHTS).read_bytes()
    rows = map(json.loads, stored["history.jsonl"].splitlines())
    assert [row["step"] for row in rows if "loss" in row] == [1, 2, 3, 4]
    assert det3d("detect", data, "--model", run, "--out", bucket / "out").status == 0
    det3d("detect", tmp_path / "set", "--model", tmp_path / "run", "--out", tmp_path / "out")
    assert bucket.contents("out") == contents(tmp_path / "out")
    kept, whole = (sum(map(len, contents(tmp_path / name).values())) for name in ("cache", "set"))
    assert kept < 400_000 < whole
    assert "would be lost" in det3d(*train, "--set", f"init={run}", "--overwrite").err
    assert bucket.contents("run") == stored
    assert list((tmp_path / "cache/det3d/unsent").iterdir()) == []


def test_runs_in_a_bucket_are_compared_by_name_without_their_checkpoints(det3d, bucket):
    for name, loss in (("a", 1), ("b", 2)):
        bucket.put(f"runs/{name}/history.jsonl", json.dumps({"step": 1, "loss": loss}))
        bucket.put(f"runs/{name}/checkpoint.safetensors", b"large")
    runs = json.loads(det3d("plot", bucket / "runs/a", bucket / "runs/b", "--json").out)
    assert {name: run["loss"] for name, run in runs.items()} == {"a": 1, "b": 2}
    assert not any("checkpoint" in path for m, path, _ in bucket.server.requests if m == "GET")


def test_a_second_training_into_one_url_is_locked_out(det3d, bucket, tmp_path):
    dataset_to_bag(Samples(sample(index, views={}) for index in range(3)), tmp_path / "bag")
    det3d("convert", tmp_path / "bag", tmp_path / "set", "--val-fraction", 0)
    run = bucket / "run"
    with RunFolder(as_path(str(run))).claimed():
        refused = det3d("train", RECIPE, "--data", tmp_path / "set", "--out", run, *STEPS)
    assert (refused.status, bucket.contents("run")) == (1, {})
    assert f"Another run is writing {run}" in refused.err
