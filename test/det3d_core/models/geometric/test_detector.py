import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import support.blocks
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.blocks import block, car, person, rider, scan
from support.published import published

from det3d_core.cloud.ground import estimate_ground
from det3d_core.datasets.opening import open_dataset
from det3d_core.evaluation.frames import labelled_frames
from det3d_core.evaluation.kitti import score_detections
from det3d_core.evaluation.plain import PlainConfig, score_plain
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.overlap import bev_iou
from det3d_core.geometry.transform import Transform
from det3d_core.models.geometric import GeometricConfig, GeometricDetector

detect = GeometricDetector()

TRUCK = block(-12, -17, 7, 2.4, 3.2, yaw=0.1, bottom=0.3)
STREET = car(12, 5, 0.3) + car(-14, 0) + car(0, -9) + person(-6, -4) + rider(-8, 4, 0.3) + TRUCK
TRUTH = Boxes(
    [
        (12, 5, 0.75, 4.2, 1.8, 1.5, 0.3),
        (-14, 0, 0.75, 4.2, 1.8, 1.5, 0),
        (0, -9, 0.75, 4.2, 1.8, 1.5, 0),
        (-6, -4, 0.87, 0.6, 0.7, 1.75, 0),
        (-8, 4, 0.87, 1.75, 0.6, 1.75, 0.3),
        (-12, -17, 1.6, 7, 2.4, 3.2, 0.1),
    ],
    ["car", "car", "car", "pedestrian", "cyclist", "truck"],
)


@pytest.fixture(scope="module")
def street():
    return scan(STREET)[0]


@pytest.fixture(scope="module")
def real_scan(data):
    path = min(data.glob("kitti_raw/*/*/velodyne_points/data/*.bin"))
    return np.fromfile(path, np.float32).reshape(-1, 4)


def assert_matches(boxes, truth, least_iou=0.65):
    assert len(boxes) == len(truth)
    overlaps = bev_iou(truth.geometry, boxes.geometry)
    match = boxes[overlaps.argmax(axis=1)]
    assert match.labels.tolist() == truth.labels.tolist()
    assert overlaps.max(axis=1).min() > least_iou
    assert match.centers[:, 2] == pytest.approx(truth.centers[:, 2], abs=0.3)


def assert_identical(a, b):
    assert len(a) > 0
    assert list(a) == list(b)


def named(boxes):
    return boxes[boxes.labels != "unknown"]


@pytest.mark.parametrize(
    "mounting",
    [
        {"height": 0.3},
        {"height": 1.0},
        {"height": 1.8},
        {"height": 3.0},
        {"roll": 0.1, "pitch": 0.15},
        {"pitch": 0.35, "view": (-45, 45), "beams": 128},
        {"beams": 16, "view": (-15, 15)},
        {"beams": 32, "view": (-30, 10)},
    ],
    ids=str,
)
def test_any_mounting_gives_the_same_objects(mounting):
    points, world_from_sensor = scan(STREET, **mounting)
    assert_matches(detect(points).transformed(world_from_sensor), TRUTH)


@pytest.mark.parametrize("origin_height", [0.0, 0.33], ids=["road", "axle"])
def test_a_cloud_in_base_link_gives_the_same_objects(street, origin_height):
    base_from_sensor = Transform(translation=np.array([1.0, 0, 1.8 - origin_height]))
    world_from_base = Transform(translation=np.array([-1.0, 0, origin_height]))
    assert_matches(detect(base_from_sensor.apply(street)).transformed(world_from_base), TRUTH)


@pytest.mark.parametrize(
    "moved",
    [(0, 0, 1.0, (0, 0, 0)), (0.15, -0.3, 0, (0, 0, 0)), (0, 0, 0, (0.8, 0, 1.73))],
    ids=["turned", "tilted", "base_link"],
)
def test_a_real_scans_sure_objects_survive_a_change_of_frame(real_scan, moved):
    moved_from_sensor = Transform.from_euler(*moved)
    sure = detect(real_scan, min_score=0.7)
    again = detect(moved_from_sensor.apply(real_scan[:, :3]))
    again = again.transformed(moved_from_sensor.inverse())
    assert len(sure) >= 5
    assert_matches(again[bev_iou(sure.geometry, again.geometry).argmax(axis=1)], sure, 0.5)


def test_invalid_points_change_nothing(street):
    junk = [(np.nan, 0, 0), (np.inf, 1, 1), (0, 0, 0), (2, 2, -np.inf)] * 500
    dirty = np.insert(street, np.arange(len(junk)) * 7, junk, axis=0)
    assert_identical(detect(dirty), detect(street))


@pytest.mark.parametrize("scale", [1, 255, 5000])
def test_intensity_changes_nothing(street, scale):
    intensity = np.random.default_rng(0).uniform(0, scale, len(street))
    assert_identical(detect(np.column_stack([street, intensity])), detect(street))


@pytest.mark.parametrize("case", ["empty", "one point", "far away", "ground only"])
def test_nothing_to_see_gives_no_boxes(street, case):
    clouds = {
        "empty": street[:0],
        "one point": street[:1],
        "far away": street + np.array([1000, 0, 0]),
        "ground only": scan()[0],
    }
    assert len(detect(clouds[case], min_score=0)) == 0


def test_a_car_seen_from_behind_grows_away_from_the_sensor_and_stays_steady():
    for x in np.linspace(15, 30, 6):
        truth = Boxes([(x, 0.2, 0.75, 4.2, 1.8, 1.5, 0)], ["car"])
        boxes = detect(scan(block(x, 0.2, 4.2, 1.8, 1.5, bottom=0.2), height=1.0)[0])
        assert_matches(boxes.transformed(Transform(translation=np.array([0, 0, 1]))), truth, 0.8)


def test_a_half_hidden_car_grows_behind_what_hides_it():
    points, world_from_sensor = scan(car(15, 0, np.pi / 2) + block(8, -2.3, 0.3, 4, 5))
    boxes = named(detect(points, min_score=0.15)).transformed(world_from_sensor)
    assert_matches(boxes, Boxes([(15, 0, 0.75, 4.2, 1.8, 1.5, np.pi / 2)], ["car"]))


def test_a_car_that_a_pole_cuts_in_two_gets_one_box():
    points, world_from_sensor = scan(car(20, 0, np.pi / 2) + block(8, 0, 0.25, 0.25, 5))
    boxes = detect(points).transformed(world_from_sensor)
    assert_matches(boxes, Boxes([(20, 0, 0.75, 4.2, 1.8, 1.5, np.pi / 2)], ["car"]), 0.8)


@pytest.mark.parametrize(
    ("blocks", "label"),
    [
        (block(11, -6, 4.4, 1.8, 1.5, yaw=0.2), "car"),
        (block(15, 7, 12, 2.5, 3.2, bottom=0.3), "bus"),
        (block(7, 2, 0.6, 0.6, 0.9), "unknown"),
    ],
)
def test_plain_blocks_are_named_by_their_size(blocks, label):
    assert detect(scan(blocks)[0]).labels.tolist() == [label]


@pytest.mark.parametrize(
    "blocks",
    [
        block(12, 0, 0.3, 4.2, 1.5),
        block(5, 8, 25, 1.0, 1.5),
        block(15, 0, 0.3, 10, 3.0),
        block(8, 3, 0.12, 0.12, 1.8),
        block(8, 3, 0.45, 0.45, 5.0),
        block(20, 0, 0.3, 30, 1.6) + block(10, 5.5, 0.3, 10, 6) + block(10, -5.5, 0.3, 10, 6),
    ],
    ids=["short wall", "hedge", "high wall", "pole", "trunk", "wall through a gap"],
)
def test_street_furniture_is_no_road_user(blocks):
    assert len(named(detect(scan(blocks)[0]))) == 0


def test_the_ego_vehicle_is_ignored_and_its_neighbours_are_not():
    points, _ = scan(car(0.3, 0) + car(0.5, 3.2) + person(1, -2.4), height=1.9, view=(-30, 10))
    assert sorted(detect(points).labels) == ["car", "pedestrian"]


def test_the_ego_rectangle_removes_a_trailer():
    points, _ = scan(block(-5, 0, 3, 1.6, 1.2))
    config = GeometricConfig().updated({"ego.back": 7, "ego.left": 1, "ego.right": 1})
    assert len(detect(points)) == 1
    assert len(GeometricDetector(config)(points, min_score=0)) == 0


@pytest.mark.parametrize(
    "cluster",
    [
        [(8, 0, -1.2), (8.1, 0.1, -1.0), (8, 0.2, -0.8)],
        [(8 + t, t, -1.0) for t in np.linspace(0, 2, 30)],
        [(8, 0, z) for z in np.linspace(-1.4, 0, 20)],
        np.random.default_rng(0).uniform((8, 0, -1.5), (12, 1.8, -0.3), (10_000, 3)),
    ],
    ids=["3 points", "collinear", "upright line", "10,000 points"],
)
def test_degenerate_clusters_give_one_finite_steady_box(cluster):
    detector = GeometricDetector(GeometricConfig(min_points=3))
    points = np.vstack([scan()[0], cluster])
    (box,), (nudged,) = detector(points, min_score=0), detector(points + 0.002, min_score=0)
    assert np.isfinite([*box.center, *box.size, box.yaw]).all()
    assert min(box.size) > 0
    assert (*nudged.center, *nudged.size) == pytest.approx((*box.center, *box.size), abs=0.1)


@given(arrays(np.float32, st.tuples(st.integers(0, 80), st.just(3)), elements=st.floats(width=32)))
def test_any_numbers_give_finite_boxes(points):
    with np.errstate(invalid="ignore"):
        clouds = points, points % 3
    for cloud in clouds:
        boxes = detect(cloud, min_score=0)
        assert np.isfinite(boxes.geometry).all()
        assert (boxes.sizes > 0).all()
        assert ((boxes.scores > 0) & (boxes.scores <= 1)).all()


def test_a_threshold_only_removes_boxes(real_scan):
    everything = detect(real_scan, min_score=0)
    assert_identical(detect(real_scan, min_score=0.3), everything[everything.scores >= 0.3])


def test_unknown_obstacles_leave_out_what_is_known():
    points, _ = scan(person(6, 3) + block(7, -2, 0.6, 0.6, 0.9), pitch=0.1)
    ground, known = estimate_ground(points), named(detect(points))
    assert len(detect.unknown_obstacles(ground, Boxes(), 0.3)) == 2
    (box,) = detect.unknown_obstacles(ground, known, 0.3)
    assert (box.label, box.center[1]) == ("unknown", pytest.approx(-2, abs=0.1))


def test_it_reaches_its_published_figures_on_kitti(data):
    dataset = open_dataset(data / "kitti_object", "val")
    found = {sample.name: detect(sample.cloud, min_score=0) for sample in dataset}
    cars = score_detections(dataset, found).figures["car"]
    assert cars["bev@0.5"]["ap40"] == published("geometric", "98.2 | 87.6 | 80.0")
    assert cars["3d@0.5"]["ap40"] == published("geometric", "98.2 | 85.7 | 79.6")
    assert cars["bev@0.7"]["ap40"] == published("geometric", "79.8 | 68.3 | 63.5")
    assert cars["3d@0.7"]["ap40"] == published("geometric", "62.0 | 53.3 | 50.3")


def test_it_reaches_its_published_figures_on_nuscenes(data):
    dataset = open_dataset(data / "nuscenes_scene")
    found = {sample.name: detect(sample.cloud, min_score=0) for sample in dataset}
    rows = {"car": "77.4", "truck": "47.0", "pedestrian": "49.0"}
    config = PlainConfig(max_range=40, min_points=5, classes=tuple(rows))
    figures = score_plain(labelled_frames(dataset, found), config).figures["classes"]
    for name, row in rows.items():
        assert [figures[name]["ap"]] == published("geometric", row), name


def test_warming_up_leaves_nothing_to_compile():
    script = """
from support.blocks import car, person, scan
from det3d_core.models.geometric import GeometricDetector
import gc, numba

def signatures():
    kernels = [k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher)]
    return {(k.__name__, s) for k in kernels for s in k.signatures}

detect = GeometricDetector()
detect.warm_up()
before = signatures()
for points in (scan(car(9, 3) + person(5, -2))[0], scan(person(5, -2))[0], scan()[0], [(1, 2, 3)]):
    detect(points)
assert signatures() == before, signatures() - before
"""
    folder = str(Path(support.blocks.__file__).parents[1])
    prelude = f"import sys, det3d_core; sys.path.append({folder!r})"
    subprocess.run([sys.executable, "-c", prelude + script], check=True)
