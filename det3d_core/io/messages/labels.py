"""Reading boxes from the message types in which detectors and simulators publish them."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Box, Boxes, Vector
from det3d_core.geometry.transform import Transform
from det3d_core.io.messages.markers import ADD, BOX_NAMESPACE, CUBE
from det3d_core.io.numbers import MAX_NUMBER, blank_unusable

MARKER_ARRAY = "visualization_msgs/msg/MarkerArray"
BOX_TYPES = (
    "det3d_ros/msg/Box3DArray",
    "vision_msgs/msg/Detection3DArray",
    "jsk_recognition_msgs/msg/BoundingBoxArray",
    *(
        f"autoware_{era}perception_msgs/msg/{kind}Objects"
        for era in ("", "auto_")
        for kind in ("Detected", "Tracked", "Predicted")
    ),
    MARKER_ARRAY,
)
"""From the most to the least informative."""

_AUTOWARE_CLASSES = dict(
    enumerate(("unknown", "car", "truck", "bus", "trailer", "motorcycle", "bicycle", "pedestrian"))
)


class _Placed(NamedTuple):
    """A box whose centre and yaw are still to be taken from a `geometry_msgs/Pose`."""

    pose: Any
    box: Box


def decode_boxes(message: Any, target_from_frame: Transform | None = None) -> Boxes:
    """Return the boxes of a message of `BOX_TYPES`, optionally moved to another frame.

    Moving them here keeps the heading of boxes whose own frame is not upright.
    """
    transform = target_from_frame or Transform()
    try:
        with np.errstate(all="ignore"):
            boxes = Boxes.from_list(_moved(item, transform) for item in _read(message))
    except AttributeError as error:
        raise InputError(
            f"This version of the box message is not supported ({error}). Choose another topic."
        ) from error
    if not (np.abs(np.column_stack([boxes.geometry, boxes.scores])) <= MAX_NUMBER).all():
        raise InputError("A box is too large or not finite. Check the node that publishes it.")
    blank_unusable(boxes.velocities)
    return boxes


def frame_of_boxes(message: Any) -> str:
    """Return the frame of a box message. It is empty for a MarkerArray without cubes."""
    carriers = list(_cubes(message)) if hasattr(message, "markers") else [message]
    return str(carriers[0].header.frame_id) if carriers else ""


def best_hypothesis(detection: Any) -> tuple[str, float]:
    """Return the class and score of a `vision_msgs` detection, 2D or 3D."""
    # Before Galactic a result had its class and score directly.
    results = [getattr(result, "hypothesis", result) for result in detection.results]
    best = max(results, key=lambda result: result.score, default=None)
    return str(getattr(best, "class_id", getattr(best, "id", ""))), best.score if best else 1.0


def _read(message: Any) -> Iterator[_Placed]:
    if hasattr(message, "markers"):
        return map(_from_marker, _cubes(message))
    if hasattr(message, "detections"):
        return map(_from_detection, message.detections)
    if hasattr(message, "objects"):
        return map(_from_autoware, message.objects)
    return (_from_box(box) if hasattr(box, "size") else _from_jsk(box) for box in message.boxes)


def _moved(item: _Placed, target_from_frame: Transform) -> Box:
    pose = target_from_frame @ _transform(item.pose)
    velocity = item.box.velocity and _vector(target_from_frame.rotation @ item.box.velocity)
    return replace(item.box, center=_vector(pose.translation), yaw=pose.yaw, velocity=velocity)


def _placed(pose: Any, size: Any, label: str, **details: Any) -> _Placed:
    name = "_".join(label.lower().split()) or "unknown"
    return _Placed(pose, Box(name, (0.0, 0.0, 0.0), _xyz(size), 0.0, **details))


def _from_box(box: Any) -> _Placed:
    return _placed(
        box.pose,
        box.size,
        box.label,
        score=box.score,
        velocity=_xyz(box.velocity) if box.has_velocity else None,
        track_id=box.track_id,
        attribute=box.attribute,
    )


def _from_detection(detection: Any) -> _Placed:
    label, score = best_hypothesis(detection)
    track = getattr(detection, "id", getattr(detection, "tracking_id", ""))
    return _placed(
        detection.bbox.center,
        detection.bbox.size,
        _class_name(label),
        score=score,
        track_id=_track_number(track),
    )


def _from_jsk(box: Any) -> _Placed:
    score = box.value if 0 < box.value <= 1 else 1.0
    return _placed(box.pose, box.dimensions, _class_name(str(box.label)), score=score)


def _from_marker(marker: Any) -> _Placed:
    return _placed(marker.pose, marker.scale, marker.ns.removeprefix(BOX_NAMESPACE))


def _from_autoware(item: Any) -> _Placed:
    motion = item.kinematics
    prefix = "initial_" if hasattr(motion, "initial_pose_with_covariance") else ""
    pose = getattr(motion, f"{prefix}pose_with_covariance").pose
    # Autoware gives the twist along the object's own axes.
    twist = _xyz(getattr(motion, f"{prefix}twist_with_covariance").twist.linear)
    velocity = _vector(_transform(pose).rotation @ twist)
    best = max(item.classification, key=lambda guess: guess.probability, default=None)
    uuid = bytes(item.object_id.uuid).hex() if hasattr(item, "object_id") else ""
    return _placed(
        pose,
        item.shape.dimensions,
        _AUTOWARE_CLASSES.get(best.label if best else 0, "unknown"),
        score=item.existence_probability or 1.0,
        velocity=velocity if getattr(motion, "has_twist", True) else None,
        track_id=_track_number(uuid),
    )


def _cubes(message: Any) -> Iterator[Any]:
    return (marker for marker in message.markers if (marker.type, marker.action) == (CUBE, ADD))


def _class_name(label: str) -> str:
    """A bare number would be taken for a coordinate in a label file."""
    return f"class_{label}" if label.isdecimal() else label


def _track_number(name: str) -> int | None:
    if name.isdecimal() and len(name) < 19:
        return int(name)
    return zlib.crc32(name.encode()) >> 1 if name else None


def _transform(pose: Any) -> Transform:
    turn = pose.orientation
    xyzw = (turn.x, turn.y, turn.z, turn.w)
    # ROS 1 leaves an orientation that was never set at zero.
    return Transform.from_quaternion(xyzw if any(xyzw) else (0, 0, 0, 1), _xyz(pose.position))


def _xyz(value: Any) -> Vector:
    return value.x, value.y, value.z


def _vector(values: Any) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
