"""Building box messages.

Each builder takes the header to answer with, the boxes and, for frames whose z axis is not up,
(N, 4) x, y, z, w orientations that replace the yaws.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.boxes import NO_TRACK, Boxes
from det3d_core.io.messages.factory import MessageFactory, pose, vector


def box_array(
    make: MessageFactory, header: Any, boxes: Boxes, orientations: FloatArray | None = None
) -> Any:
    """Build a `det3d_ros/Box3DArray`."""
    items = [
        make(
            "det3d_ros/msg/Box3D",
            label=box.label,
            score=box.score,
            pose=pose(make, box.center, xyzw),
            size=vector(make, box.size),
            velocity=vector(make, box.velocity or (0.0, 0.0, 0.0)),
            has_velocity=box.velocity is not None,
            track_id=NO_TRACK if box.track_id is None else box.track_id,
            attribute=box.attribute or "",
        )
        for box, xyzw in zip(boxes, quaternions(boxes, orientations).tolist(), strict=True)
    ]
    return make("det3d_ros/msg/Box3DArray", header=header, boxes=items)


def detection_array(
    make: MessageFactory, header: Any, boxes: Boxes, orientations: FloatArray | None = None
) -> Any:
    """Build a `vision_msgs/Detection3DArray`. `id` is the track id, or empty."""
    detections = []
    for box, xyzw in zip(boxes, quaternions(boxes, orientations).tolist(), strict=True):
        center = pose(make, box.center, xyzw)
        placed = {"pose": center}
        if box.covariance is not None:
            placed["covariance"] = np.pad(box.covariance, (0, 3)).ravel().tolist()
        result = make(
            "vision_msgs/msg/ObjectHypothesisWithPose",
            hypothesis=make(
                "vision_msgs/msg/ObjectHypothesis", class_id=box.label, score=box.score
            ),
            pose=make("geometry_msgs/msg/PoseWithCovariance", **placed),
        )
        detection = make(
            "vision_msgs/msg/Detection3D",
            header=header,
            results=[result],
            bbox=make("vision_msgs/msg/BoundingBox3D", center=center, size=vector(make, box.size)),
            id="" if box.track_id is None else str(box.track_id),
        )
        detections.append(detection)
    return make("vision_msgs/msg/Detection3DArray", header=header, detections=detections)


def quaternions(boxes: Boxes, orientations: FloatArray | None) -> FloatArray:
    """Return (N, 4) float64 x, y, z, w: `orientations` if given, otherwise turns about z."""
    if orientations is not None:
        return np.asarray(orientations, np.float64).reshape(len(boxes), 4)
    xyzw = np.zeros((len(boxes), 4))
    xyzw[:, 2], xyzw[:, 3] = np.sin(boxes.yaws / 2), np.cos(boxes.yaws / 2)
    return xyzw


def rotate(xyzw: FloatArray, vectors: FloatArray) -> FloatArray:
    """Turn (N, ..., 3) vectors by (N, ..., 4) unit quaternions that broadcast against them."""
    twice = 2 * np.cross(xyzw[..., :3], vectors)
    return np.asarray(vectors + xyzw[..., 3:] * twice + np.cross(xyzw[..., :3], twice))
