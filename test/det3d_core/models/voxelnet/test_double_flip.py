import numpy as np
import pytest
from support.voxelnets import recipe_model

from det3d_core.errors import ConfigError
from det3d_core.models.voxelnet.inference import VoxelNetDetector, VoxelNetSettings

ROUND = {"grid.range": [-10.24, -5.12, -3, 10.24, 5.12, 1], "head.velocity": True}


class Pointer:
    """Gives a box at the higher of two points that heads to the other, larger on the left."""

    device = "cpu"

    def __init__(self, config):
        self.config, self.maps = config, {}

    def run(self, stage, points, **_):
        (nose, center), coder = points[points[:, 2].argsort(), :3], self.config.coder(())
        column, row = coder.in_cells(center[:2]).astype(int)
        length, score = (5, 0.9) if center[1] > 0 else (3, 0.5)
        box = np.array([[*center, length, 2, 1, np.arctan2(*(nose - center)[1::-1])]])
        codes = coder.encode(np.array([row * coder.shape[2] + column]), box)[0]
        for name, channels in self.config.map_channels.items():
            self.maps.setdefault(name, np.zeros((1, channels, *self.config.map_shape))).fill(-30)
        self.maps["scores_0"][0, 0, row, column] = np.log(score / (1 - score))
        self.maps["boxes_0"][0, :, row, column] = [*codes, *(nose - center)[:2]]
        return self.maps


def detector(recipe, changes):
    config = recipe_model(recipe, changes)
    return VoxelNetDetector(
        config, Pointer(config), VoxelNetSettings(level=False, double_flip=True)
    )


def test_the_four_maps_agree_on_place_heading_and_velocity_and_the_rest_is_their_mean():
    (box,) = detector("centerpoint_pillar_small", ROUND)([(6.1, 2.3, 0.5), (7.1, 4.3, 0)])
    assert (*box.center, *box.size, box.yaw, box.score, *box.velocity) == pytest.approx(
        (6.1, 2.3, 0.5, 4, 2, 1, np.arctan2(2, 1), 0.7, 1, 2, 0), abs=1e-5
    )


@pytest.mark.parametrize("model", [("centerpoint_pillar_small", {}), ("pointpillars_small", ROUND)])
def test_other_heads_and_ranges_are_refused(model):
    with pytest.raises(ConfigError, match=r"tta\.flip"):
        detector(*model)
