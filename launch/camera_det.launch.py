"""Start `camera_det`, and optionally RViz and a bag."""

from det3d_ros import launch_plan
from det3d_ros.launching import BOXES_2D, describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(
        "camera_det",
        launch_plan.camera_det,
        image=("image", "The image topic. Commas separate up to six, front first."),
        detections_2d=BOXES_2D,
        depth=("", "Each camera's depth image topic, in that order. Empty: none."),
        model=("", "camera, or the path of a camera model. Empty: as in params_file."),
    )
