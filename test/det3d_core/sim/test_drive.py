import numpy as np
import pytest

from det3d_core.errors import ConfigError
from det3d_core.geometry.containment import box_of_points
from det3d_core.geometry.overlap import bev_iou
from det3d_core.sim.drive import SimConfig, SimulatedDrives

pytest.importorskip("embreex")


@pytest.fixture(scope="module")
def drive():
    return SimulatedDrives(200)


def of_class(sample, name):
    return sample.cloud.xyz[sample.point_labels == SimulatedDrives.point_classes.index(name)]


def test_the_default_scan_has_64_beams_and_every_point_class(drive):
    sample = drive[0]
    assert 105_000 < len(sample.cloud) < 128_000
    assert len(np.unique(sample.cloud.fields["ring"])) == 64
    assert set(sample.point_labels.tolist()) == set(range(len(drive.point_classes)))
    assert {"car", "pedestrian"} <= set(sample.boxes.labels) <= set(drive.classes)


def test_a_frame_depends_on_its_seed_and_not_on_what_was_read_before():
    config = SimConfig(sensor="spin16", drive_length=2)
    in_order = list(SimulatedDrives(3, config))[2]
    alone = SimulatedDrives(3, config)[2]
    np.testing.assert_array_equal(in_order.cloud.xyz, alone.cloud.xyz)
    np.testing.assert_array_equal(in_order.boxes.geometry, alone.boxes.geometry)
    assert alone.sequence == "drive_0001"
    other = SimulatedDrives(3, config.updated({"seed": 1}))[2]
    assert len(other.cloud) != len(alone.cloud)


def test_people_lie_in_their_boxes_and_scenery_does_not(drive):
    sample = drive[5]
    boxes = sample.boxes.geometry
    assert (box_of_points(of_class(sample, "person"), boxes, 0.2) >= 0).mean() > 0.95
    assert (box_of_points(of_class(sample, "vehicle"), boxes, 0.2) >= 0).mean() > 0.9
    assert (box_of_points(of_class(sample, "structure"), boxes) >= 0).mean() < 0.01


def test_tracks_move_at_their_velocities_and_the_sensor_at_its_speed(drive):
    first, second = drive[10], drive[11]
    assert second.stamp_ns - first.stamp_ns == 10**8
    step = second.world_from_cloud.translation - first.world_from_cloud.translation
    assert np.linalg.norm(step) == pytest.approx(0.8, abs=0.02)
    before, after = (s.boxes.transformed(s.world_from_cloud) for s in (first, second))
    _, i, j = np.intersect1d(before.track_ids, after.track_ids, return_indices=True)
    assert (np.linalg.norm(before.velocities[i], axis=1) > 1).sum() > 5
    moved = after.centers[j] - before.centers[i]
    np.testing.assert_allclose(moved, 0.1 * before.velocities[i], atol=0.01)


@pytest.mark.parametrize("index", [0, 100, 199])
def test_vehicles_hit_neither_each_other_nor_the_sensor(drive, index):
    boxes = drive[index].boxes
    vehicles = np.vstack([boxes[boxes.labels != "pedestrian"].geometry, (0, 0, 0, 4, 1.6, 1.5, 0)])
    assert np.triu(bev_iou(vehicles, vehicles), 1).max() < 0.02


@pytest.mark.parametrize(
    ("scene", "sensor", "beams", "height", "pitch"),
    [
        ("car_park", "spin16", 16, 0.3, 0),
        ("yard", "spin32", 32, 3.0, 10),
        ("country", "spin128", 128, 2.0, -3),
        ("street", "solid_state", 100, 1.0, 5),
    ],
)
def test_the_sensor_is_mounted_as_asked(scene, sensor, beams, height, pitch):
    config = SimConfig(scene=scene, sensor=sensor, height=height, pitch=pitch, drive_length=1)
    sample = SimulatedDrives(1, config)[0]
    assert beams / 2 < sample.cloud.fields["ring"].max() < beams
    x, y, z = of_class(sample, "ground").T
    lane = (np.abs(y) < 1) & (np.abs(x) < 10)
    slope, level = np.polyfit(x[lane], z[lane], 1)
    assert np.degrees(np.arctan(slope)) == pytest.approx(pitch, abs=1)
    assert -level == pytest.approx(height, abs=0.12)


def test_images_agree_with_their_calibration():
    config = SimConfig(cameras=2, sensor="spin32", image_width=320, image_height=180)
    sample = SimulatedDrives(1, config)[0]
    shares = []
    for view in sample.views.values():
        image = view.pixels().astype(int)
        assert image.shape == (180, 320, 3)
        pixels, depths = view.camera.project(of_class(sample, "vegetation"))
        columns, rows = np.round(pixels[depths > 1]).astype(int).T
        shown = (columns >= 0) & (columns < 320) & (rows >= 0) & (rows < 180)
        red, green, blue = image[rows[shown], columns[shown]].T
        shares.append((green > red) & (green > blue))
        assert (image.argmax(axis=2) == 1).mean() < 0.5
    assert np.concatenate(shares).mean() > 0.6


def test_still_frames_are_unrelated_and_vary_the_sensor():
    config = SimConfig(still=True, sensor="random", height=None, pitch=None)
    samples = list(SimulatedDrives(5, config))
    assert {sample.sequence for sample in samples} == {""}
    assert len({int(sample.cloud.fields["ring"].max()) for sample in samples}) > 1


def test_an_empty_drive_and_a_frame_past_the_end_are_refused(drive):
    with pytest.raises(ConfigError, match="at least one"):
        SimulatedDrives(0)
    with pytest.raises(IndexError):
        drive[200]
