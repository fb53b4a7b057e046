"""Livox's CustomMsg, which lists each point as a message of its own."""

from __future__ import annotations

import struct
from operator import attrgetter
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

from det3d_core.errors import InputError
from det3d_core.geometry.points import PointCloud
from det3d_core.io.columns import check_point_count, cloud_from_columns, columns_of

LIVOX_TYPES = tuple(
    f"{package}/msg/CustomMsg"
    for package in (
        "livox_ros_driver",
        "livox_ros_driver2",
        "livox_interfaces",
        "livox_interfaces2",
    )
)

_FIELDS = ("offset_time", "x", "y", "z", "reflectivity", "tag", "line")
_POINT = np.dtype(list(zip(_FIELDS, ("u4", "f4", "f4", "f4", "u1", "u1", "u1"), strict=True)))
_CDR_STEP = 20
# From `timebase` to the length of the point list.
_MIDDLE_BYTES = 20
_MALFORMED = "The Livox message is cut off or malformed. Check the driver that publishes it."


def parse_livox(cdr: bytes | memoryview) -> Any:
    """Deserialise a CustomMsg with its points as one array, not as an object each."""
    body = memoryview(cdr)[4:]
    try:
        order: Literal["<", ">"] = "<" if cdr[1] else ">"
        sec, nanosec, length = struct.unpack_from(f"{order}iII", body)
        frame_id = bytes(body[12 : 12 + length]).rstrip(b"\0").decode()
        position = (12 + length + 7) // 8 * 8
        timebase, count = struct.unpack_from(f"{order}Q8xI", body, position)
        start = position + _MIDDLE_BYTES
        points: Any = np.ndarray(count, _POINT.newbyteorder(order), body, start, (_CDR_STEP,))
    except (struct.error, IndexError, TypeError, ValueError) as error:
        raise InputError(_MALFORMED) from error
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame_id)
    return SimpleNamespace(header=header, timebase=timebase, points=points)


def livox_to_cdr(ros1: bytes | memoryview) -> bytes:
    """Convert a serialised ROS 1 CustomMsg, whose points lack CDR's padding."""
    length = int.from_bytes(ros1[12:16], "little")
    start = 16 + length + _MIDDLE_BYTES
    if len(ros1) < start or (len(ros1) - start) % _POINT.itemsize:
        raise InputError(_MALFORMED)
    points = np.frombuffer(ros1[start:], np.uint8).reshape(-1, _POINT.itemsize)
    parts = [
        b"\0\1\0\0",
        ros1[4:12],
        (length + 1).to_bytes(4, "little"),
        ros1[16 : 16 + length],
        bytes(1 + -(13 + length) % 8),
        ros1[16 + length : start],
        np.pad(points, ((0, 0), (0, 1))).tobytes()[:-1],
    ]
    return b"".join(parts)


def decode_livox(message: Any, max_points: int | None) -> PointCloud:
    """Decode the result of `parse_livox`, or a message with a list of points."""
    points = message.points
    check_point_count(len(points), max_points)
    if not isinstance(points, np.ndarray):
        points = np.fromiter(map(attrgetter(*_FIELDS), points), _POINT, len(points))
    return cloud_from_columns(columns_of(points))
