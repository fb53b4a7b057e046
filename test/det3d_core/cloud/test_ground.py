import numpy as np
import pytest
from support.blocks import block, car, scan

from det3d_core.cloud.ground import GroundConfig, estimate_ground
from det3d_core.geometry.transform import Transform

STREET = car(10, 4) + car(-25, -3) + car(35, 2) + block(0, 12, 60, 0.4, 6) + block(0, -9, 9, 1, 3)


@pytest.mark.parametrize(
    "mounting",
    [
        {"height": 0.3},
        {"height": 3.0},
        {"pitch": 0.35},
        {"roll": 0.4, "pitch": -0.55},
        {"beams": 16, "view": (-15, 15)},
        {"beams": 16, "view": (-15, 15), "height": 0.4, "roll": 0.1},
        {"beams": 128, "view": (-45, 45), "columns": 512},
    ],
    ids=str,
)
def test_finds_height_and_tilt_and_every_points_height(mounting):
    points, world_from_sensor = scan(STREET, **mounting)
    truth = world_from_sensor.apply(points)[:, 2]
    ground = estimate_ground(points)
    assert ground.found
    assert ground.sensor_height == pytest.approx(world_from_sensor.translation[2], abs=0.03)
    assert ground.tilt == pytest.approx(np.arccos(world_from_sensor.rotation[2, 2]), abs=0.005)
    assert np.percentile(np.abs(ground.heights - truth), 97) < 0.1
    assert ground.mask[truth < 0.03].mean() > 0.99
    assert ground.mask[truth > 0.35].mean() < 0.01


def test_a_narrow_forward_view_is_enough():
    points, _ = scan(STREET, pitch=0.2)
    ground = estimate_ground(points[np.abs(points[:, 1]) < 0.5 * points[:, 0]])
    assert (ground.sensor_height, ground.tilt) == pytest.approx((1.8, 0.2), abs=0.02)


def test_indoors_the_floor_wins_over_ceiling_and_table():
    walls = [*block(4, 0, 0.1, 8, 3), *block(-4, 0, 0.1, 8, 3)]
    walls += [*block(0, 3, 8, 0.1, 3), *block(0, -3, 8, 0.1, 3)]
    furniture = block(0, 0, 8, 6, 2.6, bottom=2.5) + block(2, 1, 2, 2, 0.75, bottom=0.7)
    ground = estimate_ground(scan(walls + furniture, height=1.2, view=(-45, 45))[0])
    assert (ground.sensor_height, ground.tilt) == pytest.approx((1.2, 0), abs=0.04)


@pytest.mark.parametrize("grade", [0.08, -0.08])
def test_follows_a_hill_also_under_a_car(grade):
    points, _ = scan(car(25, 0))
    points[:, 2] += grade * np.maximum(points[:, 0] - 10, 0)
    places = np.array([(0.0, 0.0), (25.0, 0.0), (35.0, 10.0), (-20.0, 5.0)])
    expected = grade * np.maximum(places[:, 0] - 10, 0) - 1.8
    assert estimate_ground(points).elevation(places) == pytest.approx(expected, abs=0.2)


def test_elevation_is_in_the_tilted_clouds_frame():
    points, world_from_sensor = scan(STREET, roll=0.2, pitch=0.3)
    on_floor = world_from_sensor.inverse().apply(np.array([(10.0, 4, 0), (-25, -3, 0), (0, 0, 0)]))
    ground = estimate_ground(points)
    assert ground.elevation(on_floor[:, :2]) == pytest.approx(on_floor[:, 2], abs=0.08)
    assert np.abs(ground.level_elevation([(1e4, 0), (0, -500)])).max() < 0.3


def test_a_mirror_image_under_a_wet_road_is_neither_ground_nor_a_pit():
    points, _ = scan(car(8, 0))
    mirrored = points[points[:, 2] > -1.4][::3] * (1, 1, -1) - (0, 0, 3.6)
    ground = estimate_ground(np.vstack([points, mirrored]))
    assert np.abs(ground.heights[: len(points)] - (points[:, 2] + 1.8)).max() < 0.12
    assert not ground.mask[len(points) :][mirrored[:, 2] < -2.5].any()


def test_invalid_points_keep_their_places():
    points, _ = scan(STREET)
    points[:4] = [(np.nan, 1, 1), (1, np.inf, 1), (0, 0, 0), (1, 1, -np.inf)]
    ground = estimate_ground(points)
    assert np.isnan(ground.heights[:4]).all()
    assert not ground.mask[:4].any()
    assert np.isfinite(ground.heights[4:]).all()


@pytest.mark.parametrize(
    "points",
    [[], [(1, 2, 3)], [(x, 0, -1) for x in range(1, 30)], [(np.nan,) * 3], [(1e300, 0, 0)]],
    ids=["empty", "one", "line", "nan", "huge"],
)
def test_says_so_when_there_is_no_plane(points):
    ground = estimate_ground(points)
    assert not ground.found
    assert len(ground.mask) == len(points)
    assert np.isfinite(ground.elevation([(3, 4)])).all()


def test_a_real_scan_gives_the_same_ground_however_it_is_turned(data):
    path = data / "semantickitti/sequences/00/velodyne/000000.bin"
    points = np.fromfile(path, np.float32).reshape(-1, 4)[:, :3]
    ground = estimate_ground(points)
    assert np.array_equal(ground.heights, estimate_ground(points).heights)
    turned = estimate_ground(Transform.from_euler(0.2, 0.3, 2.0).apply(points))
    assert np.mean(turned.mask != ground.mask) < 0.01
    assert np.percentile(np.abs(turned.heights - ground.heights), 90) < 0.03


def test_a_roof_behind_a_wall_is_no_rising_ground():
    points, _ = scan(block(12, 0, 0.3, 30, 1.45) + block(27, 0, 4, 14, 1.2))
    steep = GroundConfig(max_hidden_slope=0.11)
    assert estimate_ground(points, steep).elevation([(27, 0)]) > -1.2
    assert estimate_ground(points).elevation([(27, 0)]) == pytest.approx(-1.8, abs=0.2)
