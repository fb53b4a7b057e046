import numpy as np
import pytest
from support.shapes import random_boxes, shared_areas

from det3d_core.errors import InputError
from det3d_core.geometry.nms import circle_nms, rotated_nms

BOXES = random_boxes(4, 80)
SCORES = np.random.default_rng(5).random(80).round(1)
NAMES = np.random.default_rng(6).choice(["car", "bus"], 80)


def suppress(clashes):
    remaining, kept = sorted(range(len(SCORES)), key=lambda i: -SCORES[i]), []
    while remaining:
        kept.append(remaining.pop(0))
        remaining = [i for i in remaining if not clashes[kept[-1], i]]
    return kept


@pytest.mark.parametrize("max_iou", [0, 0.1, 0.4])
def test_rotated_nms_equals_the_definition(max_iou):
    shared, areas = shared_areas(BOXES, BOXES), BOXES[:, 3] * BOXES[:, 4]
    clashes = shared / (areas[:, None] + areas - shared) > max_iou
    assert rotated_nms(BOXES, SCORES, max_iou).tolist() == suppress(clashes)
    by_class = suppress(clashes & (NAMES[:, None] == NAMES))
    assert rotated_nms(BOXES, SCORES, max_iou, groups=NAMES, limit=9).tolist() == by_class[:9]


def test_circle_nms_equals_the_definition():
    clashes = np.linalg.norm(BOXES[:, None, :2] - BOXES[:, :2], axis=2) <= 2
    assert circle_nms(BOXES, SCORES, 2).tolist() == suppress(clashes)
    by_class = suppress(clashes & (NAMES[:, None] == NAMES))
    assert circle_nms(BOXES, SCORES, 2, groups=NAMES, limit=9).tolist() == by_class[:9]


@pytest.mark.parametrize("nms", [rotated_nms, circle_nms])
def test_no_boxes_and_too_few_scores(nms):
    assert nms([], [], 0.5).tolist() == []
    with pytest.raises(InputError, match="one of each"):
        nms(BOXES, SCORES[:3], 0.5)
