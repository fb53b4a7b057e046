import importlib.util

import numpy as np
import pytest

from det3d_core.bench import sparse
from det3d_core.errors import InputError
from det3d_core.geometry.points import PointCloud


@pytest.fixture(autouse=True)
def _spconv(missing):
    if importlib.util.find_spec("spconv") is None:
        missing("spconv is not installed")


def test_the_backbone_agrees_with_spconv_on_a_real_scan(data, monkeypatch):
    monkeypatch.setattr(sparse, "_PEAK_SHAPE", (30, 10, 64))
    points = np.fromfile(min(data.glob("kitti_raw/**/*.bin")), np.float32).reshape(-1, 4)
    report = sparse.run(PointCloud.of(points[::8]), runs=1)
    assert report["relative_difference"] < 1e-5
    assert report["voxels"] > 5000
    assert {"ours_ms", "peer", "peer_ms", "share_of_peak"} <= set(report)


def test_the_peak_kernel_does_every_product_that_is_counted():
    done = sparse._multiply_in_place(np.zeros(1, np.int64), 3, np.ones(64, "f4"), (30, 10, 64))
    assert done == 3 * 30 * 10 * 64


def test_a_scan_outside_the_grid_is_refused():
    with pytest.raises(InputError, match="no points within"):
        sparse.run(PointCloud.of([[-5.0, 0, 0]]), runs=1)
