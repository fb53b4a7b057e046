"""Start `fusion_det`, and optionally RViz and a bag."""

from det3d_ros import launch_plan
from det3d_ros.launching import BOXES_2D, POINTS, describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe(
        "fusion_det",
        launch_plan.fusion_det,
        points=POINTS,
        image=("image", "The image topic. Commas separate up to six."),
        detections_2d=BOXES_2D,
        model=("", "fusion, or the path of a fusion model. Empty: as in params_file."),
    )
