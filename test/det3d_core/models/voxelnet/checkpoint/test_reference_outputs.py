"""Against what MMDetection3D 1.4.0 gave, as benchmarks/mmdet3d_fixtures.py recorded it."""

import numpy as np
import pytest
import torch
from support.reference_fixtures import OBJECTS, load, sampled, seeded_points, seeded_weights
from support.voxelnets import recipe_model

from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import wrap_angle
from det3d_core.importers.checkpoint import import_checkpoint
from det3d_core.models.voxelnet.decoding import decode
from det3d_core.models.voxelnet.inputs import voxelize
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.models.voxelnet.training.free_anchor import FreeAnchorLoss
from det3d_core.nn.weights import load_weights, shapes_only
from det3d_core.training.recipes import load_recipe


@pytest.mark.parametrize(
    "name", ["second_dynamic", "sassd", "free_anchor", "deformable", "two_layers"]
)
def test_an_import_gives_the_frameworks_maps_boxes_and_losses(name, tmp_path):
    theirs = load(name)
    saved = {"state_dict": seeded_weights(theirs["shapes"]), "meta": {"cfg": theirs["config"]}}
    torch.save(saved, tmp_path / "model.pth")
    imported = import_checkpoint(tmp_path / "model.pth")
    config, network = imported.config, VoxelNet(imported.config).eval().requires_grad_(False)
    load_weights(network, imported.weights, name)
    maps = network(voxelize(seeded_points(config.grid.range, len(config.input.features)), config))
    arrays = {key: values.numpy() for key, values in maps.items()}
    np.testing.assert_allclose(list(map(sampled, arrays.values())), theirs["maps"], atol=1e-4)

    found = decode(arrays, config, config.selection.min_score)[:20]
    rows = np.column_stack([found.geometry, found.scores, found.velocities])
    gaps = rows[:, : theirs["boxes"].shape[1]] - theirs["boxes"]
    gaps[:, 6] = wrap_angle(gaps[:, 6])
    assert np.abs(gaps).max() < 1e-3
    assert found.labels.tolist() == theirs["labels"].tolist()

    if theirs["losses"]:
        labels, geometry, speeds = zip(*OBJECTS, strict=True)
        names, velocities = np.take(config.classes, labels), np.pad(speeds, ((0, 0), (0, 1)))
        loss = FreeAnchorLoss(config, load_recipe(name, tmp_path, {"data.fit": False}).loss)
        terms = loss(maps, [Boxes(geometry, names, velocities=velocities)])
        assert list(map(float, terms.values())) == pytest.approx(theirs["losses"], rel=1e-4)


@pytest.mark.parametrize(
    ("name", "changes"),
    [("second_dynamic", {"classes": ["car"]}), ("sassd", {}), ("free_anchor", {})],
)
def test_a_recipe_has_the_frameworks_parameters(name, changes):
    network = shapes_only(lambda: VoxelNet(recipe_model(name, changes)))
    assert sum(value.numel() for value in network.parameters()) == load(name)["parameters"]
