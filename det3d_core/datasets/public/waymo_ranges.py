"""From Waymo's range images to points. Bad content raises `ValueError`."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.datasets.public.waymo_proto import parse
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.columns import check_point_count
from det3d_core.io.numbers import as_pose, finite

NO_LABEL_ZONE = "no_label_zone"
"""The field that is 1 for a point in an area that was left unlabelled."""

# Six times the top LiDAR's poses, which are the largest matrix.
_MAX_MATRIX_BYTES = 24 << 20


def decode_lasers(
    lasers: Sequence[Any],
    beams: Mapping[int, Any],
    world_from_vehicle: Transform,
    max_points: int | None,
) -> PointCloud:
    """Return every laser's first returns and then their second, in the vehicle's frame."""
    parts: dict[tuple[int, int], PointCloud] = {}
    for laser in lasers:
        poses = _matrix(laser.first.poses, 6) if laser.first.poses else None
        for echo, image in enumerate((laser.first, laser.second), 1):
            if not image.ranges:
                continue
            pixels = _matrix(image.ranges, 4)
            rows, columns = np.nonzero(pixels[..., 0] > 0)
            check_point_count(len(rows) + sum(map(len, parts.values())), max_points)
            ranges, intensity, elongation, zone = pixels[rows, columns].T
            xyz = _points(beams[laser.name], pixels.shape[:2], rows, columns, ranges)
            if poses is not None:
                if poses.shape[:2] != pixels.shape[:2]:
                    raise ValueError("a range image and its poses differ in size")
                xyz = _at_frame_time(xyz, poses[rows, columns], world_from_vehicle)
            marks = {NO_LABEL_ZONE: zone > 0, "laser": laser.name & 0xFF, "return": echo}
            fields = {name: np.full(len(xyz), value, np.uint8) for name, value in marks.items()}
            parts[echo, laser.name] = PointCloud(
                xyz.astype(np.float32), {"intensity": intensity, "elongation": elongation, **fields}
            )
    return PointCloud.concatenate([parts[key] for key in sorted(parts)] or [PointCloud.of(())])


def _matrix(compressed: bytes, channels: int) -> FloatArray:
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(compressed, _MAX_MATRIX_BYTES)
    except zlib.error as error:
        raise ValueError("a range image cannot be decompressed") from error
    if not inflater.eof:
        raise ValueError("a range image is cut off or too large")
    matrix = parse("Matrix", content)
    values = np.frombuffer(matrix.data, "<f4").reshape(tuple(matrix.shape.dims))
    if values.shape[2:] != (channels,) or not np.isfinite(values).all():
        raise ValueError(f"a range image does not hold {channels} numbers a pixel")
    return values


def _points(beams: Any, shape: Sequence[int], rows: Any, columns: Any, ranges: Any) -> FloatArray:
    """The top row is the highest beam, and the middle column looks along the vehicle's +x."""
    height, width = shape
    if beams.inclinations:
        inclinations = finite(beams.inclinations, height)[::-1]
    else:
        lowest, highest = finite([beams.lowest, beams.highest], 2)
        inclinations = highest - (np.arange(height) + 0.5) / height * (highest - lowest)
    vehicle_from_laser = as_pose(beams.extrinsic.values)
    azimuths = math.pi * (1 - (2 * np.arange(width) + 1) / width) - vehicle_from_laser.yaw
    flat = ranges * np.cos(inclinations)[rows]
    x, y = flat * np.cos(azimuths)[columns], flat * np.sin(azimuths)[columns]
    return vehicle_from_laser.apply(np.column_stack([x, y, ranges * np.sin(inclinations)[rows]]))


def _at_frame_time(xyz: FloatArray, poses: FloatArray, world_from_vehicle: Transform) -> FloatArray:
    """Undo the motion during the sweep, by each point's (N, 6) roll, pitch, yaw and position.

    Waymo's decoder passes through the world in float32, which 40 km from the origin moves points
    by up to 9 mm. This rounds at the same steps, so that it gives the same points.
    """
    x, y, z = xyz.T
    cos, sin = (function(poses[:, :3].T, dtype=np.float64) for function in (np.cos, np.sin))
    y, z = cos[0] * y - sin[0] * z, sin[0] * y + cos[0] * z
    z, x = cos[1] * z - sin[1] * x, sin[1] * z + cos[1] * x
    x, y = cos[2] * x - sin[2] * y, sin[2] * x + cos[2] * y
    world = np.array([x, y, z], np.float32) + poses[:, 3:].T
    vehicle_from_world = _inverse_in_float32(world_from_vehicle.matrix)[:3]
    moved = np.zeros_like(world)
    for axis in range(3):
        moved += vehicle_from_world[:, axis, None].astype(np.float64) * world[axis]
    return np.asarray(moved.T + vehicle_from_world[:, 3])


def _inverse_in_float32(matrix: FloatArray) -> FloatArray:
    """Gaussian elimination with row pivoting, as LAPACK's rounding differs between machines."""
    both = np.hstack([matrix, np.eye(4)]).astype(np.float32)
    for k in range(4):
        pivot = k + int(np.abs(both[k:, k]).argmax())
        both[[k, pivot]] = both[[pivot, k]]
        both[k + 1 :] -= np.outer(both[k + 1 :, k] / both[k, k], both[k])
    for k in reversed(range(4)):
        both[k, 4:] *= 1 / both[k, k]
        both[:k, 4:] -= np.outer(both[:k, k], both[k, 4:])
    return both[:, 4:]
