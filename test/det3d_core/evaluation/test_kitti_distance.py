from dataclasses import replace

import numpy as np
import pytest

from det3d_core.datasets.opening import open_dataset
from det3d_core.evaluation.kitti import moderate_ap_by_distance
from det3d_core.geometry.boxes import Box, Boxes


def test_labels_score_by_their_distance_and_the_rank_of_false_boxes(data):
    dataset = open_dataset(data / "kitti_camera", "val")
    labels = {name: dataset.boxes(index) for index, name in enumerate(dataset.names)}
    limits = {"car": 2.0, "pedestrian": 1.0}

    def score(change):
        found = {name: change(boxes) for name, boxes in labels.items()}
        return list(moderate_ap_by_distance(dataset, found, limits).values())

    def with_false_car(boxes, score):
        false = Box("car", (3.0, 0, -0.9), (1, 1, 1.5), 0, score)
        return Boxes.concatenate([boxes, Boxes.from_list([false])])

    assert score(lambda boxes: boxes) == [100, 100]
    shift = np.array([1.5, 0, 0, 0, 0, 0, 0])
    car, pedestrian = score(lambda boxes: replace(boxes, geometry=boxes.geometry + shift))
    assert car > 95 > 10 > pedestrian
    assert score(lambda boxes: with_false_car(boxes, 0.5))[0] == 100
    # 100 cars count, and each of the 56 frames gets a false one that outranks them.
    assert score(lambda boxes: with_false_car(boxes, 2))[0] == pytest.approx(100 * 100 / 156)
