import numpy as np
import pytest

from det3d_core.datasets.opening import open_dataset
from det3d_core.io.bags import Bag
from det3d_core.sim.drive import SimConfig, SimulatedDrives

pytest.importorskip("embreex")

SMALL = ("--set", "sensor=spin16", "--set", "image_width=64", "--set", "image_height=48")


def test_a_data_set_reads_back_as_it_was_simulated(det3d, tmp_path):
    out = tmp_path / "drive"
    assert det3d("sim", "--out", out, "--frames", 2, "--cameras", 2, *SMALL).status == 0
    stored, made = open_dataset(out)[1], SimulatedDrives(2, SimConfig(sensor="spin16"))[1]
    np.testing.assert_array_equal(stored.cloud.xyz, made.cloud.xyz)
    np.testing.assert_array_equal(stored.point_labels, made.point_labels)
    np.testing.assert_array_equal(stored.boxes.track_ids, made.boxes.track_ids)
    np.testing.assert_allclose(stored.boxes.geometry, made.boxes.geometry, atol=1e-3)
    np.testing.assert_allclose(
        stored.world_from_cloud.matrix, made.world_from_cloud.matrix, atol=1e-5
    )
    assert [view.pixels().shape for view in stored.views.values()] == [(48, 64, 3)] * 2

    again = det3d("sim", "--out", out, "--frames", 1, *SMALL)
    assert again.status == 1
    assert "--overwrite" in again.err
    assert len(open_dataset(out)) == 2


def test_a_bag_holds_clouds_poses_and_labels(det3d, tmp_path):
    assert det3d("sim", "--out", tmp_path / "bag", "--frames", 2, "--bag", *SMALL).status == 0
    with Bag(tmp_path / "bag") as bag:
        assert [bag.topics[name].count for name in ("/points", "/tf", "/labels/boxes")] == [2] * 3


@pytest.mark.parametrize(
    ("setting", "hint"), [("sensr=spin16", "'sensor'"), ("scene=moon", "street"), ("height=9", "3")]
)
def test_a_bad_setting_is_explained_and_nothing_is_written(det3d, tmp_path, setting, hint):
    outcome = det3d("sim", "--out", tmp_path / "drive", "--frames", 1, "--set", setting)
    assert outcome.status == 1
    assert hint in outcome.err
    assert not list(tmp_path.iterdir())
