import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from det3d_core.cloud.voxels import VoxelGrid, voxelize_dynamic, voxelize_hard
from det3d_core.errors import ConfigError, InputError

GRID = VoxelGrid(range=(-2, -1, 0, 2, 2, 1), size=(1, 0.5, 0.5))


def random_points(seed, count):
    return np.random.default_rng(seed).uniform(-2.5, 2.5, (count, 4)).astype(np.float32)


def group(points, max_voxels=np.inf):
    """The points of each cell, by the plainest method."""
    cells = {}
    for point in points:
        cell = np.floor((point[:3] - np.float32(GRID.range[:3])) / np.float32(GRID.size))[::-1]
        key = tuple(cell.astype(int).tolist())
        inside = (cell >= 0).all() and (cell < GRID.shape).all()
        if inside and (key in cells or len(cells) < max_voxels):
            cells.setdefault(key, []).append(point)
    return dict(sorted(cells.items()))


@given(st.integers(0, 999), st.integers(0, 600), st.integers(1, 4), st.integers(1, 60))
def test_hard_voxels_keep_the_first_points_of_the_first_cells(seed, count, slots, max_voxels):
    points = random_points(seed, count)
    voxels, expected = voxelize_hard(points, GRID, slots, max_voxels), group(points, max_voxels)
    assert list(map(tuple, voxels.coords.tolist())) == list(expected)
    for row, members in enumerate(expected.values()):
        kept = np.array(members[:slots])
        assert voxels.counts[row] == len(kept)
        np.testing.assert_array_equal(voxels.points[row, : len(kept)], kept)
        assert not voxels.points[row, len(kept) :].any()
        np.testing.assert_allclose(voxels.means()[row], kept.mean(0), atol=1e-6)


@given(st.integers(0, 999), st.integers(0, 600))
def test_dynamic_voxels_keep_every_point(seed, count):
    points = random_points(seed, count)
    voxels, expected = voxelize_dynamic(points, GRID), group(points)
    assert list(map(tuple, voxels.coords.tolist())) == list(expected)
    means, maxima = voxels.means(points), voxels.maxima(points)
    for row, members in enumerate(expected.values()):
        np.testing.assert_array_equal(points[voxels.voxel_of_point == row], members)
        np.testing.assert_allclose(means[row], np.mean(members, 0), atol=1e-6)
        np.testing.assert_array_equal(maxima[row], np.max(members, 0))


def test_unbounded_height_keeps_high_and_low_points_but_not_invalid_ones():
    points = np.array([[0, 0, 9], [0, 0, -9], [0, 0, np.nan], [0, 0, np.inf], [np.nan, 0, 0]])
    assert voxelize_dynamic(points, GRID).voxel_of_point.tolist() == [-1] * 5
    voxels = voxelize_dynamic(points, GRID, bound_z=False)
    assert voxels.voxel_of_point.tolist() == [1, 0, -1, -1, -1]
    np.testing.assert_allclose(GRID.centers(voxels.coords), [[0.5, 0.25, 0.25], [0.5, 0.25, 0.75]])


def test_a_real_scan_gives_the_voxels_of_spconv(data, missing):
    try:
        import torch
        from spconv.pytorch.utils import PointToVoxel
    except ImportError:
        missing("spconv is not installed")
    points = np.fromfile(min(data.glob("kitti_raw/**/*.bin")), np.float32).reshape(-1, 4)
    grid = VoxelGrid(range=(0, -40, -3, 70.4, 40, 1), size=(0.05, 0.05, 0.1))
    peer = PointToVoxel(list(grid.size), list(grid.range), 4, 16000, 5)
    slots, coords, counts = (part.numpy() for part in peer(torch.from_numpy(points)))
    order = np.lexsort(coords.T[::-1])
    voxels = voxelize_hard(points, grid, 5, 16000)
    np.testing.assert_array_equal(voxels.coords, coords[order])
    np.testing.assert_array_equal(voxels.counts, counts[order])
    np.testing.assert_array_equal(voxels.points, slots[order])


@pytest.mark.parametrize(
    ("x_max", "message"), [(2.5, "End the range at 3"), (-1, "holds -1 cells"), (1e9, "1e\\+09")]
)
def test_a_bad_grid_is_refused_with_a_remedy(x_max, message):
    with pytest.raises(ConfigError, match=message):
        VoxelGrid.parse({"range": (0, 0, 0, x_max, 1, 1), "size": (1, 1, 1)})


def test_misshapen_arrays_are_refused():
    with pytest.raises(InputError, match="x, y, z"):
        voxelize_dynamic(np.zeros((5, 2)), GRID)
    with pytest.raises(InputError, match="a row for every point"):
        voxelize_dynamic(np.zeros((5, 3)), GRID).means(np.zeros((4, 3)))
    with pytest.raises(ConfigError, match="at least 1"):
        voxelize_hard(np.zeros((5, 3)), GRID, 0, 10)
