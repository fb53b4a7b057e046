import numpy as np
import pytest
from support.bags import drive, frames_of, points_of, record
from support.samples import CAR, Samples, sample

from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.datasets.opening import open_dataset
from det3d_core.io.clouds import read_cloud


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dataset_to_bag(Samples(map(sample, range(10))), tmp_path / "bag")


@pytest.mark.parametrize("tool", ["sustechpoints", "labelcloud"])
def test_the_whole_road_needs_to_only_for_the_labelling_tool(det3d, tool):
    assert "Wrote 10 frames to set (7 train, 2 val)" in det3d("convert", "bag", "--out", "set").out
    assert det3d("convert", "set", "tool", "--to", tool).status == 0
    assert det3d("convert", "tool", "corrected").status == 0
    (box,) = open_dataset("corrected", "val").boxes(1)
    assert (*box.center, *box.size, box.yaw) == pytest.approx(
        (*CAR.center, *CAR.size, CAR.yaw), abs=1e-3
    )
    assert det3d("convert", "corrected", "again", "--storage", "sqlite3").status == 0
    assert len(frames_of("again/again.db3")) == 10


def test_flags_and_settings_reach_the_conversion(det3d):
    flags = ["--every", 0.5, "--no-images", "--no-labels", "--set", "split.val_fraction=0"]
    assert "2 frames to set (2 train)" in det3d("convert", "bag", "set", *flags).out
    assert [(frame.boxes, frame.views) for frame in open_dataset("set")] == [(None, {})] * 2


def test_prelabels_are_marked_model_labelled(det3d):
    outcome = det3d("convert", "bag", "set", "--model", "geometric", "--every", 1)
    assert "model-labelled by geometric" in outcome.out


def test_npy_points_for_openpcdet(det3d, tmp_path):
    npy = ["--point-format", "npy"]
    assert det3d("convert", "bag", "direct", "--model", "geometric", *npy).status == 0
    assert det3d("convert", "bag", "set").status == 0
    assert det3d("convert", "set", "copy", "--to", "dataset", *npy).status == 0
    for name in ("direct", "copy"):
        assert {path.suffix for path in (tmp_path / name / "points").iterdir()} == {".npy"}
        np.testing.assert_array_equal(np.load(f"{name}/points/000003.npy"), points_of(3))
        assert len(open_dataset(name, "val")) == 2
    assert "--point-format cannot be used" in det3d("convert", "set", "new", *npy).err


def test_cloud_files(det3d):
    assert det3d("convert", "bag", "clouds", "--to", "pcd").status == 0
    assert det3d("convert", "clouds/000003.pcd", "one.ply").status == 0
    np.testing.assert_array_equal(read_cloud("one.ply").xyz, points_of(3)[:, :3])
    assert det3d("convert", "clouds", "again.mcap").status == 0
    np.testing.assert_array_equal(frames_of("again.mcap")[3].cloud.xyz, points_of(3)[:, :3])


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["bag"], "--out OUT"),
        (["absent", "new"], "does not exist"),
        (["bag", "other"], "--overwrite"),
        (["bag", "bag", "--overwrite"], "replace the input"),
        (["bag", "new", "--to", "labelclod"], "Did you mean 'labelcloud'"),
        (["bag", "new", "--to", "labelcloud"], "Convert it to a data set"),
        (["bag", "new.pcd"], "--to pcd"),
        (["bag", "new", "--storage", "mcap"], "--storage cannot be used"),
        (["bag", "new", "--min-score", 0], "without --model"),
        (["bag", "new", "--set", "evry=1"], "Did you mean 'every'"),
        (["bag", "new", "--max-points", 10], "--max-points"),
    ],
)
def test_mistakes_are_explained(det3d, tmp_path, arguments, text):
    record(tmp_path / "other", drive(1))
    outcome = det3d("convert", *arguments)
    assert (outcome.status, text in outcome.err) == (1, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bag", "other"]


@pytest.mark.parametrize("target", ["bag", "dataset", "pcd", "labelcloud", "sustechpoints"])
def test_overwrite_replaces_an_earlier_result_but_not_the_users_files(det3d, tmp_path, target):
    assert det3d("convert", "bag", "set").status == 0
    command = ("convert", "set", "out", "--to", target, "--overwrite")
    assert [det3d(*command).status for _ in range(2)] == [0, 0]
    (tmp_path / "out" / "monday.mcap").write_text("the only copy")
    outcome = det3d(*command)
    assert (outcome.status, "monday.mcap" in outcome.err) == (1, True)
    assert (tmp_path / "out" / "monday.mcap").read_text() == "the only copy"
