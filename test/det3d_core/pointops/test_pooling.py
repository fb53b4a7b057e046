from collections import defaultdict

import numpy as np
import pytest
import torch

from det3d_core.errors import InputError
from det3d_core.pointops.pooling import dynamic_scatter, roi_point_pool, roi_voxel_pool, scatter

REDUCE = {"max": lambda v: v.max(0).values, "mean": lambda v: v.mean(0), "sum": lambda v: v.sum(0)}
BOXES = [(0, 0, 0, 4, 2, 1.5, 0.6), (9, 9, 9, 1, 1, 1, 0), (1, 0.5, 0.2, 0.7, 0.7, 0.7, -2.5)]


@pytest.fixture
def scene():
    """Points, and features that are mostly negative and often equal."""
    generator = torch.Generator().manual_seed(0)
    features = torch.randint(-9, 2, (600, 4), generator=generator).float().requires_grad_()
    return torch.randn(600, 3, generator=generator), features


def members(xyz, box):
    """Yield the row of each point in a box, and its place there from 0 to 1."""
    for row, (x, y, z) in enumerate(xyz.numpy() - box[:3]):
        turned = complex(x, y) * np.exp(-1j * box[6])
        place = np.array([turned.real, turned.imag, z]) / box[3:6] + 0.5
        if ((place >= 0) & (place <= 1)).all():
            yield row, place


def pooled_on(device, pool, xyz, features, *others):
    """Return `pool`'s results on the CPU, and the gradient of its first."""
    features = features.detach().to(device).requires_grad_()
    first, *rest = pool(xyz.to(device), features, *(other.to(device) for other in others))
    assert first.device.type == device
    return [values.cpu() for values in (first, slope(first, features), *rest)]


def slope(values, features):
    return torch.autograd.grad(values.sin().sum(), features)[0]


@pytest.mark.parametrize("reduction", REDUCE)
def test_dynamic_scatter(scene, device, reduction):
    xyz, features = scene
    coords, cells = (xyz + 2).floor().int(), defaultdict(list)
    for row, cell in enumerate(map(tuple, coords.tolist())):
        cells[cell].append(row)
    kept = sorted(cell for cell in cells if min(cell) >= 0)
    expected = torch.stack([REDUCE[reduction](features[cells[cell]]) for cell in kept])
    pooled, gradient, places, owners = pooled_on(
        device, lambda c, f: dynamic_scatter(f, c, reduction), coords, features
    )
    torch.testing.assert_close((pooled, gradient), (expected, slope(expected, features)))
    assert list(map(tuple, places.tolist())) == kept
    assert owners.tolist() == [kept.index(tuple(c)) if min(c) >= 0 else -1 for c in coords.tolist()]


def test_roi_point_pool(scene, device):
    xyz, features = scene
    held = [[row for row, _ in members(xyz, box)] for box in BOXES]
    assert len(held[0]) > 16 > len(held[2]) > 1
    both, expected = torch.cat([xyz, features], 1), torch.zeros(3, 16, 7)
    for box in (0, 2):
        expected[box] = both[(held[box] * 16)[:16]]
    pooled, gradient, sizes = pooled_on(
        device, lambda *given: roi_point_pool(*given, 16), *scene, torch.tensor(BOXES)
    )
    torch.testing.assert_close((pooled, gradient), (expected, slope(expected, features)))
    assert sizes.tolist() == list(map(len, held))


@pytest.mark.parametrize("reduction", ["max", "mean"])
def test_roi_voxel_pool(scene, device, reduction):
    (xyz, features), shape, cells = scene, (4, 3, 2), defaultdict(list)
    for number, box in enumerate(BOXES):
        for row, place in members(xyz, box):
            cells[(number, *(place * shape).astype(int))].append(row)
    assert max(map(len, cells.values())) > 5
    expected = torch.zeros(3, *shape, 4)
    for cell, rows in cells.items():
        expected[cell] = REDUCE[reduction](features[rows[:5]])
    found = pooled_on(
        device,
        lambda *given: [roi_voxel_pool(*given, shape, reduction, 5)],
        *scene,
        torch.tensor(BOXES),
    )
    torch.testing.assert_close(found, [expected, slope(expected, features)])


def test_nothing_to_pool(device):
    none, boxes = torch.zeros(0, 3, device=device), torch.tensor(BOXES, device=device)
    assert dynamic_scatter(none, none.int(), "max").features.shape == (0, 3)
    assert roi_point_pool(none, none, boxes, 4)[0].cpu().equal(torch.zeros(3, 4, 6))
    assert roi_voxel_pool(none, none, boxes[:0], (2, 2, 2), "max").shape == (0, 2, 2, 2, 3)
    with pytest.raises(InputError, match="owner from 0 to 1"):
        scatter(boxes, torch.arange(3, device=device), 2, "max")
