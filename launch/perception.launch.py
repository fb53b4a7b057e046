"""Start both LiDAR nodes and, given its model, `camera_det`. Optionally RViz and a bag."""

from det3d_ros import launch_plan
from det3d_ros.launching import DETECTOR, POINTS, SEGMENTER, describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(
        "perception",
        launch_plan.perception,
        points=POINTS,
        image=("", "Up to six image topics, front first. The first also shows the LiDAR boxes."),
        model=DETECTOR,
        seg_model=SEGMENTER,
        camera_model=("", "The path of a camera model. Empty: camera_det is not started."),
    )
