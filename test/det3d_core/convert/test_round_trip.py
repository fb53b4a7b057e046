import numpy as np
import pytest
from support.bags import START, STEP
from support.samples import Samples, sample

from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.convert.to_dataset import bag_to_dataset
from det3d_core.datasets.opening import open_dataset
from det3d_core.geometry.transform import wrap_angle
from det3d_core.io.bags import Bag
from det3d_core.io.messages.cloud import decode_cloud
from det3d_core.io.messages.factory import stamp_of


def round_trip(dataset, folder, **choices):
    dataset_to_bag(dataset, folder / "bag", **choices)
    with Bag(folder / "bag") as bag:
        bag_to_dataset(bag, folder / "back")
    back = open_dataset(folder / "back")
    assert len(back) == len(dataset)
    return back


def assert_same(ours, theirs):
    np.testing.assert_array_equal(ours.cloud.xyz, theirs.cloud.xyz)
    np.testing.assert_array_equal(ours.cloud.intensity, theirs.cloud.intensity)
    boxes, expected = ours.boxes, theirs.boxes
    np.testing.assert_allclose(boxes.geometry[:, :6], expected.geometry[:, :6], rtol=0, atol=1e-3)
    np.testing.assert_allclose(wrap_angle(boxes.yaws - expected.yaws), 0, atol=1e-3)
    np.testing.assert_allclose(boxes.velocities, expected.velocities, atol=1e-3)
    assert boxes.labels.tolist() == expected.labels.tolist()
    assert boxes.track_ids.tolist() == expected.track_ids.tolist()
    for pose in ("world_from_cloud", "ego_from_cloud"):
        assert getattr(ours, pose).matrix == pytest.approx(getattr(theirs, pose).matrix, abs=1e-5)
    assert ours.views.keys() == theirs.views.keys()
    for name, view in theirs.views.items():
        np.testing.assert_array_equal(ours.views[name].pixels(), view.pixels())
        pixels = [each.camera.project(expected.centers)[0] for each in (view, ours.views[name])]
        np.testing.assert_allclose(*pixels, atol=0.01)


def test_kitti_raw_to_bag_to_data_set(data, tmp_path):
    drive = open_dataset(data / "kitti_raw/2011_09_26/2011_09_26_drive_0005_sync")
    for ours, theirs in zip(round_trip(drive, tmp_path), drive, strict=True):
        assert ours.stamp_ns == theirs.stamp_ns
        assert len(ours.boxes)
        assert_same(ours, theirs)
    bag = Bag(tmp_path / "bag")
    counts = {name: topic.count for name, topic in bag.topics.items()}
    assert (counts["/points"], counts["/tf"], counts["/image_2/image_raw"]) == (50, 50, 3)
    fields = next(bag.messages(["/points"])).value.fields
    assert [field.name for field in fields] == ["x", "y", "z", "intensity"]


@pytest.mark.parametrize("choices", [{}, {"storage": "sqlite3", "compress_images": True}])
def test_calibrations_that_change_with_every_frame(tmp_path, choices):
    samples = Samples(sample(index, camera_height=index / 10) for index in range(8))
    for ours, theirs in zip(round_trip(samples, tmp_path, **choices), samples, strict=True):
        assert_same(ours, theirs)


@pytest.mark.parametrize(
    ("stamps", "sequences", "expected"),
    [
        ([None] * 3, "aaa", [0, 1, 2]),
        ([START, START + STEP, 5, 5 + STEP], "aabb", [0, 1, 21, 22]),
        ([START, 2 * START], "ab", [0, 20]),
    ],
)
def test_drives_follow_each_other_in_time(tmp_path, stamps, sequences, expected):
    pairs = zip(stamps, sequences, strict=True)
    dataset_to_bag(Samples(sample(0, stamp_ns=t, sequence=s) for t, s in pairs), tmp_path / "bag")
    times = [stamp_of(cloud.value.header) for cloud in Bag(tmp_path / "bag").messages(["/points"])]
    assert [(time - times[0]) / STEP for time in times] == expected


def test_point_labels_become_a_field_and_labels_can_be_left_out(tmp_path):
    samples = Samples([sample(0, point_labels=np.arange(300) % 3)])
    dataset_to_bag(samples, tmp_path / "a")
    (cloud,) = Bag(tmp_path / "a").messages(["/points"])
    assert decode_cloud(cloud.value).fields["label"][:4].tolist() == [0, 1, 2, 0]
    dataset_to_bag(samples, tmp_path / "b", labels=False, images=False)
    assert set(Bag(tmp_path / "b").topics) == {"/points", "/tf", "/tf_static"}
