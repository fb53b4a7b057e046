import numpy as np
import pytest
import shapely

from det3d_core.geometry.image_boxes import ImageBoxes, image_cover, image_iou, image_nms


def test_overlaps_agree_with_shapely():
    rows = np.random.default_rng(0).uniform(5, 40, (30, 4))
    corners = ImageBoxes.from_centers(rows, 30 * ["a"], np.ones(30)).corners
    shapes = shapely.box(*corners.T)
    shared = shapely.area(shapely.intersection(shapes[:, None], shapes))
    joined = shapely.area(shapely.union(shapes[:, None], shapes))
    assert image_iou(corners, corners) == pytest.approx(shared / joined)
    assert image_cover(corners, corners) == pytest.approx(shared / shapely.area(shapes))


def test_clipping_drops_what_is_outside_or_not_finite():
    corners = [(-5, 2, 8, 30), (12, 0, 15, 5), (0, 0, np.nan, 5), (0, 0, 5, 5)]
    boxes = ImageBoxes(corners, list("abcd"), [1, 1, 1, np.nan]).clipped((10, 20))
    assert (boxes.corners.tolist(), boxes.labels.tolist()) == ([[0, 2, 8, 20]], ["a"])


def test_a_box_suppresses_only_its_own_class():
    boxes = ImageBoxes(
        [(0, 0, 10, 10), (1, 0, 11, 10), (0, 0, 10, 10)], list("aab"), [0.5, 0.9, 0.7]
    )
    assert image_nms(boxes, 0.5).tolist() == [1, 2]
    assert image_nms(boxes, 0.9).tolist() == [1, 2, 0]
    assert image_nms(ImageBoxes(), 0.5).tolist() == []


def test_columns_of_other_lengths_are_refused():
    with pytest.raises(ValueError, match=r"corners of shape \(2, 4\)"):
        ImageBoxes([(0, 0, 1, 1)], ["a", "b"])
