import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from det3d_core import Transform
from det3d_core.errors import InputError

angles = st.floats(-3.1, 3.1)
transforms = st.builds(Transform.from_euler, angles, angles, angles, st.tuples(*[angles] * 3))


def test_euler_angles_follow_ros():
    optical = Transform.from_euler(-np.pi / 2, 0, -np.pi / 2)
    np.testing.assert_allclose(
        optical.apply(np.eye(3)), [(0, -1, 0), (0, 0, -1), (1, 0, 0)], atol=1e-12
    )


@given(transforms, transforms)
def test_composition_and_inverse_match_matrices(a, b):
    expected = a.matrix @ np.linalg.inv(b.matrix)
    np.testing.assert_allclose((a @ b.inverse()).matrix, expected, atol=1e-9)


@given(transforms)
def test_quaternions_round_trip(transform):
    again = Transform.from_quaternion(2 * transform.quaternion, transform.translation)
    np.testing.assert_allclose(again.matrix, transform.matrix, atol=1e-9)


def test_interpolation_takes_the_short_way_round():
    start, end = (
        Transform.from_euler(yaw=3.0),
        Transform.from_euler(yaw=-3.0, translation=(4, 0, 0)),
    )
    between = start.interpolate(end, 0.25)
    assert between.yaw == pytest.approx(3.0 + (2 * np.pi - 6) / 4)
    np.testing.assert_allclose(between.translation, (1, 0, 0))


# Half and quarter turns are where conversions change their branch.
turns = st.tuples(*[st.sampled_from([0, 1e-9, np.pi / 2, -np.pi / 2, np.pi]) | angles] * 3)


@given(turns)
def test_conversions_equal_scipy(euler):
    ours, theirs = Transform.from_euler(*euler), Rotation.from_euler("xyz", euler)
    np.testing.assert_allclose(ours.rotation, theirs.as_matrix(), atol=1e-15)
    scaled = Transform.from_quaternion(1e200 * theirs.as_quat())
    np.testing.assert_allclose(scaled.rotation, theirs.as_matrix(), atol=1e-15)
    assert (Rotation.from_quat(ours.quaternion) * theirs.inv()).magnitude() < 1e-14


@given(turns)
def test_a_rounded_matrix_gives_the_nearest_rotation(euler):
    rounded = Transform.from_euler(*euler).rotation.round(4)
    left, _, right = np.linalg.svd(rounded)
    nearest = Transform.from_quaternion(Transform(rounded).quaternion)
    np.testing.assert_allclose(nearest.rotation, left @ right, atol=1e-7)


@given(transforms, st.tuples(*[st.floats(-1.8, 1.8)] * 3), st.floats(-1, 2))
def test_interpolation_equals_scipy(start, turn, fraction):
    end = start @ Transform(Rotation.from_rotvec(turn).as_matrix())
    expected = start.rotation @ Rotation.from_rotvec(fraction * np.array(turn)).as_matrix()
    np.testing.assert_allclose(start.interpolate(end, fraction).rotation, expected, atol=1e-12)


def test_a_matrix_of_another_shape_is_refused():
    with pytest.raises(InputError, match="3x4 or 4x4"):
        Transform.from_matrix(np.eye(3))


@pytest.mark.parametrize(
    "quaternion", [(0, 0, 0, 0), (np.nan, 0, 0, 1), (np.inf, 0, 0, 1), (0, 0, 1), np.eye(4)]
)
def test_a_quaternion_that_is_no_rotation_is_refused(quaternion):
    with pytest.raises(InputError, match="unit quaternion"):
        Transform.from_quaternion(quaternion)
