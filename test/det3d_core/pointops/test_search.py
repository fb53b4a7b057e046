import numpy as np
import pytest
import torch

from det3d_core.errors import InputError
from det3d_core.pointops import portable
from det3d_core.pointops.search import (
    ball_query,
    farthest_points,
    group,
    interpolate,
    nearest_neighbors,
)


@pytest.fixture(params=["scattered", "lattice", "few", "one place"])
def clouds(request, monkeypatch):
    """Two clouds of points and two of queries. On the lattice most distances tie."""
    monkeypatch.setattr(portable, "_BLOCK_PAIRS", 50_000)
    random = np.random.default_rng(0)
    xyz = {
        "scattered": random.normal(size=(2, 700, 3)) ** 3 + 100,
        "lattice": random.integers(0, 7, (2, 700, 3)) / 2,
        "few": random.random((2, 5, 3)),
        "one place": np.ones((2, 100, 3)),
    }[request.param].astype(np.float32)
    return xyz, np.concatenate([xyz[:, :60], xyz[:, :530] + np.float32(0.25), xyz[:, :2] + 900], 1)


def squares(points, query):
    return ((points - query) ** 2).sum(axis=1)


def sampled_by_brute_force(points, count):
    chosen, least = [0], np.inf
    while len(chosen) < count:
        least = np.minimum(least, squares(points, points[chosen[-1]]))
        chosen.append(least.argmax())
    return chosen


def on(device, *arrays):
    return [torch.from_numpy(array).to(device) for array in arrays]


def test_sampling_by_distance(clouds, device):
    rows = farthest_points(*on(device, clouds[0]), 400)
    assert rows.device.type == device
    assert rows.cpu().tolist() == [sampled_by_brute_force(cloud, 400) for cloud in clouds[0]]


def test_sampling_by_feature(device):
    points = np.random.default_rng(0).normal(size=(2, 300, 11)).astype(np.float32)
    xyz, features = on(device, points[..., :3], points[..., 3:])
    rows = farthest_points(xyz, 60, features).cpu().tolist()
    assert rows == [sampled_by_brute_force(cloud, 60) for cloud in points]


@pytest.mark.parametrize("min_radius", [0, 0.5])
def test_ball_query(clouds, device, min_radius):
    ball = ball_query(*on(device, *clouds), 1.0, 16, min_radius)
    for xyz, centers, rows, counts in zip(*clouds, *(t.cpu().tolist() for t in ball), strict=True):
        for center, found, count in zip(centers, rows, counts, strict=True):
            gaps = squares(xyz, center)
            first = np.flatnonzero((gaps == 0) | ((gaps >= min_radius**2) & (gaps < 1)))[
                :16
            ].tolist()
            assert (found, count) == (first + (first[:1] or [0]) * (16 - len(first)), len(first))


def test_nearest_neighbours(clouds, device):
    rows = nearest_neighbors(*on(device, *clouds), 5).cpu().tolist()
    assert rows == [
        [squares(xyz, query).argsort(kind="stable")[:5].tolist() for query in queries]
        for xyz, queries in zip(*clouds, strict=True)
    ]


def test_nearest_neighbours_among_features(device):
    points = np.random.default_rng(0).normal(1000, 1, (1, 90, 16)).astype(np.float32)
    rows = nearest_neighbors(*on(device, points, points), 4).cpu().tolist()
    assert rows == [[squares(points[0], query).argsort()[:4].tolist() for query in points[0]]]


def test_interpolation_and_grouping_with_their_gradients(device):
    random = np.random.default_rng(0)
    arrays = (random.normal(size=(2, *shape)).astype("f4") for shape in ((40, 3), (40, 6), (70, 3)))
    xyz, features, targets = on(device, *arrays)
    features.requires_grad_()
    distances, rows = (targets[:, :, None] - xyz[:, None]).norm(dim=3).topk(3, largest=False)
    near = torch.stack([cloud[chosen] for cloud, chosen in zip(features, rows, strict=True)])
    mixed = (near / distances[..., None]).sum(2) / (1 / distances).sum(2, keepdim=True)
    for pair in ((group(features, rows), near), (interpolate(xyz, features, targets), mixed)):
        torch.testing.assert_close(*(values.cpu() for values in pair))
        slopes = (torch.autograd.grad(v.sin().sum(), features, retain_graph=True)[0] for v in pair)
        torch.testing.assert_close(*(slope.cpu() for slope in slopes))
    torch.testing.assert_close(interpolate(xyz, features, xyz).cpu(), features.cpu())


def test_what_a_kernel_cannot_take_is_refused():
    xyz = torch.rand(1, 50, 3)
    for call, message in (
        (lambda: farthest_points(xyz / 0, 4), "NaN or infinite"),
        (lambda: farthest_points(xyz[0], 4), "batch, points, 3"),
        (lambda: farthest_points(xyz[:, :0], 4), "not none"),
        (lambda: ball_query(xyz, xyz[..., :2], 1, 4), r"\(1, 50, 2\)"),
        (lambda: ball_query(xyz, xyz, 1, 0), "at least one"),
        (lambda: ball_query(xyz, xyz, -1, 4), "min_radius < radius"),
        (lambda: nearest_neighbors(xyz, xyz, 51), "Ask for fewer"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    assert ball_query(xyz, xyz[:, :0], 1, 4).rows.shape == (1, 0, 4)
