"""Start `lidar_det`, and optionally RViz and a bag."""

from det3d_ros import launch_plan
from det3d_ros.launching import DETECTOR, POINTS, describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(
        "lidar_det",
        launch_plan.lidar_det,
        points=POINTS,
        image=("", "An image topic to draw the boxes on."),
        model=DETECTOR,
    )
