"""Start `camera_det`, and optionally RViz and a bag."""

from det3d_ros.launching import CAMERAS, describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe("camera_det", "The path of a camera model.", CAMERAS)
