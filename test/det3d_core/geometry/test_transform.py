import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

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


@pytest.mark.parametrize("quaternion", [(0, 0, 0, 0), (np.nan, 0, 0, 1)])
def test_a_quaternion_that_is_no_rotation_is_refused(quaternion):
    with pytest.raises(InputError, match="unit quaternion"):
        Transform.from_quaternion(quaternion)
