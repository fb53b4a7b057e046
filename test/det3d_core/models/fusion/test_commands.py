"""`--model fusion` from the command line, with the real LiDAR and 2D detectors."""

from dataclasses import replace

import numpy as np
import pytest
from support.bags import START, STEP, cloud_message, make, record
from support.fusion import CAMERA, SIZE, at, cloud_of, seen, thing

from det3d_core import load_model
from det3d_core.datasets.opening import open_dataset
from det3d_core.errors import ModelError
from det3d_core.io.detections import read_detections
from det3d_core.io.messages.detections_2d import encode_detections_2d
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.image import encode_camera
from det3d_core.io.messages.tf import tf_message
from det3d_core.models.loading import find_model

CAR, DOG = thing("car", 14, 5), thing("dog", 9, -2)
FUSION = "--model", "fusion", "--set", "detector.lidar=geometric"


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """Six clouds, and late 2D boxes with class numbers for every other one. It has no images."""
    mount = [("lidar", "eye", CAMERA.camera_from_lidar.inverse())]
    messages, cloud = [("/tf_static", START, tf_message(make, 0, mount))], cloud_of([CAR, DOG])
    for step, stamp in enumerate(range(START, START + 6 * STEP, STEP)):
        stamped, boxes = (
            header(make, stamp, "eye"),
            seen([replace(CAR, label="0"), replace(DOG, label="1")]),
        )
        messages.append(("/points", stamp, cloud_message(stamp, cloud)))
        messages.append(("/eye/camera_info", stamp, encode_camera(make, stamped, CAMERA, SIZE)))
        if step % 2 == 0:
            messages.append(("/yolo", stamp + 7 * STEP, encode_detections_2d(make, stamped, boxes)))
    return record(tmp_path_factory.mktemp("fusion") / "bag", sorted(messages, key=lambda m: m[1]))


def test_detect_uses_a_bags_2d_boxes_in_every_frame(det3d, bag, tmp_path):
    outcome = det3d(
        "detect", bag, "--out", tmp_path, *FUSION, "--set", "detection_classes=[car,dog]"
    )
    assert outcome.status == 0, outcome.err
    assert [at(result.boxes, DOG).label for result in read_detections(tmp_path)] == ["dog"] * 6


def test_convert_prelabels_with_the_cameras_classes(det3d, bag, tmp_path):
    outcome = det3d(
        "convert", bag, tmp_path / "set", *FUSION, "--set", "detection_classes=[car,dog]"
    )
    assert outcome.status == 0, outcome.err
    dataset = open_dataset(tmp_path / "set")
    assert dataset.provenance == "model-labelled by fusion"
    assert [sorted(sample.boxes.labels) for sample in dataset] == [["car", "dog"]] * 6


def test_only_a_model_of_both_inputs_is_taken_for_both():
    assert find_model("default", "boxes", ("points", "images")).architecture.name == "fusion"
    with pytest.raises(ModelError, match="not boxes from points and images"):
        find_model("geometric", "boxes", ("points", "images"))


def test_the_built_in_detector_confirms_real_cars_and_leaves_the_rear_alone(data):
    sample = open_dataset(data / "pandaset", "pandar64")[0]
    alone = load_model("default").predict(sample, 0).boxes
    fused = load_model("fusion", settings={"image.size": 480}).predict(sample, 0).boxes
    (camera,) = sample.cameras.values()
    pixels, depths = camera.project(sample.boxes.centers)
    shown = (depths > 0) & (depths < 30) & (pixels[:, 0] > 0) & (pixels[:, 0] < camera.size[0])
    cars = sample.boxes[shown & (sample.boxes.labels == "car")]

    def best(boxes):
        return np.array(
            [max(b.score for b in boxes if np.allclose(b.center, c.center, atol=1.5)) for c in cars]
        )

    assert np.median(1 - best(fused)) < np.median(1 - best(alone)) / 5
    rear = [boxes[camera.project(boxes.centers)[1] < -8] for boxes in (alone, fused)]
    assert len(rear[0]) > 5
    assert list(rear[0]) == list(rear[1])
