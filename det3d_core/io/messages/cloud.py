"""Cloud messages: PointCloud2 of any layout, and Livox's own type."""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.errors import InputError
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.points import PointCloud
from det3d_core.io.columns import check_point_count, cloud_columns, cloud_from_columns, pack
from det3d_core.io.messages.factory import MessageFactory, stamp_of
from det3d_core.io.messages.livox import LIVOX_TYPES, decode_livox

POINT_CLOUD = "sensor_msgs/msg/PointCloud2"
CLOUD_TYPES = (POINT_CLOUD, *LIVOX_TYPES)
_TIME_FIELDS = ("t", "time", "timestamp", "time_stamp", "offset_time", "time_offset", "timestamps")

# PointField's datatype numbers. Those from 9 on are newer than Kilted, so they are never written.
_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1"), 1))
_WRITTEN = {np.dtype(code): number for number, code in _DATATYPES.items() if number < 9}
_LONGEST_SCAN = 2.0
_REMEDY = "Check the driver that publishes it."


def decode_frame(message: Any, name: str, max_points: int | None = None) -> Frame:
    """Decode a cloud message, with its stamp and frame."""
    cloud = decode_cloud(message, max_points)
    return Frame(name, cloud, stamp_of(message.header), message.header.frame_id)


def decode_cloud(message: Any, max_points: int | None = None) -> PointCloud:
    """Copy every point and field out of a PointCloud2 or a Livox CustomMsg."""
    if hasattr(message, "timebase"):
        return decode_livox(message, max_points)
    height, width = message.height, message.width
    if height * width == 0:
        return PointCloud.of(())
    data = np.frombuffer(message.data, np.uint8)
    row_step = _row_step(message, len(data))
    check_point_count(height * width, max_points)
    columns: dict[str, Array] = {}
    for field in message.fields:
        if field.name not in ("", "_", *columns):
            columns[field.name] = _column(message, field, data, row_step)
    return cloud_from_columns(columns, (height, width))


def encode_cloud(make: MessageFactory, header: Any, cloud: PointCloud) -> Any:
    """Build a PointCloud2 with all fields. 64-bit integers become float64."""
    columns = {
        name: column if column.dtype in _WRITTEN else column.astype(np.float64)
        for name, column in cloud_columns(cloud).items()
    }
    records = pack(columns, align=True)
    layout: Mapping[str, Any] = records.dtype.fields or {}
    fields = [
        make(
            "sensor_msgs/msg/PointField",
            name=name,
            offset=layout[name][1],
            datatype=_WRITTEN[column.dtype],
            count=math.prod(column.shape[1:]),
        )
        for name, column in columns.items()
    ]
    height, width = cloud.shape or (1, len(cloud))
    return make(
        POINT_CLOUD,
        header=header,
        height=height,
        width=width,
        fields=fields,
        is_bigendian=False,
        point_step=records.itemsize,
        row_step=records.itemsize * width,
        data=array("B", records.tobytes()),
        is_dense=bool(np.isfinite(cloud.xyz).all()),
    )


def point_times(cloud: PointCloud, stamp_ns: int) -> FloatArray | None:
    """Return (N,) seconds from the stamp to each point, or None if the points carry no time.

    Drivers give offsets or clock times, in seconds down to nanoseconds. Clock times far from the
    stamp are the sensor's own, and count from the first point. Invalid points get zero.
    """
    values = _time_field(cloud.fields)
    if values is None or values.ndim != 1:
        return None
    usable = cloud.valid() & np.isfinite(values)
    if not usable.any():
        return None
    first = values[usable].min()
    with np.errstate(invalid="ignore", over="ignore"):
        # Subtracting first keeps the digits of 64-bit clock times.
        elapsed = np.where(usable, values - first, 0).astype(np.float64)
    units = (1e-9,) if values.dtype.kind in "iu" or first > 1e17 else (1.0, 1e-3, 1e-6, 1e-9)
    unit = next((unit for unit in units if elapsed.max() * unit <= _LONGEST_SCAN), None)
    if unit is None:
        return None
    starts = (float(first) * unit - stamp_ns / 1e9, float(first) * unit, 0.0)
    start = next(start for start in starts if abs(start) <= _LONGEST_SCAN / 2)
    return np.where(usable, start + elapsed * unit, 0.0)


def _time_field(fields: Mapping[str, Array]) -> Array | None:
    if "time_sec" in fields and "time_nsec" in fields:  # Luminar.
        return fields["time_sec"].astype(np.int64) * 10**9 + fields["time_nsec"].astype(np.int64)
    return next((fields[name] for name in _TIME_FIELDS if name in fields), None)


def _row_step(message: Any, size: int) -> int:
    height, packed = message.height, message.width * message.point_step
    # Drivers leave row_step at zero or stale, so it counts only where the data has room for it.
    if message.row_step > packed and size >= (height - 1) * message.row_step + packed:
        return int(message.row_step)
    if size < height * packed:
        raise InputError(
            f"The cloud claims {height} x {message.width} points of {message.point_step} bytes, "
            f"and holds {size:,} bytes. {_REMEDY}"
        )
    return int(packed)


def _column(message: Any, field: Any, data: Array, row_step: int) -> Array:
    if field.datatype not in _DATATYPES:
        raise InputError(f"Field {field.name!r} has the unknown type {field.datatype}. {_REMEDY}")
    dtype = np.dtype((">" if message.is_bigendian else "<") + _DATATYPES[field.datatype])
    count = max(field.count, 1)
    if field.offset + count * dtype.itemsize > message.point_step:
        raise InputError(
            f"Field {field.name!r} ends beyond the {message.point_step} bytes of a point. {_REMEDY}"
        )
    shape = (message.height, message.width, count)
    strides = (row_step, message.point_step, dtype.itemsize)
    grid: Array = np.ndarray(shape, dtype, data, field.offset, strides)
    return grid.reshape(-1) if count == 1 else grid.reshape(-1, count)
