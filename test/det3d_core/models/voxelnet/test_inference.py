import json
import shutil

import numpy as np
import pytest
from support import voxelnets
from support.voxelnets import SHAPES, assert_recovers, cars_in_reach, random_network, save

from det3d_core import load_detector
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.detections import read_detections
from det3d_core.models.voxelnet.inference import VoxelNetDetector, VoxelNetSettings
from det3d_core.models.voxelnet.inputs import random_points
from det3d_core.runtime.pytorch import TorchBackend
from det3d_core.runtime.saved_model import SavedModel


@pytest.fixture(scope="module")
def model(data, tmp_path_factory):
    return voxelnets.overfitted(data, tmp_path_factory.getbasetemp())


@pytest.fixture(scope="module")
def frame(data, tmp_path_factory):
    return next(cars_in_reach(data, tmp_path_factory.getbasetemp()))


@pytest.mark.parametrize(
    "mount",
    [
        {"translation": (0, 0, 1.73)},
        {"translation": (0, 0, -1.3)},
        {"pitch": 0.09},
        {"roll": -0.09},
    ],
)
def test_other_mounts_give_the_same_objects_in_the_inputs_frame(model, frame, mount):
    moved = Transform.from_euler(**mount)
    cloud, cars = (part.transformed(moved) for part in frame)
    assert_recovers(load_detector(model)(cloud, 0.3), cars, iou=0.6)


def test_without_levelling_another_height_loses_them(model, frame):
    raised = frame[0].transformed(Transform.from_euler(translation=(0, 0, 3)))
    assert len(load_detector(model, settings={"level": False})(raised, 0.3)) < len(frame[1])


def test_other_axes_are_a_setting(model, frame):
    cloud, cars = (part.transformed(Transform.from_euler(yaw=np.pi / 2)) for part in frame)
    assert_recovers(load_detector(model, settings={"forward_yaw": np.pi / 2})(cloud, 0.3), cars)


@pytest.mark.parametrize("flags", [[], ["--set", "detector.forward_yaw=1.5708"]])
def test_nuscenes_files_tell_their_axes(det3d, model, frame, tmp_path, flags):
    cloud, cars = (part.transformed(Transform.from_euler(yaw=np.pi / 2)) for part in frame)
    scan = tmp_path / "n015-2018-07-24__LIDAR_TOP__1532402927647951.pcd.bin"
    np.pad(cloud.xyz, ((0, 0), (0, 2))).astype("<f4").tofile(scan)
    det3d("detect", scan, "--model", model, "--out", tmp_path, "--min-score", 0.3, *flags)
    (found,) = read_detections(tmp_path / "detections.jsonl")
    assert_recovers(found.boxes, cars)


@pytest.mark.parametrize(
    ("notes", "guessed", "is_turned"),
    [
        ({"trained_on": "KITTI"}, True, True),
        ({"trained_on": "model-labelled by default"}, True, False),
        ({"trained_on": "model-labelled by default"}, False, True),
        ({"trained_on": "nuscenes"}, False, False),
        ({"trained_on": "nuscenes", "forward_yaw": 1.57}, False, True),
    ],
)
def test_a_model_that_learnt_the_sensors_own_axes_is_not_turned(
    model, frame, tmp_path, notes, guessed, is_turned
):
    folder = shutil.copytree(SavedModel.open(model).folder, tmp_path / "model")
    manifest = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(manifest | {"notes": notes}))
    cloud, cars = (
        part.transformed(Transform.from_euler(yaw=is_turned * np.pi / 2)) for part in frame
    )
    given = Frame("scan", cloud, forward_yaw=np.pi / 2, heading_is_guessed=guessed)
    assert_recovers(load_detector(folder).predict(given, 0.3).boxes, cars)


def test_invalid_points_change_nothing(model, frame):
    detector, xyz = load_detector(model), frame[0].xyz
    dirty = np.insert(xyz, [5, 99, 700], [(np.nan, 0, 0), (0, 0, 0), (1, np.inf, 2)], axis=0)
    np.testing.assert_array_equal(detector(dirty).geometry, detector(xyz).geometry)


def test_clouds_without_objects_give_no_boxes(model):
    detector = load_detector(model)
    ground = np.random.default_rng(0).uniform((0, -12, -1.72), (25, 12, -1.7), (9000, 3))
    for points in ([], [(5, 0, -1)], ground + 1000, ground, [(1e30, -1e30, 1e30)]):
        assert len(detector(points, 0.5)) == 0


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_a_bounded_number_of_finite_boxes_at_score_zero(shape, tmp_path):
    network = random_network(shape)
    detector = load_detector(save(network, tmp_path))
    detector.warm_up()
    boxes = detector(random_points(network.config, 500), min_score=0)
    assert 0 < len(boxes) <= network.config.selection.max_boxes
    assert np.isfinite(boxes.geometry).all()
    assert np.isfinite(boxes.velocities).all() == detector.gives_velocity


def test_a_nuscenes_model_gets_its_own_axes_height_intensity_and_lags(caplog):
    network = random_network("multi_head")
    trained = {"forward_yaw": np.pi / 2, "ground_z": -1.84, "intensity_max": 255, "sweeps": 10}
    config = network.config.updated({f"input.{key}": value for key, value in trained.items()})
    detector = VoxelNetDetector(config, TorchBackend(network), VoxelNetSettings())
    floor = np.random.default_rng(0).uniform((-20, -20, 0), (20, 20, 0), (5000, 3))
    xyz = np.vstack([floor, (10, 0, 1)])
    fields = {"intensity": np.full(len(xyz), 0.2), "lag": np.append(floor[:, 2], 0.05)}
    points, _ = detector.prepare(PointCloud(xyz, fields))
    np.testing.assert_allclose(points[-1], (0, 10, -0.84, 51, 0.05), atol=0.01)
    assert detector.sweeps == 10

    detector(xyz), detector(xyz)
    assert caplog.text.count("no intensity") == 1
