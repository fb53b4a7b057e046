import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from det3d_core import PointCloud, load_segmenter, read_cloud
from det3d_core.geometry.frame import Frame
from det3d_core.io.bags import BagWriter
from det3d_core.io.clouds import write_cloud
from det3d_core.sim.drive import SimConfig, SimulatedDrives
from det3d_core.viz.classes import class_colors


@pytest.fixture(scope="module")
def cloud():
    """Organised, with both kinds of gap."""
    cloud = SimulatedDrives(1, SimConfig(sensor="spin16"))[0].cloud.select(slice(16_000))
    cloud.xyz[5::50], cloud.xyz[6::50] = np.nan, 0
    return replace(cloud, shape=(16, 1000))


@pytest.fixture
def scan(cloud, tmp_path):
    write_cloud(tmp_path / "scan.pcd", cloud)
    return tmp_path / "scan.pcd"


def labels_in(path):
    return np.fromfile(path, "<u4")


def test_it_writes_a_label_a_point_the_classes_a_picture_and_a_cloud(det3d, cloud, scan, tmp_path):
    out = tmp_path / "out"
    assert det3d("segment", scan, "--out", out, "--pictures", "--clouds").status == 0
    labels, classes = labels_in(out / "scan.label"), json.loads((out / "classes.json").read_text())
    np.testing.assert_array_equal(labels, load_segmenter()(cloud))
    np.testing.assert_array_equal(np.array(classes)[labels] == "unlabelled", ~cloud.valid())

    coloured, colors = read_cloud(out / "clouds/scan.pcd"), class_colors(classes)
    assert coloured.shape == cloud.shape
    np.testing.assert_array_equal(coloured.fields["ring"], cloud.fields["ring"])
    np.testing.assert_array_equal(coloured.fields["label"], labels)
    blue_green_red = coloured.fields["rgb"].view(np.uint8).reshape(-1, 4)[:, :3]
    np.testing.assert_array_equal(blue_green_red[:, ::-1], colors[labels])
    picture = np.asarray(Image.open(out / "pictures/scan.png"))[200:]
    assert (picture == colors[classes.index("vehicle")]).all(axis=2).sum() > 100


def test_a_bag_in_optical_axes_gets_the_same_labels(det3d, cloud, tmp_path):
    optical = replace(cloud, xyz=cloud.xyz[:, [1, 2, 0]] * np.float32([-1, -1, 1]))
    with BagWriter(tmp_path / "bag") as bag:
        bag.write_cloud("/points", Frame("", optical, 10**9, "camera_optical_frame"))
        bag.write_cloud("/points", Frame("", PointCloud.of(()), 2 * 10**9))
    out = tmp_path / "out"
    assert det3d("segment", tmp_path / "bag", "--out", out, "--pictures", "--clouds").status == 0
    np.testing.assert_array_equal(labels_in(out / "000000.label"), load_segmenter()(cloud))
    assert (out / "000001.label").read_bytes() == b""
    assert (out / "pictures/000001.png").is_file()


def test_max_range_leaves_far_points_unlabelled(det3d, cloud, scan, tmp_path):
    assert det3d("segment", scan, "--out", tmp_path, "--set", "max_range=10").status == 0
    near = cloud.valid() & (np.hypot(*cloud.xyz[:, :2].T) <= 10)
    np.testing.assert_array_equal(labels_in(tmp_path / "scan.label") > 0, near)


def test_filtered_points_are_unlabelled_and_merged_ones_are_not(det3d, cloud, scan, tmp_path):
    changes = "--set", "filter.exclude=[0,-200,-50,200,200,50]", "--set", "filter.voxel=0.05"
    assert det3d("segment", scan, "--out", tmp_path, *changes).status == 0
    np.testing.assert_array_equal(labels_in(tmp_path / "scan.label") > 0, cloud.xyz[:, 0] < 0)


@pytest.mark.parametrize("name", ["scan.label", "classes.json"])
def test_nothing_is_overwritten_unasked(det3d, scan, tmp_path, name):
    (tmp_path / name).write_text("mine")
    refused = det3d("segment", scan, "--out", tmp_path)
    assert refused.status
    assert "--overwrite" in refused.err
    assert (tmp_path / name).read_text() == "mine"
    assert det3d("segment", scan, "--out", tmp_path, "--overwrite").status == 0


def test_coloured_clouds_never_replace_the_input(det3d, scan, tmp_path):
    (tmp_path / "clouds").mkdir()
    scan = scan.rename(tmp_path / "clouds" / scan.name)
    refused = det3d("segment", scan, "--out", tmp_path, "--clouds", "--overwrite")
    assert "replace the input" in refused.err


def test_a_run_that_fails_does_not_look_complete(det3d, scan, tmp_path):
    out = tmp_path / "out"
    assert det3d("segment", scan, "--out", out).status == 0
    (tmp_path / "torn.pcd").write_bytes(scan.read_bytes()[:40])
    assert det3d("segment", tmp_path, "--out", out, "--overwrite").status
    assert [path.name for path in out.iterdir()] == ["scan.label"]


def test_the_benchmark_reports_both_times(det3d, scan, monkeypatch):
    from det3d_core.bench import segment

    small = segment.PolarNetConfig(rings=16, sectors=16, point_widths=(8,), widths=(8, 8))
    monkeypatch.setattr(segment, "PolarNetConfig", lambda: small)
    report = json.loads(det3d("bench", "segment", "--data", scan, "--runs", 1, "--json").out)
    assert report["speedup"] == pytest.approx(report["peer_ms"] / report["ours_ms"])
    assert "PolarNet" in report["peer"]
