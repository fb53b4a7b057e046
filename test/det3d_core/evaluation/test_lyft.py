import pytest
from support.results import car

from det3d_core.evaluation.lyft import score_lyft
from det3d_core.geometry.boxes import Boxes


def score(labels, found):
    return score_lyft([Boxes.from_list(labels)], [Boxes.from_list(found)]).figures


def test_the_mean_runs_over_ten_overlaps_and_the_labelled_classes():
    figures = score([car(10), car(20, label="bus")], [car(10.5), car(30, label="truck")])
    assert list(figures["classes"]["car"]["ap_by_iou"].values()) == [1] * 6 + [0] * 4  # IoU 7/9.
    assert figures["map"] == pytest.approx(0.3)


def test_a_detection_whose_closest_label_is_taken_is_false():
    figures = score([car(10), car(11)], [car(10), car(10.2, score=0.5)])
    assert figures["classes"]["car"]["ap_by_iou"]["0.5"] == 0.5
