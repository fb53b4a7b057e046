import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import safetensors.numpy
from support.published import published

from det3d_core.cloud.ground import estimate_ground
from det3d_core.datasets.opening import open_dataset
from det3d_core.errors import ModelError
from det3d_core.evaluation.frames import labelled_frames
from det3d_core.evaluation.kitti import score_detections
from det3d_core.evaluation.plain import PlainConfig, score_plain
from det3d_core.geometry.containment import count_points
from det3d_core.geometry.overlap import bev_iou
from det3d_core.geometry.transform import Transform
from det3d_core.models.loading import load_detector
from det3d_core.models.scout.pillars import describe_pillars, sort_into_grid, thin
from det3d_core.models.scout.stages import EngineVoter, GraphVoter
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.sim.drive import SimConfig, SimulatedDrives


@pytest.fixture(scope="module")
def detector():
    return load_detector("default", device="cpu")


@pytest.fixture(scope="module")
def street():
    return SimulatedDrives(1, SimConfig(seed=7, drive_length=1))[0]


def floor(count=20_000):
    return np.random.default_rng(0).uniform((-30, -30, -1.72), (30, 30, -1.68), (count, 3))


def share_found(sample, boxes, label="car"):
    """The share of well-seen objects that a box of their class covers."""
    truths = sample.boxes[sample.boxes.labels == label]
    truths = truths[count_points(sample.cloud.xyz, truths.geometry) >= 40]
    assert len(truths) >= 2
    overlaps = bev_iou(truths.geometry, boxes[boxes.labels == label].geometry)
    return (overlaps.max(axis=1, initial=0) > (0.5 if label == "car" else 0.25)).mean()


def test_it_finds_the_cars_and_people_of_a_street_and_little_else(detector, street):
    boxes = detector(street.cloud)
    assert share_found(street, boxes) > 0.85
    assert share_found(street, boxes, "pedestrian") > 0.7
    assert (bev_iou(boxes.geometry, street.boxes.geometry).max(axis=1) > 0.1).mean() > 0.8


@pytest.mark.parametrize(
    ("sensor", "height", "pitch"), [("spin16", 0.3, 0), ("spin32", 3, 8), ("solid_state", 1, 3)]
)
def test_it_needs_no_tuning_for_another_sensor_or_mount(detector, sensor, height, pitch):
    config = SimConfig(seed=7, drive_length=1, sensor=sensor, height=height, pitch=pitch)
    sample = SimulatedDrives(1, config)[0]
    assert share_found(sample, detector(sample.cloud)) >= 0.7


def test_boxes_come_back_in_a_moved_clouds_frame(detector, street):
    base_from_lidar = Transform.from_euler(0.05, -0.07, 2.0, (1.0, 0, 1.8))
    boxes = detector(street.cloud.transformed(base_from_lidar))
    assert share_found(street, boxes.transformed(base_from_lidar.inverse())) > 0.85


def test_invalid_points_and_intensity_change_nothing(detector, street):
    clean = detector(street.cloud.xyz)
    dirty = np.insert(street.cloud.xyz, [0, 99, 5000], [[np.nan] * 3, [0] * 3, [np.inf, 1, 1]], 0)
    bright = np.column_stack([dirty, np.linspace(0, 5000, len(dirty), dtype=np.float32)])
    assert len(clean) > 10
    np.testing.assert_array_equal(detector(bright).geometry, clean.geometry)


@pytest.mark.parametrize(
    "points",
    [np.empty((0, 3)), [(5.0, 1, -1)], floor() + np.array([1000, 0, 0]), floor()],
    ids=["none", "one", "far away", "ground only"],
)
def test_a_cloud_without_objects_gives_no_boxes(detector, points):
    assert len(detector(points)) == 0


@pytest.mark.parametrize(
    "shape",
    [
        [(8, 0, -1), (8.1, 0.3, -0.7), (8, 0.5, -0.5)],
        np.linspace((5, 2, -1), (9, 2, -1), 200),
        np.random.default_rng(0).uniform((6, -1, -1.5), (10, 1, 0), (10_000, 3)),
        np.tile((7.0, 7, -1), (10_000, 1)),
    ],
    ids=["three points", "a line", "a dense block", "one point repeated"],
)
def test_degenerate_clusters_give_finite_boxes(detector, shape):
    boxes = detector(np.vstack([floor(), shape]), 0)
    assert np.isfinite(boxes.geometry).all()
    assert (boxes.sizes > 0).all()


def test_the_unknown_option_adds_obstacles_and_keeps_the_networks_boxes(detector):
    config = SimConfig(seed=7, scene="yard", drive_length=1)
    cloud = SimulatedDrives(1, config)[0].cloud
    both = load_detector("default", device="cpu", settings={"unknown": True})(cloud)
    known, unknown = both[both.labels != "unknown"], both[both.labels == "unknown"]
    np.testing.assert_array_equal(known.geometry, detector(cloud).geometry)
    assert len(unknown)
    assert bev_iou(unknown.geometry, known.geometry).max() < 0.3


def changed_default(folder, **config):
    shutil.copytree(SavedModel.open("default").folder, folder)
    manifest = json.loads((folder / "model.json").read_text())
    manifest["config"] |= config
    (folder / "model.json").write_text(json.dumps(manifest))
    return load_detector(folder, device="cpu")


def test_calibration_maps_the_scores_of_its_class_and_sets_its_threshold(street, tmp_path):
    plain = changed_default(tmp_path / "plain", calibration={})
    line = {"slope": 2, "offset": -1, "threshold": 0.7}
    tuned = changed_default(tmp_path / "tuned", calibration={"car": line})
    raw, mapped = (model(street.cloud, 0) for model in (plain, tuned))
    odds = [boxes.scores / (1 - boxes.scores) for boxes in (raw, mapped)]
    cars = [boxes.labels == "car" for boxes in (raw, mapped)]
    np.testing.assert_allclose(odds[1][cars[1]], odds[0][cars[0]] ** 2 / np.e, rtol=1e-4)
    np.testing.assert_array_equal(odds[1][~cars[1]], odds[0][~cars[0]])
    expected = mapped.scores >= np.where(cars[1], 0.7, 0.4)
    assert expected.sum() < (mapped.scores >= 0.4).sum()
    np.testing.assert_array_equal(tuned(street.cloud).geometry, mapped.geometry[expected])


def test_the_trim_takes_only_what_faces_away_from_the_sensor(street, tmp_path):
    whole, cut = (
        changed_default(tmp_path / name, trim=trim)(street.cloud)
        for name, trim in (("whole", [0, 0]), ("cut", [0.4, 0.2]))
    )
    cars = whole.labels == "car"
    np.testing.assert_array_equal(cut.geometry[~cars], whole.geometry[~cars])
    assert (cut.sizes[cars, :2] < whole.sizes[cars, :2] - 0.01).all()
    nearest = [np.linalg.norm(b[cars].corners()[..., :2], axis=2).min(axis=1) for b in (whole, cut)]
    np.testing.assert_allclose(*nearest, atol=0.02)


def test_it_finds_cars_beyond_80_m(detector):
    config = SimConfig(seed=7, scene="country", sensor="spin128", drive_length=1)
    found = 0
    for sample in SimulatedDrives(3, config):
        far = sample.boxes[np.hypot(*sample.boxes.centers[:, :2].T) > 80]
        overlaps = bev_iou(far.geometry, detector(sample.cloud).geometry)
        found += np.count_nonzero(overlaps.max(axis=1, initial=0) > 0.4)
    assert found >= 2


def test_priors_change_labels_and_nothing_else(street, tmp_path):
    plain, biased = (
        changed_default(tmp_path / name, calibration={}, priors=priors)(street.cloud)
        for name, priors in (("plain", {}), ("biased", {"truck": 1e12}))
    )
    np.testing.assert_array_equal(biased.scores, plain.scores)
    assert set(biased.labels[plain.labels == "car"]) == {"truck"}


def test_people_are_found_indoors_and_furniture_is_no_vehicle(detector):
    config = SimConfig(seed=7, scene="indoor", sensor="spin16", height=0.6, drive_length=1)
    samples = list(SimulatedDrives(6, config))
    found = [detector(sample.cloud) for sample in samples]
    overlaps = [bev_iou(b.geometry, s.boxes.geometry) for b, s in zip(found, samples, strict=True)]
    matched = np.concatenate([overlap.max(axis=1, initial=0) > 0.1 for overlap in overlaps])
    labels = np.concatenate([boxes.labels for boxes in found])
    assert np.sum(matched & (labels == "pedestrian")) >= 5
    assert np.sum(~matched & (labels != "pedestrian")) == 0


def test_the_graph_for_gpus_agrees_with_the_cpu_engine(street):
    saved = SavedModel.open("default")
    pillars = describe_pillars(sort_into_grid(thin(estimate_ground(street.cloud.xyz))))
    for ours, theirs in zip(
        EngineVoter(saved)(pillars), GraphVoter(saved, "cpu")(pillars), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_the_shipped_model_is_small_and_saw_no_real_scan():
    saved = SavedModel.open("default")
    assert sum(file.stat().st_size for file in saved.folder.iterdir()) < 10e6
    runs = [*saved.notes["earlier_runs"], saved.notes["recipe"]]
    assert {run["source"] for run in runs} == {"simulation"}
    assert runs[0]["init"] is None


def test_a_misshapen_weight_is_named(tmp_path):
    saved = SavedModel.open("default")
    folder = shutil.copytree(saved.folder, tmp_path / "model")
    weights = saved.weights() | {"voter.layers.2.conv.weight": np.zeros((9, 4, 4), np.float32)}
    safetensors.numpy.save_file(weights, folder / "weights.safetensors")
    with pytest.raises(ModelError, match=r"voter\.layers\.2\.conv\.weight"):
        load_detector(folder, device="cpu")


def test_it_runs_without_pytorch_and_scipy_spatial():
    program = (
        "import det3d_core, json, sys; det3d_core.load_detector().warm_up();"
        "print(json.dumps(list(sys.modules)))"
    )
    modules = json.loads(subprocess.check_output([sys.executable, "-c", program]))
    assert "det3d_core.models.scout.inference" in modules
    assert not {"torch", "scipy.spatial", "embreex"} & set(modules)


def kitti_moderate(detector, dataset, move):
    """Return what gives a class's moderate AP40 in some metrics."""
    found = {
        sample.name: detector(sample.cloud.transformed(move), 0).transformed(move.inverse())
        for sample in dataset
    }
    figures = score_detections(dataset, found).figures
    return lambda name, *metrics: [figures[name][metric]["ap40"][1] for metric in metrics]


def test_it_reaches_its_published_figures_on_kitti(detector, data):
    ap = kitti_moderate(detector, open_dataset(data / "kitti_object", "val"), Transform())
    assert ap("car", "bev@0.5", "3d@0.5") == published("model-card", "89.7 | 89.5")
    assert ap("car", "bev@0.7", "3d@0.7") == published("model-card", "85.3 | 78.4")
    # One of these few labels is worth 2.5.
    assert ap("pedestrian", "bev@0.5", "3d@0.5") == published("model-card", "39.2 | 29.9", 2.5)
    assert ap("cyclist", "bev@0.5", "3d@0.5") == published("model-card", "16.5 | 16.5", 2.5)


def test_kitti_accuracy_holds_when_the_cloud_is_moved(detector, data):
    move = Transform.from_euler(0, np.radians(5), 1, (0, 0, 1.5))
    ap = kitti_moderate(detector, open_dataset(data / "kitti_object", "val"), move)
    # The card's own moves change a figure by up to 2.9.
    assert ap("car", "bev@0.5", "3d@0.7") == published("model-card", "89.7 | 78.4", 2.9)


def test_it_reaches_its_published_figures_on_nuscenes(detector, data):
    dataset = open_dataset(data / "nuscenes_scene")
    found = {sample.name: detector(sample.cloud, 0) for sample in dataset}
    frames = labelled_frames(dataset, found)
    rows = {
        "car": "98.0 | 88.6 | 76.0",
        "pedestrian": "89.0 | 83.7 | 83.7",
        "truck": "97.4 | 82.1 | 60.3",
    }
    configs = [
        PlainConfig(max_range=far, min_points=5, classes=tuple(rows)) for far in (20, 40, 60)
    ]
    by_range = [score_plain(frames, config).figures["classes"] for config in configs]
    for name, row in rows.items():
        assert [figures[name]["ap"] for figures in by_range] == published("model-card", row), name
