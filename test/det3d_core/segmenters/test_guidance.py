import numpy as np

from det3d_core.geometry.boxes import Boxes
from det3d_core.segmenters.guidance import weigh_things

CLASSES = ("structure", "vehicle", "person")
POINTS = np.array([(10, 0, 0), (20, 0, 0), (30, 0, 0), (40, 0, 0)], np.float32)


def labels(logits, boxes, classes=CLASSES):
    logits = np.tile(np.float32(logits), (len(POINTS), 1))
    weigh_things(logits, POINTS, boxes, classes)
    return [classes[index] for index in logits.argmax(axis=1)]


def around(*found):
    geometry = [(*point, 2, 2, 2, 0) for point in POINTS[: len(found)]]
    return Boxes(geometry, *map(list, zip(*found, strict=True)))


def test_sure_boxes_make_things_and_weak_ones_do_not():
    boxes = around(("bus", 0.9), ("cyclist", 0.9), ("car", 0.1))
    assert labels((1, 0, 0), boxes) == ["vehicle", "person", "structure", "structure"]


def test_a_wall_in_no_box_is_no_vehicle_unless_the_network_is_certain():
    assert set(labels((0, 3, 0), Boxes())) == {"structure"}
    assert set(labels((0, 12, 0), Boxes())) == {"vehicle"}


def test_the_surest_box_around_a_point_counts():
    boxes = Boxes([(10, 0, 0, 2, 2, 2, 0)] * 2, ["car", "car"], [0.05, 0.9])
    assert labels((1, 0, 0), boxes)[0] == "vehicle"


def test_other_classes_are_left_alone():
    assert set(labels((0, 1), around(("car", 1.0)), ("road", "grass"))) == {"grass"}
