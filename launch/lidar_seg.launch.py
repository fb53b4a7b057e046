"""Start `lidar_seg`, and optionally RViz and a bag."""

from det3d_ros.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe("lidar_seg", "default, or a segmentation model's path.")
