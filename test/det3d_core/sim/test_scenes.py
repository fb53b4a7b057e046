import numpy as np
import pytest

from det3d_core.geometry.containment import box_of_points
from det3d_core.geometry.overlap import bev_iou
from det3d_core.sim.drive import SimConfig, SimulatedDrives
from det3d_core.sim.variety import SCANS_PER_SCENE, VariedScans

pytest.importorskip("embreex")


def first_frame(**settings):
    return SimulatedDrives(1, SimConfig(drive_length=1, **settings))[0]


def share(sample, name):
    return np.mean(sample.point_labels == SimulatedDrives.point_classes.index(name))


def test_a_room_has_a_flat_floor_and_a_ceiling_that_a_dome_sensor_sees():
    sample = first_frame(scene="indoor", sensor="dome", height=0.4)
    x, y, z = sample.cloud.xyz.T
    assert len(z) > 15_000
    assert np.degrees(np.arctan2(z, np.hypot(x, y))).max() == pytest.approx(52, abs=0.1)
    floor = z[sample.point_labels == SimulatedDrives.point_classes.index("ground")]
    assert np.percentile(floor, [5, 95]) == pytest.approx(-0.4, abs=0.02)


def test_a_trail_has_growth_and_no_buildings():
    sample = first_frame(scene="trail", sensor="spin32")
    assert share(sample, "vegetation") > 0.05 > 2 * share(sample, "structure")


@pytest.mark.parametrize("scene", ["trail", "indoor"])
def test_nothing_stands_in_the_sensors_way(scene):
    config = SimConfig(scene=scene, sensor="spin16", height=0.8, rate=0.5, drive_length=8, speed=2)
    for sample in SimulatedDrives(8, config):
        x, y, z = np.abs(sample.cloud.xyz.T)
        assert not np.any((x < 1.5) & (y < 0.4) & (z < 0.3))


def test_clutter_adds_to_a_scene_and_keeps_out_of_its_boxes():
    plain, cluttered = (first_frame(sensor="spin32", clutter=amount) for amount in (0, 3))
    assert len(np.setdiff1d(cluttered.boxes.track_ids, plain.boxes.track_ids)) > 3
    assert share(cluttered, "pole") > share(plain, "pole")
    _, i, j = np.intersect1d(plain.boxes.track_ids, cluttered.boxes.track_ids, return_indices=True)
    assert len(i) > 10
    np.testing.assert_array_equal(plain.boxes.geometry[i], cluttered.boxes.geometry[j])
    vehicles = cluttered.boxes[cluttered.boxes.labels != "pedestrian"].geometry
    assert np.triu(bev_iou(vehicles, vehicles), 1).max() < 0.02
    poles = cluttered.cloud.xyz[cluttered.point_labels == VariedScans.point_classes.index("pole")]
    assert np.mean(box_of_points(poles, vehicles) >= 0) < 0.02


def test_varied_scans_hold_roads_trails_and_rooms():
    scans = VariedScans(8 * SCANS_PER_SCENE, seed=1)
    road, trail, room = (scans[scene * SCANS_PER_SCENE] for scene in (0, 3, 7))
    assert [sample.name for sample in (road, trail, room)] == ["000000", "000018", "000042"]
    assert len(road.boxes) > len(trail.boxes)
    assert share(trail, "structure") < 0.05 < 0.5 < share(room, "structure")
