import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from det3d_core import Box, Boxes, Transform

angles = st.floats(-3.1, 3.1)
CAR = Box("car", (10.0, 2.0, -1.0), (4.0, 2.0, 1.5), np.pi / 2, 0.9, (0.0, 3.0, 0.0), 7, "moving")
WALKER = Box("pedestrian", (1.0, 1.0, 0.0), (0.6, 0.6, 1.7), 0.0)


def test_columns_give_back_the_same_items():
    boxes = Boxes.concatenate([Boxes.from_list([CAR]), Boxes(), Boxes.from_list([WALKER])])
    assert list(boxes) == [CAR, WALKER]
    assert list(boxes[boxes.labels == "pedestrian"]) == [WALKER]
    assert type(boxes[0].center[0]) is float


def test_no_boxes_still_have_shapes():
    for boxes in (Boxes(), Boxes.from_list([]), Boxes.concatenate([])):
        assert boxes.transformed(Transform()).corners().shape == (0, 8, 3)


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="scores"):
        Boxes(np.ones((2, 7)), ["car", "car"], scores=[1.0])


def test_the_first_corner_is_bottom_front_left():
    np.testing.assert_allclose(Boxes.from_list([CAR]).corners()[0, 0], (9, 4, -1.75))


@given(angles)
def test_boxes_move_like_their_corners(yaw):
    move = Transform.from_euler(yaw=yaw, translation=(4e6, -2, 1))
    boxes = Boxes.from_list([CAR])
    moved = boxes.transformed(move)
    np.testing.assert_allclose(moved.corners(), move.apply(boxes.corners()), atol=1e-6, rtol=0)
    heading = (np.cos(moved.yaws[0]), np.sin(moved.yaws[0]), 0)
    np.testing.assert_allclose(moved.velocities[0], np.multiply(3, heading), atol=1e-9)
