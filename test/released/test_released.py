"""Files that a release wrote open in every later one, and mean the same.

Each folder holds one release's files, made from a generated drive past three vehicles. Never
rewrite them: a release that changes a format adds a folder of its own.
"""

from pathlib import Path

import numpy as np
import pytest

from det3d_core import load_detector, load_segmenter
from det3d_core.config import read_changes
from det3d_core.datasets.opening import open_dataset
from det3d_core.io.detections import read_detections
from det3d_core.pipeline.detection import load_pipeline
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.training.recipes import build_task, load_recipe

FIRST = Path(__file__).parent / "0.1.0"
START = 1_700_000_000 * 10**9


def test_the_data_set():
    dataset = open_dataset(FIRST / "dataset", "val", sweeps=2)
    assert (dataset.provenance, dataset.classes) == ("generated", ("pallet_truck",))
    assert open_dataset(FIRST / "dataset", "train").names == ["000000", "000001"]
    (sample,) = dataset
    assert (sample.name, sample.sequence, sample.frame_id) == ("000002", "yard", "top")
    assert sample.stamp_ns == START + 400_000_000
    assert [sweep.lag for sweep in sample.sweeps] == pytest.approx([0.2, 0.4])
    assert sample.ego_from_cloud.translation.tolist() == [1, 0, 2]

    boxes = sample.boxes
    in_world = boxes.transformed(sample.world_from_cloud).geometry
    np.testing.assert_allclose(in_world[0], [9, 4.5, 0.75, 4.2, 1.8, 1.5, 0.3], atol=1e-4)
    assert (boxes.scores.tolist(), boxes.track_ids.tolist()) == ([1, 0.75, 0.5], [0, 1, 2])
    assert [(box.attribute, box.velocity) for box in boxes][::2] == [
        ("parked", (0, 0, 0)),
        (None, None),
    ]

    names = np.array(dataset.point_classes)[sample.point_labels]
    assert names.tolist() == ["ground"] * 500 + ["vehicle"] * 450
    np.testing.assert_allclose(sample.cloud.xyz[:500, 2], -1.72, atol=0.011)
    assert 250 < sample.cloud.intensity.max() <= 255

    view = sample.views["front"]
    assert view.stamp_ns == sample.stamp_ns + 5_000_000
    np.testing.assert_array_equal(view.pixels(), np.full((12, 16, 3), 2))
    assert view.camera.intrinsics.tolist() == [[10, 0, 8], [0, 10, 6], [0, 0, 1]]
    assert view.camera.camera_from_lidar.rotation.tolist() == [[0, -1, 0], [0, 0, -1], [1, 0, 0]]
    assert view.camera.distortion[:2] == (-0.1, 0.01)


def test_the_detections():
    frames = list(read_detections(FIRST))
    assert [frame.frame for frame in frames] == ["000000", "000001", "000002"]
    assert (frames[1].stamp_ns, frames[1].frame_id) == (START + 200_000_000, "top")
    box, *_ = frames[1].boxes
    assert (box.label, box.track_id, box.velocity) == ("pallet_truck", 1, (0, 0, 0))
    assert (box.score, *box.center, *box.size, box.yaw) == pytest.approx(
        (0.85437, 8.7242, 4.6, -1.003, 4.1563, 1.7877, 1.49, 0.293374)
    )


def test_the_settings():
    config = load_pipeline(FIRST / "model", settings=read_changes(FIRST / "settings.yaml")).config
    assert (config.min_score, config.max_range, config.track) == (0.3, 40, True)
    assert (config.tracker.confirm_hits, config.filter.crop) == (1, (-5, -12, -3, 25, 12, 2))


@pytest.mark.parametrize("model", ["model", "exported"])
def test_the_model_finds_what_it_found(model):
    settings = read_changes(FIRST / "settings.yaml") | {"track": False}
    pipeline = load_pipeline(FIRST / model, device="cpu", settings=settings)
    # The first frame, whose boxes no tracker has smoothed.
    found = pipeline.process(open_dataset(FIRST / "dataset")[0]).boxes
    stored = next(read_detections(FIRST)).boxes
    assert found.labels.tolist() == ["pallet_truck"] * 3
    np.testing.assert_allclose(found.geometry, stored.geometry, atol=1e-3)
    np.testing.assert_allclose(found.scores, stored.scores, atol=1e-3)


def test_the_recipe_builds_the_network_that_it_trained():
    recipe = load_recipe(str(FIRST / "recipe.yaml"), FIRST / "dataset")
    assert (recipe.train.steps, recipe.train.learning_rate) == (200, 0.02)
    assert recipe.model.head.anchors["pallet_truck"].size == (4.2, 1.8, 1.5)
    task, saved = build_task(recipe, FIRST / "dataset"), SavedModel.open(FIRST / "model")
    task.start_from(saved)
    for name, value in saved.weights().items():
        np.testing.assert_array_equal(task.network.state_dict()[name], value, err_msg=name)


def test_a_model_like_the_shipped_one_finds_what_it_found():
    boxes = load_detector(FIRST / "scout", device="cpu")(open_dataset(FIRST / "dataset")[0].cloud)
    assert boxes.labels.tolist() == ["pallet_truck"] * 3
    expected = [
        (8.543, 4.651, -0.992, 3.821, 1.744, 1.476, 0.632),
        (17.022, 3.647, -0.997, 3.837, 1.763, 1.488, 0.094),
        (12.201, -4.023, -1.005, 3.831, 1.763, 1.484, -0.176),
    ]
    np.testing.assert_allclose(boxes.geometry, expected, atol=0.01)
    np.testing.assert_allclose(boxes.scores, [0.734, 0.719, 0.711], atol=0.002)


@pytest.mark.parametrize(("model", "right"), [("minkunet", 950), ("polarnet", 903)])
def test_a_segmenter_labels_what_it_labelled(model, right):
    sample = open_dataset(FIRST / "dataset")[0]
    segmenter = load_segmenter(FIRST / model, device="cpu")
    assert segmenter.classes == ("unlabelled", "ground", "vehicle")
    assert np.sum(segmenter(sample.cloud) == sample.point_labels) == right
