"""Recognising nuScenes' LiDAR, whose y points ahead, in a bag or on a topic.

Other mounts are left alone, because models that were trained on their recordings know them in the
sensor's own axes.
"""

from __future__ import annotations

import numpy as np

from det3d_core.datasets.sample import NUSCENES_FORWARD_YAW
from det3d_core.geometry.transform import Transform
from det3d_core.rig.report import RigReport

_PLACE, _PLACE_TOLERANCE = (0.96, 0, 1.84), 0.15  # metres from the rear axle, on both its cars
_YAW_TOLERANCE = np.radians(5)


def forward_yaw(frame_id: str, body_from_cloud: Transform | None, report: RigReport) -> float:
    """Return the vehicle's heading in a cloud, in radians from +x."""
    name = frame_id.rpartition("/")[2]
    if body_from_cloud is None:
        is_nuscenes, evidence = name == "LIDAR_TOP", "the frame's name"
    else:
        is_there = float(np.linalg.norm(body_from_cloud.translation - _PLACE)) < _PLACE_TOLERANCE
        is_turned = abs(body_from_cloud.yaw + NUSCENES_FORWARD_YAW) < _YAW_TOLERANCE
        is_nuscenes, evidence = is_turned and (is_there or name.upper() == "LIDAR_TOP"), "TF"
    if is_nuscenes:
        report.conclude("heading", f"+y, as on nuScenes' LiDAR, by {evidence}.")
    return NUSCENES_FORWARD_YAW if is_nuscenes else 0.0
