import shutil

import pytest
from support.fleet import contents, yard_bags

from det3d_core.convert.config import ExtractionConfig
from det3d_core.fleet.datasets import Extract
from det3d_core.fleet.inference import Detect
from det3d_core.pipeline.sources import SourceOptions
from det3d_core.runtime.saved_model import save_model

GEOMETRIC = "--model", "geometric", "--track"


def test_workers_write_what_single_runs_write_and_name_a_bad_bag(det3d, bucket, tmp_path):
    bags = yard_bags(tmp_path / "bags", 3)
    (tmp_path / "bags/bad.mcap").write_text("no bag")
    bucket.upload(tmp_path / "bags", "bags")
    command = "detect", bucket / "bags/*.mcap", "--out", bucket / "out", "--jobs", 2, *GEOMETRIC
    status, out, err = det3d(*command)
    assert status == 1
    assert "Inputs: 3 done, 0 done before, 1 failed.\nFrames: 9. Boxes: " in out
    assert f"Failed: {bucket / 'bags/bad.mcap'}: " in err
    assert (err.count("Motion: from TF"), err.count("3 times in all: Motion")) == (2, 1)
    for bag in bags:
        det3d("detect", bag, "--out", tmp_path / bag.stem, *GEOMETRIC)
        assert bucket.contents(f"out/{bag.stem}") == contents(tmp_path / bag.stem) != {}
    again = det3d("detect", bucket / "bags/y*", "--out", bucket / "out", *GEOMETRIC)
    assert (again.status, again.out) == (
        0,
        out.replace("3 done, 0 done before, 1", "0 done, 3 done before, 0"),
    )
    assert "track was True" in det3d(*command[:-1]).err


def test_segment_takes_many_inputs_and_a_model_in_a_bucket(det3d, bucket, tmp_path, no_workers):
    from det3d_core.models.loading import find_model

    bags = yard_bags(tmp_path, 2, frames=1, ground_points=500, vehicle_points=100)
    shutil.copytree(find_model("default", "point labels").saved.folder, tmp_path / "run/model")
    model = bucket.upload(tmp_path / "run", "run")
    assert "Points: " in det3d("segment", *bags, "--out", bucket / "out", "--model", model).out
    det3d("segment", bags[1], "--out", tmp_path / "one")
    assert bucket.contents("out/yard_1") == contents(tmp_path / "one") != {}
    # The same weights under another name.
    assert "2 done before" in det3d("segment", *bags, "--out", bucket / "out").out


def detecting(inner):
    return Detect("fusion", "cpu", {f"detector.{k}": v for k, v in inner.items()}, SourceOptions())


def converting(inner):
    return Extract(ExtractionConfig(), "fusion", "cpu", inner)


@pytest.mark.parametrize("job_with", [detecting, converting])
def test_weights_behind_settings_are_told_apart_from_any_folder(job_with, tmp_path, monkeypatch):
    def train(name, graph):
        save_model(tmp_path / name, "scout", ["car"], {}, graphs={"net": graph}, overwrite=True)

    monkeypatch.setattr("det3d_core.runtime.saved_model._SHIPPED", tmp_path / "shipped")
    for name in ("run", "image", "shipped/default"):
        train(name, b"first")
    monkeypatch.chdir(tmp_path)
    jobs = {
        "run": job_with({"lidar": "run"}),
        "image": job_with({"image.model": "image/net.onnx"}),
        "shipped/default": job_with({}),
    }
    before = {name: job.settings() for name, job in jobs.items()}
    monkeypatch.chdir(tmp_path / "shipped")
    for name, job in jobs.items():
        assert job.settings() == before[name]
        train(name, b"second")
        assert job.settings() != before[name]
