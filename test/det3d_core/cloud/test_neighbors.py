import numpy as np
import pytest
from scipy.spatial import KDTree
from support.clouds import MAP_OFFSET, sphere

from det3d_core.cloud.neighbors import KdTree

RNG = np.random.default_rng(0)
CLOUDS = {
    "sphere": sphere(5000),
    "on a map": sphere(500) + MAP_OFFSET,
    "lattice": np.indices((12, 12, 4)).reshape(3, -1).T / 8,
    "repeats": np.repeat(RNG.random((30, 3)), RNG.integers(1, 90, 30), axis=0),
    "all scales": np.outer(2.0 ** np.arange(-150, 150), (1, 0.5, 0)),
    "fewer than wanted": RNG.random((5, 3)),
}


@pytest.mark.parametrize("radius", [None, 0.13])
@pytest.mark.parametrize("name", CLOUDS)
def test_neighbours_are_scipys(name, radius):
    xyz = CLOUDS[name]
    tree, count = KdTree(xyz), min(12, len(xyz))
    distances = np.full((len(xyz), count), np.nan)

    def gather(block):
        spans = np.linalg.norm(tree.points[block.found] - block.centers[:, None], axis=2)
        spans[np.arange(count) >= block.counts[:, None]] = np.inf
        distances[block.rows] = np.sort(spans)

    tree.each_block(gather, 12, radius)
    expected, _ = KDTree(xyz).query(xyz, count, distance_upper_bound=radius or np.inf)
    np.testing.assert_allclose(distances, expected, rtol=1e-12)


@pytest.mark.parametrize("name", CLOUDS)
def test_counts_in_a_radius_are_scipys(name):
    xyz = CLOUDS[name]
    queries = xyz + np.random.default_rng(1).normal(0, 0.1, xyz.shape)
    counts = KDTree(xyz).query_ball_point(queries, 0.15, return_length=True)
    for wanted in (1, 3, 40):
        assert (KdTree(xyz).has_neighbors(queries, wanted, 0.15) == (counts >= wanted)).all()
