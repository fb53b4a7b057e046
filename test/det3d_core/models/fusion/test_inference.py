"""What one image does to a LiDAR model's boxes."""

from dataclasses import replace

import numpy as np
import pytest
from support.fusion import CAMERA, DAY, Bench, at, seen, thing, turned

from det3d_core.datasets.sample import CameraView
from det3d_core.errors import InputError
from det3d_core.geometry.image_boxes import ImageBoxes

CAR = thing("car", 14, 5, 0.9)
STREET = [CAR, thing("car", 22, -6, 0.8), thing("pedestrian", 12, -1, 0.7)]


def test_an_image_confirms_a_weak_box_and_doubts_what_it_does_not_show():
    weak, ghost = thing("pedestrian", 15, -2, 0.15), thing("pedestrian", 24, -8, 0.6)
    boxes = Bench().step([CAR, weak, ghost], [CAR, weak], min_score=None)
    assert boxes.labels.tolist() == ["car", "pedestrian"]
    assert at(boxes, weak).score > 0.8
    assert at(boxes, weak).size == weak.size


def test_one_2d_box_vouches_for_one_of_two_candidates_in_line():
    right, behind = thing("pedestrian", 15, 0.1, 0.3), thing("pedestrian", 21, 0.14, 0.3)
    boxes = Bench().step([CAR, right, behind], [CAR, right], real=[CAR])
    assert at(boxes, right).score > 0.8 > 0.3 > at(boxes, behind).score


def test_a_confident_near_obstacle_keeps_its_score():
    near, unsure = thing("pedestrian", 10, -1, 0.6), thing("pedestrian", 10, -4, 0.45)
    boxes = Bench().step([CAR, near, unsure], [CAR])
    assert at(boxes, near).score == 0.6
    assert at(boxes, unsure).score < 0.2
    assert at(Bench(near=5).step([CAR, near], [CAR]), near).score < 0.4


@pytest.mark.parametrize("why", ["out of view", "hidden", "dark", "tiny", "unknown class"])
def test_the_lidar_result_stands_where_the_camera_cannot_tell(why):
    box = {
        "out of view": thing("pedestrian", 10, -12, 0.45),
        "tiny": thing("pedestrian", 130, -20, 0.45),
        "unknown class": thing("barrier", 25, -5, 0.45, size=(0.5, 2, 1)),
    }.get(why, thing("pedestrian", 25, -5, 0.45))
    pixels = DAY.copy()
    pixels[:, 480:] //= 30 if why == "dark" else 1
    real = [CAR, box, *[thing("wall", 15, -3)] * (why == "hidden")]
    boxes = Bench().step([CAR, box], [CAR], real, CameraView(CAMERA, pixels))
    assert at(boxes, box).score == pytest.approx(0.45)
    assert at(boxes, CAR).score > 0.99


def test_black_images_change_nothing_cost_nothing_and_are_reported():
    bench = Bench()
    boxes = bench.step(STREET, STREET, view=CameraView(CAMERA, DAY // 32))
    assert (list(boxes), bench.images.calls) == (STREET, 0)
    assert bench.model.status().problems == ("Camera front gives blank images",)
    bench.step(STREET, STREET)
    assert not bench.model.status().problems


def test_another_detector_doubts_only_classes_that_it_has_given():
    ghost, bench = thing("pedestrian", 24, -8, 0.6), Bench()
    for shown, is_doubted in (([CAR], False), ([CAR, STREET[2]], True)):
        view = CameraView.of_detections(CAMERA, seen(shown))
        score = at(bench.step([*shown, ghost], view=view), ghost).score
        assert (score < 0.59, bench.images.calls) == (is_doubted, 0)


@pytest.mark.parametrize(
    ("ours", "size", "theirs", "expected"),
    [
        ("cyclist", (0.9, 0.6, 1.75), "pedestrian", "pedestrian"),
        ("pedestrian", (1.2, 0.6, 1.7), "cyclist", "cyclist"),
        ("cyclist", (1.8, 0.6, 1.2), "bicycle", "bicycle"),
        ("bus", (8, 2.4, 3), "truck", "truck"),
        ("car", (5, 1.9, 1.8), "truck", "car"),
        ("unknown", (0.8, 0.3, 0.6), "dog", "dog"),
        ("pedestrian", (0.5, 0.6, 1.7), "traffic_light", "pedestrian"),
    ],
)
def test_the_image_settles_the_class(ours, size, theirs, expected):
    box = thing(ours, 12, -3, 0.6, size)
    assert at(Bench().step([CAR, box], [CAR, replace(box, label=theirs)]), box).label == expected


@pytest.mark.parametrize("label", ["dog", "pedestrian", "car", "forklift"])
def test_what_the_lidar_model_missed_is_added_from_its_frustum(label):
    missed = thing(label, 10, -3, size=(2.4, 1.2, 2.0) if label == "forklift" else None)
    real = [CAR, missed, thing("wall", 16, -5), thing("post", 5, -1.45, size=(0.05, 0.05, 1.2))]
    box = at(Bench().step([CAR], [CAR, missed], real), missed, reach=0.5)
    assert (box.label, box.score > 0.3) == (label, True)
    assert box.size[2] == pytest.approx(missed.size[2], abs=0.2)
    assert len(Bench(add_objects=False).step([CAR], [CAR, missed], real)) == 1


def test_a_wall_close_behind_is_no_part_of_an_added_object():
    chair, wall = thing("chair", 5, 0, size=(0.3, 0.5, 0.9)), thing("wall", 5.35, 0)
    # Its 2D box is loose, so the wall shows in it.
    loose = replace(chair, size=(0.3, 0.8, 1.0))
    box = at(Bench().step([], [loose], [chair, wall], min_score=None), chair)
    assert max(box.size[:2]) < 0.6


def test_nothing_is_added_without_points_or_from_a_wall():
    dog = thing("dog", 10, -3)
    for real in ([CAR], [CAR, thing("wall", 9.5, -3)]):
        assert len(Bench().step([CAR], [CAR, dog], real, min_score=0.2)) == 1


@pytest.mark.parametrize("error", [{"pitch": 3}, {"roll": -3}, {"pitch": -2, "roll": 2}])
def test_a_wrong_calibration_is_reported_and_allowed_for(error, caplog):
    weak, bench = thing("pedestrian", 25, 2, 0.2), Bench()
    street = [*STREET, weak]
    for _ in range(10):
        boxes = bench.step(street, street, view=CameraView(turned(CAMERA, **error), DAY))
    assert (len(boxes), boxes.scores.min() > 0.8) == (4, True)
    problems, measures = bench.model.status()
    assert measures["calibration_error_deg"] == pytest.approx(3, abs=0.6)
    assert "off by about 3 degrees" in problems[0]
    assert caplog.text.count("off by") == 1
    for _ in range(15):
        bench.step(street, street)
    assert not bench.model.status().problems


def test_a_camera_that_looks_elsewhere_is_reported_and_not_believed():
    bench, ours = Bench(near=0), [*STREET, thing("pedestrian", 9, 0.8, 0.8)]
    theirs = [thing("car", 8, -4), thing("dog", 6, 3.5)]
    for _ in range(15):
        boxes = bench.step(ours, theirs, min_score=None)
    assert boxes.scores == pytest.approx([0.9, 0.8, 0.8, 0.7], abs=0.02)
    assert "does not show the objects" in bench.model.status().problems[0]


@pytest.mark.parametrize("lens", [{"distortion": (-0.3, 0.08)}, {"fisheye": True}])
def test_boxes_are_matched_through_the_lens(lens):
    camera, edge = replace(CAMERA, **lens), thing("pedestrian", 10, -7, 0.2)
    view = CameraView.of_detections(camera, seen([CAR, edge], camera))
    assert at(Bench().step([CAR, edge], view=view), edge).score > 0.8


def test_empty_and_unfit_input():
    nothing = CameraView.of_detections(CAMERA, ImageBoxes())
    assert list(Bench().step(STREET, view=nothing)) == STREET
    assert not len(Bench().step([], [CAR], real=[]))
    with pytest.raises(InputError, match="its calibration is for"):
        Bench().step(STREET, view=CameraView(CAMERA, np.ones((10, 20, 3), np.uint8)))
