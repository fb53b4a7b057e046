"""Start `lidar_seg`, and optionally RViz and a bag."""

from det3d_ros import launch_plan
from det3d_ros.launching import POINTS, SEGMENTER, describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe("lidar_seg", launch_plan.lidar_seg, points=POINTS, model=SEGMENTER)
