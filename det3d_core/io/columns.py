"""Named columns to a cloud and back, and the size limit: shared by files and messages."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from det3d_core.arrays import Array
from det3d_core.errors import InputError
from det3d_core.geometry.points import PointCloud

MAX_POINTS = 20_000_000

# In order of preference.
_INTENSITY_NAMES = (
    "intensity",
    "i",
    "intensities",
    "scalar_intensity",
    "reflectivity",
    "reflectance",
    "remission",
    "signal",
)


class PointLimitError(InputError):
    """A frame has more points than allowed."""


def check_point_count(count: int, max_points: int | None) -> None:
    """Refuse a frame past the limit. Call it before anything is allocated."""
    limit = MAX_POINTS if max_points is None else max_points
    if count > limit:
        raise PointLimitError(
            f"{count:,} points in one frame are more than the limit of {limit:,}. "
            "If that count is right, raise the limit with --max-points."
        )


def cloud_from_columns(
    columns: Mapping[str, Array], shape: tuple[int, int] | None = None
) -> PointCloud:
    """Copy (N,) and (N, K) columns of any stride and byte order into a cloud.

    `shape` is (rows, columns). A single row counts as unorganised.
    """
    by_lower_case = {name.lower(): name for name in reversed(list(columns))}
    axes = [by_lower_case.get(axis, "") for axis in "xyz"]
    if not all(axis and columns[axis].ndim == 1 for axis in axes):
        raise InputError(
            f"The points have the fields {', '.join(columns) or '(none)'}. "
            "They need x, y and z, with one number each."
        )
    precise = any(columns[axis].dtype.itemsize > 4 for axis in axes)
    xyz = np.empty((len(columns[axes[0]]), 3), np.float64 if precise else np.float32)
    with np.errstate(invalid="ignore"):
        for index, axis in enumerate(axes):
            xyz[:, index] = columns[axis]
    strengths = (by_lower_case[name] for name in _INTENSITY_NAMES if name in by_lower_case)
    strength = next((name for name in strengths if columns[name].ndim == 1), None)
    fields = {
        "intensity" if name == strength else name: np.array(
            column, column.dtype.newbyteorder("="), order="C"
        )
        for name, column in columns.items()
        if name not in axes and (name == strength or name != "intensity")
    }
    return PointCloud(xyz, fields, shape if shape and shape[0] > 1 and len(xyz) else None)


def columns_of(records: Array) -> dict[str, Array]:
    """Return views of a structured array's fields."""
    return {name: records[name] for name in records.dtype.names or ()}


def cloud_columns(cloud: PointCloud) -> dict[str, Array]:
    """Return x, y, z and the fields, in types that every format has: no bool or float16."""
    columns = {**dict(zip("xyz", cloud.xyz.T, strict=True)), **cloud.fields}
    widened = {"?": np.uint8, "e": np.float32}
    return {
        name: column.astype(widened.get(column.dtype.char, column.dtype), copy=False)
        for name, column in columns.items()
    }


def pack(columns: Mapping[str, Array], *, align: bool = False) -> Array:
    """Interleave columns into little-endian records."""
    layout = [
        (name, column.dtype.newbyteorder("<"), column.shape[1:]) for name, column in columns.items()
    ]
    records = np.zeros(len(next(iter(columns.values()))), np.dtype(layout, align=align))
    for name, column in columns.items():
        records[name] = column
    return records
