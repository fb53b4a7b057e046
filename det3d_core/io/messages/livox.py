"""Livox's CustomMsg, which lists each point as a message of its own."""

from __future__ import annotations

import struct
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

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


def parse_livox(data: bytes | memoryview, *, ros1: bool = False) -> Any:
    """Deserialise a CustomMsg with its points as one array, not as an object each."""
    body = memoryview(data)[4:]  # Past the CDR encapsulation, or ROS 1's sequence number.
    try:
        order = "<" if ros1 or data[1] else ">"
        sec, nanosec, length = struct.unpack_from(f"{order}III", body)
        frame_id = bytes(body[12 : 12 + length]).rstrip(b"\0").decode()
        position = 12 + length if ros1 else (12 + length + 7) // 8 * 8
        timebase, count = struct.unpack_from(f"{order}Q8xI", body, position)
        step = _POINT.itemsize if ros1 else _POINT.itemsize + 1
        dtype = _POINT.newbyteorder("<" if order == "<" else ">")
        points: Any = np.ndarray(count, dtype, body, position + 20, (step,))
    except (struct.error, IndexError, TypeError, ValueError) as error:
        raise InputError(f"The Livox message is cut off or malformed ({error}).") from error
    header = SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec), frame_id=frame_id)
    return SimpleNamespace(header=header, timebase=timebase, points=points)


def decode_livox(message: Any, max_points: int | None) -> PointCloud:
    """Decode the result of `parse_livox`, or a message with a list of points."""
    points = message.points
    check_point_count(len(points), max_points)
    if not isinstance(points, np.ndarray):
        points = np.fromiter(map(attrgetter(*_FIELDS), points), _POINT, len(points))
    return cloud_from_columns(columns_of(points))
