import pytest

from det3d_core import ImageBoxes
from det3d_core.detectors.image.labels import as_objects

PERSON = (100, 100, 150, 240)


@pytest.mark.parametrize(
    ("bike", "score", "expected"),
    [
        ((60, 170, 190, 270), 0.8, ["cyclist"]),
        ((60, 170, 190, 270), 0.2, ["pedestrian", "bicycle"]),
        ((140, 170, 270, 245), 0.8, ["pedestrian", "bicycle"]),
        ((100, 150, 150, 190), 0.8, ["pedestrian", "bicycle"]),
    ],
    ids=["ridden", "faint", "beside", "far behind"],
)
def test_only_a_person_on_a_bicycle_is_a_cyclist(bike, score, expected):
    boxes = as_objects(ImageBoxes([PERSON, bike], ["Person", "bicycle"], [0.9, score]))
    assert boxes.labels.tolist() == expected
    assert tuple(boxes.corners[0]) == (PERSON if len(expected) == 2 else (60, 100, 190, 270))


def test_a_van_that_is_both_car_and_truck_is_one_object():
    boxes = ImageBoxes(3 * [PERSON], ["car", "truck", "potted plant"], [0.6, 0.7, 0.5])
    assert as_objects(boxes).labels.tolist() == ["truck", "potted_plant"]
    assert len(as_objects(ImageBoxes())) == 0
