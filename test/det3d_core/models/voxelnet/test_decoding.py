import numpy as np
import pytest
from support.voxelnets import PLAN, recipe_model

from det3d_core.geometry.points import PointCloud
from det3d_core.models.voxelnet.config import InputConfig
from det3d_core.models.voxelnet.decoding import decode
from det3d_core.models.voxelnet.inputs import point_features, voxelize


def labels_found(selection):
    """Two cells 0.64 m apart and a far one, each with a box of 2 m. The first has two classes."""
    config = recipe_model("centerpoint_pillar_small", PLAN | {"selection": selection})
    scores, boxes = (np.zeros((1, n, *config.map_shape), "f4") for n in (3, 8))
    scores[:], boxes[:, 3:6], boxes[:, 6] = -9, np.log(2), 1
    scores[0, 0, 5, 5], scores[0, 1, 5, 5], scores[0, 2, 5, 6], scores[0, 0, 15, 20] = 4, 3, 2, 1
    return " ".join(decode({"scores_0": scores, "boxes_0": boxes}, config, 0.1).labels)


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ({}, "car car"),
        ({"per_class": True}, "car cyclist car"),
        ({"per_class": True, "best_class_only": False}, "car pedestrian cyclist car"),
        ({"per_class": True, "best_class_only": False, "max_cells": 1}, "car pedestrian"),
        ({"per_class": True, "max_kept": 1}, "car cyclist"),
        ({"max_iou": None, "best_class_only": False, "max_candidates": 2}, "car pedestrian"),
        ({"max_iou": None, "radii": [0.6]}, "car cyclist car"),
        ({"max_iou": None, "radii": [0.7]}, "car car"),
        ({"max_iou": None, "max_boxes": 2}, "car cyclist"),
        ({"center_range": [3.5, -9, -9, 99, 9, 9]}, "cyclist car"),
    ],
)
def test_each_selection_setting_acts(selection, expected):
    assert labels_found(selection) == expected


@pytest.mark.parametrize("top", [1, 255, 5000])
def test_intensity_is_brought_to_the_models_scale(top):
    fields = {"intensity": np.array([0, 0.2, 1, np.nan]) * top, "lag": np.array([0, 0, 0.1, 0.2])}
    config = InputConfig(features=("x", "y", "z", "intensity", "lag"), intensity_max=255)
    points = point_features(PointCloud(np.ones((4, 3)), fields), config)
    np.testing.assert_allclose(points[:, 3:].T, [[0, 51, 255, 0], [0, 0, 0.1, 0.2]], rtol=1e-6)


def test_a_pillars_points_carry_offsets_from_their_mean_and_its_centre():
    config = recipe_model("pointpillars_small", PLAN | {"input.field_of_view": np.pi / 2})
    voxels = voxelize(np.array([(1, 0.1, -2), (1.2, 0.3, 0), (1, 2, 0)], "f4"), config)
    assert voxels.coords.tolist() == [[0, 0, 20, 3]]
    expected = [1, 0.1, -2, -0.1, -0.1, -1, -0.12, -0.06, -1]
    np.testing.assert_allclose(voxels.features[0], expected, atol=1e-6)
