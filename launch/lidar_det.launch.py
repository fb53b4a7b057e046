"""Start `lidar_det`, and optionally RViz and a bag."""

from det3d_ros.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe("lidar_det", "default, geometric, or a model's path.", overlay=True)
