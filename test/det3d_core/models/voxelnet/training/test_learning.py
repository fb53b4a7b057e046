import dataclasses

import numpy as np
import pytest
from support import voxelnets
from support.voxelnets import BY_HEART, assert_recovers, cars_in_reach, train, two_frames

from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.stored.writer import DatasetWriter
from det3d_core.errors import InputError, ModelError
from det3d_core.geometry.transform import Transform
from det3d_core.models.loading import load_detector
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.train import main
from det3d_core.training.history import History
from det3d_core.training.recipes import load_recipe

VELOCITY = (3.0, -1.0, 0.0)


@pytest.fixture(autouse=True)
def no_curves(monkeypatch):
    monkeypatch.setattr(History, "draw", lambda self: None)


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.getbasetemp()


@pytest.fixture(scope="module")
def own_data(data, root):
    """The same frames from a sensor 1 m higher, with velocities and another name for one car."""
    lower = Transform(translation=np.array([0, 0, -1.0]))
    samples = open_dataset(two_frames(data, root))
    with DatasetWriter(root / "own", provenance="test") as writer:
        for sample, (_, cars) in zip(samples, cars_in_reach(data, root), strict=True):
            labels = ["forklift", *cars.labels[1:]]
            boxes = dataclasses.replace(cars, labels=labels, velocities=[VELOCITY] * len(cars))
            cloud, boxes = sample.cloud.transformed(lower), boxes.transformed(lower)
            writer.add(dataclasses.replace(sample, cloud=cloud, boxes=boxes))
        writer.finish({"train": samples.names, "val": samples.names})
    return root / "own"


def test_pointpillars_recovers_the_boxes_of_real_frames(data, root):
    detector = load_detector(voxelnets.overfitted(data, root))
    for cloud, cars in cars_in_reach(data, root):
        assert_recovers(detector(cloud, 0.4), cars)


@pytest.mark.parametrize(
    ("recipe", "changes"),
    [
        ("second_small", {}),
        ("centerpoint_pillar_small", {"model.second_stage.channels": 32, "loss.proposals": 32}),
        ("centerpoint_voxel_small", {}),
        pytest.param("second_dynamic_small", {}, marks=pytest.mark.slow),
        pytest.param("sassd_small", {}, marks=pytest.mark.slow),
        pytest.param("free_anchor_small", {}, marks=pytest.mark.slow),
    ],
)
def test_the_other_models_do_too(data, root, tmp_path, recipe, changes):
    report = train(recipe, two_frames(data, root), tmp_path, BY_HEART | changes)
    assert report.scores["car bev@0.5 moderate AP40"] > 0
    detector = load_detector(tmp_path)
    for cloud, cars in cars_in_reach(data, root):
        assert_recovers(detector(cloud, 0.5), cars)


def test_the_multi_head_learns_a_users_classes_and_velocities(own_data, tmp_path):
    anchors = load_recipe("pointpillars_small", own_data).model.head.anchors
    head = {"kind": "multi_anchor", "anchors": anchors, "groups": [["car"]], "channels": 16}
    changes = {"model.head": head, "model.head.velocity": True, "loss": {"box": 0.5, "velocity": 1}}
    report = train("pointpillars_small", own_data, tmp_path, BY_HEART | changes)
    assert report.scores["mAP"] > 95
    detector = load_detector(tmp_path)
    for sample in open_dataset(own_data):
        found = detector(sample.cloud, 0.4)
        assert_recovers(found, sample.boxes, iou=0.6)
        np.testing.assert_allclose(found.velocities, [VELOCITY] * len(found), atol=0.5)


def test_classes_range_and_anchors_come_from_a_users_data(data, own_data):
    model = load_recipe("pointpillars", own_data).model
    assert model.classes == ("car", "forklift")
    assert model.grid.range[3] < 35
    boxes = next(iter(open_dataset(own_data))).boxes
    assert model.head.anchors["car"].size == pytest.approx(np.median(boxes.sizes, 0), abs=0.5)
    assert model.head.anchors["car"].bottom == pytest.approx(model.input.ground_z, abs=0.2)

    chosen = load_recipe("second", own_data, {"model.classes": ["forklift"]}).model
    assert chosen.classes == ("forklift",)
    published = load_recipe("pointpillars", data / "kitti_object").model
    assert published == voxelnets.recipe_model("pointpillars_kitti")


def test_fine_tuning_adds_a_class_and_keeps_what_was_learnt(data, root, own_data, tmp_path):
    base = voxelnets.overfitted(data, root)
    still = {"steps": 1, "learning_rate": 1e-9, "precision": "fp32"}
    train(base, own_data, tmp_path / "still", {"train": still, "model.grid.range": voxelnets.REACH})
    old, new = (SavedModel.open(path).weights() for path in (base, tmp_path / "still"))
    assert SavedModel.open(tmp_path / "still").classes == ("car", "forklift")
    # Car anchors come first in both: two rotations, each with a score for every class.
    np.testing.assert_allclose(
        new["head.scores.weight"][[0, 2]], old["head.scores.weight"][[0, 3]], atol=1e-6
    )
    np.testing.assert_allclose(
        new["head.boxes.weight"][:14], old["head.boxes.weight"][:14], atol=1e-6
    )

    report = train(base, own_data, tmp_path / "tuned", BY_HEART | {"train.steps": 40})
    assert report.scores["forklift AP"] > 95

    with pytest.raises(ModelError, match="another network"):
        train("pointpillars", own_data, tmp_path / "other", {"init": str(base)})


def test_the_command_resumes_exactly_with_all_augmentation(data, root, tmp_path, capsys):
    def run(out, *flags):
        settings = [
            "train.steps=4",
            f"model.grid.range={voxelnets.REACH}",
            "augment.object_turn=0.1",
        ]
        arguments = [
            "centerpoint_voxel_small",
            "--data",
            two_frames(data, root),
            "--out",
            tmp_path / out,
        ]
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments), *(f"--set={setting}" for setting in settings), *flags])
        return stop.value.code

    assert run("whole") == run("parts", "--max-steps=2") == run("parts", "--resume") == 0
    assert "car bev@0.5 moderate AP40" in capsys.readouterr().out
    whole, parts = (SavedModel.open(tmp_path / name) for name in ("whole", "parts"))
    assert all(np.array_equal(v, parts.weights()[name]) for name, v in whole.weights().items())
    again = load_recipe(str(tmp_path / "whole/recipe.yaml"), two_frames(data, root))
    assert again.model == whole.config(VoxelNetConfig)

    assert run("whole") == 1
    assert "--resume" in capsys.readouterr().err
    assert run("whole", "--overwrite", "--set=train.stesp=3") == 1
    assert "Did you mean 'steps'" in capsys.readouterr().err
    assert whole.has_weights


def test_bad_labels_are_refused_before_training(own_data, tmp_path):
    far = {"model.grid.range": [512, -12.8, -3, 537.6, 12.8, 1]}
    with pytest.raises(InputError, match=r"\.txt:\d+.*range"):
        train("pointpillars_small", own_data, tmp_path, BY_HEART | far)
    with pytest.raises(InputError, match="no label of the classes car, pedestrian, cyclist"):
        train(
            "pointpillars_small", own_data, tmp_path, {"data.fit": False, "data.rename.car": "van"}
        )
    assert not any(tmp_path.iterdir())
