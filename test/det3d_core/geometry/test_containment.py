import numpy as np
import pytest
import shapely
from support.shapes import footprint, random_boxes

from det3d_core.geometry.containment import box_of_points, count_points, points_in_boxes


@pytest.mark.parametrize("margin", [0, 0.25])
def test_containment_equals_shapely(margin):
    boxes = random_boxes(7, 20)
    points = np.random.default_rng(8).uniform(-7, 7, (5000, 4)).astype(np.float32)
    grown = boxes + 2 * margin * np.array([0, 0, 0, 1, 1, 1, 0])
    x, y, z, _ = points.T.astype(float)
    expected = np.array(
        [shapely.contains_xy(footprint(b), x, y) & (abs(z - b[2]) <= b[5] / 2) for b in grown]
    )
    assert (expected.sum(axis=0) > 1).any()
    assert (points_in_boxes(points, boxes, margin) == expected).all()
    assert (count_points(points, boxes, margin) == expected.sum(axis=1)).all()
    first = np.where(expected.any(axis=0), expected.argmax(axis=0), -1)
    assert (box_of_points(points, boxes, margin) == first).all()


def test_faces_count_and_invalid_points_do_not():
    points = [(2, 1, 1), (2.001, 0, 0), (np.nan, 0, 0), (0, np.inf, 0)]
    assert box_of_points(points, [(0, 0, 0, 4, 2, 2, 0)]).tolist() == [0, -1, -1, -1]


def test_nothing_to_compare():
    assert count_points([], random_boxes(1, 2)).tolist() == [0, 0]
    assert box_of_points([(1, 2, 3)], []).tolist() == [-1]
