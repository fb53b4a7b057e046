"""What must hold for any boxes and points: degenerate, huge and not finite ones too."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.shapes import random_boxes, wild_boxes

from det3d_core import Boxes, Camera, Transform
from det3d_core.geometry.containment import box_of_points, count_points, points_in_boxes
from det3d_core.geometry.nms import circle_nms, rotated_nms
from det3d_core.geometry.overlap import bev_iou, iou_3d, paired_iou_3d
from det3d_core.geometry.transform import wrap_angle

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

seeds = st.integers(0, 2**32)
angles = st.floats(-7, 7)
places = st.tuples(*[st.floats(-1e7, 1e7)] * 3)
level_moves = st.builds(Transform.from_euler, yaw=angles, translation=places)
moves = st.builds(Transform.from_euler, angles, angles, angles, places)


def moved(geometry, move):
    return Boxes(geometry, ["car"] * len(geometry)).transformed(move)


@pytest.mark.parametrize("iou", [bev_iou, iou_3d])
@given(seeds)
def test_overlap_is_a_share_and_wild_boxes_disturb_no_others(iou, seed):
    boxes, tame = wild_boxes(seed, 30)
    overlaps = iou(boxes, boxes)
    assert ((overlaps >= 0) & (overlaps <= 1)).all()
    np.testing.assert_allclose(overlaps, overlaps.T, atol=1e-9)
    assert (overlaps[np.ix_(tame, tame)] == iou(boxes[tame], boxes[tame])).all()
    assert (paired_iou_3d(boxes, boxes[::-1]) == iou_3d(boxes, boxes[::-1]).diagonal()).all()


@given(seeds, level_moves, st.sampled_from([1e-6, 1, 1e6]))
def test_overlap_is_the_same_in_any_frame_and_unit(seed, move, scale):
    boxes = random_boxes(seed, 12, spread=3)
    other = moved(boxes, move).geometry * [*[scale] * 6, 1]
    np.testing.assert_allclose(iou_3d(other, other), iou_3d(boxes, boxes), atol=1e-6)


@given(seeds, st.floats(0, 1), st.none() | st.integers(-1, 40))
def test_nms_drops_a_box_only_for_a_better_one(seed, limit, most):
    boxes, _ = wild_boxes(seed, 30)
    scores = np.random.default_rng(seed).choice([0.2, 0.5, 0.9, np.inf, -np.inf, np.nan], 30)
    with np.errstate(all="ignore"):
        near = np.square(boxes[:, None, :2] - boxes[:, :2]).sum(axis=2) <= limit**2
    for nms, clashes in ((rotated_nms, bev_iou(boxes, boxes) > limit), (circle_nms, near)):
        expected = []
        for index in np.argsort(-scores, kind="stable"):
            if not clashes[index, expected].any():
                expected.append(index)
        assert nms(boxes, scores, limit, limit=most).tolist() == expected[: most and max(most, 0)]


@given(seeds, level_moves)
def test_a_box_holds_what_is_just_inside_its_corners_in_any_frame(seed, move):
    boxes = moved(random_boxes(seed, 5), move)
    spokes = boxes.corners() - boxes.centers[:, None]
    for reach, held in ((0.999, 8), (1.001, 0)):
        for box, points in zip(
            boxes.geometry, boxes.centers[:, None] + reach * spokes, strict=True
        ):
            assert count_points(points, [box]).tolist() == [held]


@given(seeds)
def test_wild_points_and_boxes_give_one_answer_three_ways(seed):
    boxes, points = wild_boxes(seed, 20)[0], wild_boxes(seed + 1, 200)[0][:, :3]
    inside = points_in_boxes(points, boxes)
    assert not inside[:, np.isnan(points).any(axis=1)].any()
    assert not inside[np.isnan(boxes).any(axis=1) | (boxes[:, 3:6] < 0).any(axis=1)].any()
    assert (count_points(points, boxes) == inside.sum(axis=1)).all()
    assert (box_of_points(points, boxes) == np.where(inside.any(0), inside.argmax(0), -1)).all()


@given(seeds, level_moves)
def test_boxes_come_back_from_another_frame(seed, move):
    boxes = random_boxes(seed, 5)
    back = moved(boxes, move).transformed(move.inverse())
    np.testing.assert_allclose(back.geometry[:, :6], boxes[:, :6], atol=1e-7)
    np.testing.assert_allclose(wrap_angle(back.yaws - boxes[:, 6]), 0, atol=1e-12)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_angle_wraps_into_a_turn(angle):
    assert abs(wrap_angle(angle)) <= np.pi
    if abs(angle) < 1e6:
        assert np.exp(1j * wrap_angle(angle)) == pytest.approx(np.exp(1j * angle), abs=1e-9)


INTRINSICS = np.array([[700.0, 0.5, 600], [0, 710, 180], [0, 0, 1]])


@given(seeds, moves)
def test_a_pixel_and_its_depth_lead_back_to_the_point(seed, camera_from_lidar):
    rng = np.random.default_rng(seed)
    pixels, depths = rng.uniform(-500, 2000, (20, 2)), rng.uniform(0.5, 200, 20)
    rays = np.column_stack([pixels, np.ones(20)]) @ np.linalg.inv(INTRINSICS).T
    points = camera_from_lidar.inverse().apply(rays * depths[:, None])
    found = Camera(INTRINSICS, camera_from_lidar).project(points)
    np.testing.assert_allclose(np.column_stack(found), np.column_stack([pixels, depths]), atol=1e-3)


@given(seeds, st.sampled_from([(), (-0.3, 0.1, 0.01, 0.01), (1, 1, 0, 0, 1, -1, 0, 0)]))
def test_wild_points_project_without_disturbing_others(seed, distortion):
    boxes, tame = wild_boxes(seed, 50)
    camera = Camera(INTRINSICS, Transform(), distortion=distortion)
    pixels, _ = camera.project(boxes[:, :3])
    assert not np.isfinite(pixels[~np.isfinite(boxes[:, :3]).all(axis=1)]).any()
    np.testing.assert_allclose(pixels[tame], camera.project(boxes[tame, :3])[0], rtol=1e-12)
