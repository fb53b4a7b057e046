import shutil

import numpy as np
import pytest
from support.damage import check_damage
from support.results import car
from support.waymo_records import STAMP, frame, label, write_records

from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.public.waymo_proto import BOX_FIELDS, parse
from det3d_core.errors import InputError
from det3d_core.io.messages.protobuf import wire_fields


def test_range_images_give_the_points_of_waymos_decoder(data):
    cloud = open_dataset(data / "waymo/synthetic_lidar.tfrecord").cloud(0)
    errors = []
    with np.load(data / "waymo/synthetic_lidar_points.npz") as expected:
        for name, theirs in expected.items():
            laser, echo = int(name[5]), int(name[-1])
            ours = cloud.select((cloud.fields["laser"] == laser) & (cloud.fields["return"] == echo))
            np.testing.assert_array_equal(ours.intensity, theirs[:, 1])
            np.testing.assert_array_equal(ours.fields["elongation"], theirs[:, 2])
            errors += np.abs(ours.xyz - theirs[:, 3:]).max(axis=1).tolist()
    assert len(errors) == len(cloud)
    # The rest lie one float32 step apart in the world, which is 4 mm at this pose.
    assert np.mean(np.array(errors) < 1e-3) > 0.998
    assert max(errors) < 4e-3


def test_real_labels_fall_on_waymos_own_boxes_in_the_images(data):
    path = data / "waymo/pvps_data_one_frame.tfrecord"
    sample, errors = open_dataset(path)[0], []
    assert (len(sample.boxes), sample.stamp_ns) == (75, STAMP * 1000)
    assert sample.views["side_left"].pixels().shape == (886, 1920, 3)
    fields = list(wire_fields(path.read_bytes()[12:-4]))
    ids = [parse("Label", content).id for number, content in fields if number == 6]
    for camera, *labels in (list(wire_fields(v)) for number, v in fields if number == 9):
        camera = list(sample.views.values())[camera[1] - 1].camera
        for drawn in (parse("Label", content) for _, content in labels):
            pixels = camera.project(sample.boxes.corners()[ids.index(drawn.id[:22])])[0]
            ours = np.clip([pixels.min(axis=0), pixels.max(axis=0)], 0, camera.size)
            x, y, _, width, height, *_ = (getattr(drawn.box, name) for name in BOX_FIELDS)
            errors.append(np.abs(ours - (x, y) - np.outer((-0.5, 0.5), (width, height))).max())
    assert len(errors) > 30
    assert np.percentile(errors, 90) < 0.2


def test_a_stripped_record_has_its_labels_and_rig_and_says_that_it_lacks_points(
    data, tmp_path, caplog
):
    sample = open_dataset(shutil.copy(data / "waymo/val.tfrecord", tmp_path))[0]
    assert (len(sample.boxes), len(sample.cloud), len(sample.rig), sample.views) == (18, 0, 5, {})
    assert sample.world_from_cloud.translation == pytest.approx((2759.806, 3673.549, 21.975), 1e-6)
    assert "without range images" in caplog.text


@pytest.fixture
def download(tmp_path):
    frames = [frame(n, [label(car(9 + n, track_id=1))]) for n in range(3)]
    write_records(tmp_path / "training/segment-7_1_with_camera_labels.tfrecord", frames)
    write_records(tmp_path / "validation/segment-8_1_with_camera_labels.tfrecord", frames[:2])
    write_records(tmp_path / "testing/segment-9_1_with_camera_labels.tfrecord", [frame(0)])
    return tmp_path


def test_splits_sweeps_and_velocities(download):
    dataset = open_dataset(download, sweeps=2)
    assert dataset.splits == ("train", "val", "test")
    assert dataset.names == ["7_1_000", "7_1_001", "7_1_002", "8_1_000", "8_1_001"]
    assert dataset.boxes(1).velocities[0] == pytest.approx((20, 0, 0))
    assert [len(sample.sweeps) for sample in dataset] == [0, 1, 2, 0, 1]
    sample = dataset[1]
    np.testing.assert_allclose(sample.sweeps[0].cloud.xyz, sample.cloud.xyz - (1, 0, 0), atol=1e-5)
    assert sample.cloud.xyz[:, 2].min() == pytest.approx(0, abs=1e-5)
    assert open_dataset(download, "test").boxes(0) is None
    with pytest.raises(InputError, match="--max-points"):
        open_dataset(download, max_points=1000).cloud(0)


def test_a_damaged_file_is_refused(tmp_path):
    path = write_records(tmp_path / "a.tfrecord", [frame(0, [label(car(9))])])
    expected = open_dataset(path)[0]

    def read():
        sample = open_dataset(path)[0]
        np.testing.assert_array_equal(sample.cloud.xyz, expected.cloud.xyz)
        np.testing.assert_array_equal(sample.boxes.geometry, expected.boxes.geometry)

    assert check_damage(path, read)


def test_damage_under_a_valid_checksum(data, tmp_path):
    content = tmp_path / "frame"
    content.write_bytes((data / "waymo/synthetic_lidar.tfrecord").read_bytes()[12:-4])

    def read():
        sample = open_dataset(write_records(tmp_path / "a.tfrecord", [content.read_bytes()]))[0]
        assert np.isfinite(sample.boxes.geometry).all()

    assert check_damage(content, read)
