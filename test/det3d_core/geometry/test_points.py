import numpy as np
import pytest

from det3d_core import PointCloud
from det3d_core.errors import InputError


def test_missed_returns_are_dropped_with_their_fields():
    rows = [(1, 0, 0, 10), (0, 0, 0, 11), (np.nan, 1, 1, 12), (1, -np.inf, 1, 13), (0, 0, -2, 14)]
    assert PointCloud.of(np.array(rows)).without_invalid().intensity.tolist() == [10, 14]


@pytest.mark.filterwarnings("error")
def test_a_signalling_nan_is_dropped_in_silence():
    xyz = np.array([(0, 0x7FA00000, 0)], np.uint32).view(np.float32)
    assert PointCloud(xyz).valid().tolist() == [False]


def test_joining_keeps_the_shared_fields():
    one = np.ones(1)
    first = PointCloud(np.ones((1, 3)), {"intensity": one, "ring": one})
    joined = PointCloud.concatenate([first, PointCloud(np.ones((1, 3)), {"intensity": 2 * one})])
    assert {name: column.tolist() for name, column in joined.fields.items()} == {
        "intensity": [1, 2]
    }


@pytest.mark.parametrize("points", [np.ones(8), np.ones((5, 2)), "scan.bin"])
def test_what_is_no_point_array_is_refused(points):
    with pytest.raises(InputError, match="a row a point"):
        PointCloud.of(points)
