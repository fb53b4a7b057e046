import itertools

import numpy as np
import pytest
from support.shapes import random_boxes, shared_areas

from det3d_core.errors import InputError
from det3d_core.geometry.overlap import bev_intersection, bev_iou, iou_3d, paired_iou_3d

CAR = np.array([3.0, -2.0, 0.5, 4.5, 1.8, 1.5, 0.0])


def test_overlaps_equal_shapely():
    a, b = random_boxes(1, 60), random_boxes(2, 50)
    areas = shared_areas(a, b)
    assert np.count_nonzero(areas) > 300
    union = (a[:, 3] * a[:, 4])[:, None] + b[:, 3] * b[:, 4] - areas
    np.testing.assert_allclose(bev_iou(a, b), areas / union, atol=1e-12)

    top = np.minimum.outer(a[:, 2] + a[:, 5] / 2, b[:, 2] + b[:, 5] / 2)
    bottom = np.maximum.outer(a[:, 2] - a[:, 5] / 2, b[:, 2] - b[:, 5] / 2)
    volumes = areas * np.maximum(top - bottom, 0)
    expected = volumes / (a[:, 3:6].prod(1)[:, None] + b[:, 3:6].prod(1) - volumes)
    np.testing.assert_allclose(iou_3d(a, b), expected, atol=1e-12)
    np.testing.assert_allclose(paired_iou_3d(a[:50], b), expected.diagonal(), atol=1e-12)


@pytest.mark.parametrize("turn", [0, 0.3, np.pi / 4])
def test_boxes_that_share_edges_and_corners(turn):
    grid = itertools.product((0, 1, 2), (0, 1), [0], (2, 4), (1, 2), [1], (0, np.pi / 2, np.pi))
    boxes = np.array(list(grid), dtype=float)
    sideways = boxes[:, 6:] == np.pi / 2
    half = np.where(sideways, boxes[:, [4, 3]], boxes[:, [3, 4]]) / 2
    low, high = boxes[:, :2] - half, boxes[:, :2] + half
    sides = np.minimum(high[:, None], high) - np.maximum(low[:, None], low)
    expected = sides.clip(0).prod(axis=2)

    boxes[:, :2] = boxes[:, :2] @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    boxes[:, 6] += turn
    areas = bev_intersection(boxes, boxes)
    np.testing.assert_allclose(areas, expected, atol=1e-12)
    assert not areas[expected == 0].any()


@pytest.mark.parametrize("turn", [0, 1e-15, 1e-9, np.pi])
def test_a_box_equals_itself_in_map_coordinates(turn):
    boxes = random_boxes(3, 50) + np.array([6e5, 5.4e6, 300, 0, 0, 0, 0])
    iou = paired_iou_3d(boxes, boxes + np.eye(7)[6] * turn)
    assert iou.max() <= 1
    np.testing.assert_allclose(iou, 1, atol=1e-7)


@pytest.mark.parametrize(
    ("column", "value"),
    [(3, 0), (4, -1), (5, 0), (5, -1), *itertools.product(range(7), (np.nan, np.inf))],
)
def test_a_degenerate_box_overlaps_nothing(column, value):
    broken = CAR.copy()
    broken[column] = value
    assert iou_3d([broken, CAR], [broken, CAR]).tolist() == [[0, 0], [0, pytest.approx(1)]]


def test_shapes():
    assert bev_iou([], [CAR]).shape == (0, 1)
    assert iou_3d(np.float32([[*CAR, 1, 2]]), []).shape == (1, 0)
    with pytest.raises(InputError, match="a row a box"):
        bev_iou(CAR[None, :5], [CAR])
    with pytest.raises(InputError, match="pair 2 boxes with 1"):
        paired_iou_3d([CAR, CAR], [CAR])
