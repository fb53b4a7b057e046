import re

import numpy as np
import pytest
import torch
import yaml
from support.voxelnets import recipe_model

from det3d_core.errors import ConfigError
from det3d_core.geometry.points import PointCloud
from det3d_core.models.voxelnet.inputs import point_features
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.recipes import FOLDER
from det3d_core.training.recipes import load_recipe

MODELS = ("pointpillars", "second", "centerpoint_pillar", "centerpoint_voxel")


@pytest.mark.parametrize("size", ["", "_kitti", "_nuscenes", "_small"])
@pytest.mark.parametrize("model", MODELS)
def test_every_recipe_parses_and_builds(model, size, tmp_path):
    config = load_recipe(model + size, tmp_path, {"data.fit": False}).model
    with torch.device("meta"):
        parameters = sum(value.numel() for value in VoxelNet(config).parameters())
    assert parameters < 1e6 if size == "_small" else 4.5e6 < parameters < 1e7
    assert config.head.velocity == (config.input.sweeps == 10) == (size == "_nuscenes")


@pytest.mark.parametrize(
    "recipe", ["pointpillars_waymo", "second_waymo", "centerpoint_voxel_waymo", "pointpillars_lyft"]
)
def test_the_recipes_of_waymo_and_lyft_build(recipe):
    with torch.device("meta"):
        assert (
            4.5e6
            < sum(value.numel() for value in VoxelNet(recipe_model(recipe)).parameters())
            < 8e6
        )


def test_waymos_features_do_not_depend_on_the_strongest_return():
    fields = {"intensity": np.array([0.5, 3000]), "elongation": np.array([0.25, 1.5])}
    points = point_features(PointCloud(np.ones((2, 3)), fields), recipe_model("second_waymo").input)
    np.testing.assert_allclose(points[:, 3:], [(np.tanh(0.5), 0.25), (1, 1.5)], rtol=1e-6)


# OpenPCDet's entry counts, less its step counter, its class-index buffers, and the biases that it
# has before a BatchNorm.
@pytest.mark.parametrize(
    ("recipe", "entries"),
    [
        ("pointpillars_kitti", 127 - 1),
        ("second_kitti", 163 - 1),
        ("pointpillars_nuscenes", 421 - 1 - 6),
        ("centerpoint_pillar_nuscenes", 458 - 1 - 37),
        ("centerpoint_voxel_nuscenes", 558 - 1 - 37 - 16),
    ],
)
def test_published_networks_have_the_published_layers(recipe, entries):
    with torch.device("meta"):
        assert len(VoxelNet(recipe_model(recipe)).state_dict()) == entries


@pytest.mark.parametrize(
    ("recipe", "changes"),
    [
        ("pointpillars_kitti", {"grid.range": [0, -40, -3, 70.4, 40, 1]}),
        ("second_kitti", {"grid.range": [0, -40, -3, 70, 40.05, 1]}),
        ("centerpoint_pillar_nuscenes", {"grid.range": [-50, -50, -5, 50, 50, 3]}),
    ],
)
def test_a_grid_that_the_strides_do_not_divide_is_refused_with_a_valid_range(recipe, changes):
    with pytest.raises(ConfigError, match="multiples of") as refusal:
        recipe_model(recipe, changes)
    offered = yaml.safe_load(re.search(r"grid\.range to (\[.*\])", str(refusal.value))[1])
    assert recipe_model(recipe, {"grid.range": offered}).grid.range[3:] >= tuple(
        changes["grid.range"][3:]
    )


@pytest.mark.parametrize("recipe", ["second_kitti", "pointpillars_kitti"])
def test_a_wrong_number_of_height_cells_is_refused_with_a_valid_size(recipe):
    x, y, _ = recipe_model(recipe).grid.size
    with pytest.raises(ConfigError, match="cell") as refusal:
        recipe_model(recipe, {"grid.size": [x, y, 0.5]})
    offered = float(re.search(r"grid\.size z to ([\d.]+)\.", str(refusal.value))[1])
    assert recipe_model(recipe, {"grid.size": [x, y, offered]}).grid.shape[0] in (1, 40)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.size": [0.001, 0.001, 4]}, "too large"),
        ({"classes": ["car", "van"]}, r"head\.anchors\.van"),
        ({"classes": ["car", "car"]}, "twice"),
        ({"backbone_2d.neck_scales": [1, 2, 2]}, r"as \[1, 2, 4\] does"),
        ({"backbone_2d.layers": [3, 5]}, "needs 3 values"),
        ({"encoder": {"kind": "mean_voxels"}}, "backbone_3d"),
        ({"input.features": ["x", "y", "intensity"]}, "x, y, z"),
        ({"head.rotation": [0]}, "Did you mean 'rotations'"),
    ],
)
def test_other_mistakes_are_named(changes, message):
    with pytest.raises(ConfigError, match=message):
        recipe_model("pointpillars_kitti", changes)


def test_a_recipe_saved_on_windows_reads_the_same(tmp_path):
    text = (FOLDER / "second_nuscenes.yaml").read_text()
    (tmp_path / "mine.yaml").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    mine, shipped = (
        load_recipe(name, tmp_path, {"data.fit": False})
        for name in (str(tmp_path / "mine.yaml"), "second_nuscenes")
    )
    assert mine == shipped
    with pytest.raises(ConfigError, match="Did you mean 'pointpillars'"):
        load_recipe("pointpilars", tmp_path)
