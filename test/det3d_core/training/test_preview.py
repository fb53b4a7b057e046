from pathlib import Path

import numpy as np
import pytest
import torch
from PIL import Image
from support.released import unpack_runs

from det3d_core.geometry.containment import count_points
from det3d_core.training.batches import draws
from det3d_core.training.preview import AugmentedSamples
from det3d_core.training.processes import Processes
from det3d_core.training.recipes import build_task, load_recipe


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack_runs(tmp_path))


def second_sample_and_batch(name):
    recipe = load_recipe(f"{name}/recipe.yaml", Path("drive"), {"train.batch_size": 1})
    task = build_task(recipe, Path("drive"))
    ((draw,),) = draws(task, Processes(torch.device("cpu")), 1, 2)
    return AugmentedSamples(task)[1], draw.batch


def test_the_points_and_boxes_are_those_that_the_network_gets():
    sample, batch = second_sample_and_batch("pointpillars")
    shown, given = ({*map(tuple, xyz)} for xyz in (sample.cloud.xyz, batch.voxels.features[:, :3]))
    assert given <= shown  # A full pillar drops some.
    assert (np.abs(sample.cloud.xyz[:, :2]) <= (19.2, 12.8)).all()
    assert {*map(tuple, sample.boxes.geometry)} <= {*map(tuple, batch.boxes[0].geometry)}
    assert count_points(sample.cloud.xyz, sample.boxes.geometry).sum() > 0


def test_the_image_is_the_one_that_the_network_gets():
    sample, batch = second_sample_and_batch("fcos3d")
    np.testing.assert_array_equal([view.pixels() for view in sample.views.values()], batch.images)


@pytest.mark.parametrize("name", ["scout", "minkunet", "petrv2"])
def test_view_draws_a_recipes_frames_and_follows_its_settings(det3d, name):
    def picture(*flags):
        command = "view", f"{name}/recipe.yaml", "--data=drive", "--out=a.png", "--overwrite"
        outcome = det3d(*command, "--width=320", "--set=augment.flip=[y]", *flags)
        assert outcome.status == 0, outcome.err
        return np.array(Image.open("a.png"))[40:]  # Below the frame's name

    assert not np.array_equal(*(picture(f"--set=augment.flip_chance={n}") for n in (0, 1)))


def test_flags_for_other_inputs_are_refused(det3d):
    assert "--set" in det3d("view", "default", "--data=drive", "--split=val", "--out=a.png").err
