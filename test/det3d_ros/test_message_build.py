import pytest

from det3d_core.errors import MissingExtraError
from det3d_ros.message_build import build


@pytest.fixture
def records(ros_support, tmp_path, monkeypatch):
    """As if every message package had come with ROS, until a test writes a record."""
    monkeypatch.setattr(build, "_RECORDS", tmp_path)
    return tmp_path


def test_packages_that_came_with_ros_are_left_alone(records, det3d):
    outcome = det3d("build-messages")
    assert (outcome.status, outcome.err) == (0, "")
    assert not list(records.iterdir())


@pytest.mark.parametrize("record", ["", "0123abcd"], ids=["cut short", "other definitions"])
def test_a_stale_build_of_ours_is_not_used(records, record):
    (records / "vision_msgs").write_text(record)
    with pytest.raises(MissingExtraError, match="needs the messages of vision_msgs"):
        build.require_ros("The node")


def test_a_missing_compiler_is_named_before_anything_is_built(records, det3d, monkeypatch):
    if not build.ros_is_from_pip():
        pytest.skip("A stock ROS builds messages with colcon")
    (records / "tf2_msgs").write_text("")
    monkeypatch.setenv("CXX", "no-such-compiler")
    outcome = det3d("build-messages")
    assert outcome.status == 1
    assert "needs no-such-compiler" in outcome.err
    assert "apt install build-essential" in outcome.err
