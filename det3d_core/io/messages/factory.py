"""How the builders make messages without knowing whose classes they are.

A factory is called with a type name and fields: `make("geometry_msgs/msg/Point", x=1.0)`.
Fields that are left out keep their defaults. Builders pass plain Python numbers, because rclpy
serialises a NumPy float32 or an int in a float64 field as garbage, and bytes as `array("B")`,
the only type that it takes without looking at each element.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import Any

MessageFactory = Callable[..., Any]


class ImportedTypes:
    """The factory for rclpy. It imports each message package on first use."""

    def __init__(self) -> None:
        self._classes: dict[str, Any] = {}

    def __call__(self, type_name: str, /, **fields: Any) -> Any:
        if type_name not in self._classes:
            module, _, name = type_name.replace("/", ".").rpartition(".")
            self._classes[type_name] = getattr(importlib.import_module(module), name)
        return self._classes[type_name](**fields)


def header(make: MessageFactory, stamp_ns: int, frame_id: str) -> Any:
    """Build a `std_msgs/Header`."""
    sec, nanosec = divmod(int(stamp_ns), 10**9)
    stamp = make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
    return make("std_msgs/msg/Header", stamp=stamp, frame_id=frame_id)


def stamp_of(header: Any) -> int:
    """Return a header's stamp in nanoseconds."""
    return int(header.stamp.sec) * 10**9 + int(header.stamp.nanosec)


def point(make: MessageFactory, xyz: Sequence[float]) -> Any:
    """Build a `geometry_msgs/Point` from Python floats."""
    return make("geometry_msgs/msg/Point", x=xyz[0], y=xyz[1], z=xyz[2])


def vector(make: MessageFactory, xyz: Sequence[float]) -> Any:
    """Build a `geometry_msgs/Vector3` from Python floats."""
    return make("geometry_msgs/msg/Vector3", x=xyz[0], y=xyz[1], z=xyz[2])


def quaternion(make: MessageFactory, xyzw: Sequence[float]) -> Any:
    """Build a `geometry_msgs/Quaternion` from Python floats."""
    return make("geometry_msgs/msg/Quaternion", x=xyzw[0], y=xyzw[1], z=xyzw[2], w=xyzw[3])


def pose(make: MessageFactory, xyz: Sequence[float], xyzw: Sequence[float]) -> Any:
    """Build a `geometry_msgs/Pose` from Python floats."""
    return make(
        "geometry_msgs/msg/Pose", position=point(make, xyz), orientation=quaternion(make, xyzw)
    )
