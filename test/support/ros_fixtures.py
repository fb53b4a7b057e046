"""A pytest plugin: real ROS 2 for any test, which skips where there is none."""

import pytest

from det3d_core.errors import MissingExtraError
from det3d_ros.message_build.build import require_ros


@pytest.fixture(scope="session")
def ros_support(missing):
    """The module support.ros, which can only be imported where ROS is."""
    try:
        require_ros("This test")
    except MissingExtraError as error:
        missing(str(error))
    import support.ros

    return support.ros


@pytest.fixture
def domain(ros_support, tmp_path):
    with ros_support.private_domain(tmp_path) as private:
        yield private
