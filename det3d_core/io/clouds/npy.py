"""NumPy files: a row a point, an organised grid of points, or named fields."""

from __future__ import annotations

import io
import math
from pathlib import Path
from tokenize import TokenError

import numpy as np

from det3d_core.arrays import Array
from det3d_core.errors import InputError
from det3d_core.geometry.points import PointCloud
from det3d_core.io.clouds.floats import MAX_COLUMNS, name_columns
from det3d_core.io.columns import (
    check_point_count,
    cloud_columns,
    cloud_from_columns,
    columns_of,
    pack,
)


def read(path: Path, max_points: int | None) -> PointCloud:
    """Read (N, C) or (H, W, C) numbers, or (N,) or (H, W) records. Nothing is unpickled."""
    try:
        # Mapping compares the header's claim with the file's size, and allocates nothing.
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, TypeError, SyntaxError, TokenError, OverflowError) as error:
        raise InputError(
            f"Not a whole .npy file of numbers ({error}). Save it again with numpy.save."
        ) from error
    if array.size == 0 and not array.dtype.names and array.ndim < 2:
        return PointCloud.of(array)
    grid = array.shape if array.dtype.names else array.shape[:-1]
    if len(grid) not in (1, 2) or not (array.dtype.names or 3 <= array.shape[-1] <= MAX_COLUMNS):
        raise InputError(
            f"An array of shape {array.shape} is not a cloud. "
            "Save a row a point: x, y, z and optionally intensity."
        )
    count = math.prod(grid)
    check_point_count(count, max_points)
    rows = array.reshape(count, *array.shape[len(grid) :])
    columns = columns_of(rows) or name_columns(rows)
    if any(column.dtype.kind not in "fiub" for column in columns.values()):
        raise InputError(f"An array of type {array.dtype} is not a cloud. Save real numbers.")
    return cloud_from_columns(columns, (grid[0], grid[1]) if len(grid) == 2 else None)


def write(path: Path, cloud: PointCloud) -> None:
    """Write plain columns, or records if there are more fields than intensity."""
    columns = cloud_columns(cloud)
    plain = set(cloud.fields) <= {"intensity"}
    rows = np.column_stack(list(columns.values())) if plain else pack(columns)
    save(path, rows.reshape(*(cloud.shape or (len(cloud),)), *rows.shape[1:]))


def save(path: Path, array: Array) -> None:
    """Write through memory, because NumPy's own error does not say that the disk is full."""
    content = io.BytesIO()
    np.save(content, array)
    path.write_bytes(content.getbuffer())
