"""The point cloud that every reader gives and every operator takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.arrays import Array, BoolArray, FloatArray
from det3d_core.errors import InputError
from det3d_core.geometry.transform import Transform


@dataclass(frozen=True, eq=False)
class PointCloud:
    """N points in the order of their source, invalid ones included.

    Attributes:
        xyz: (N, 3) metres. Float32, or float64 where the source has more precision.
        fields: Further (N,) or (N, K) columns, with their own types and scales. Readers name the
            return strength `intensity`, whatever the source calls it.
        shape: (rows, columns) of an organised cloud, otherwise None.
    """

    xyz: FloatArray
    fields: Mapping[str, Array] = field(default_factory=dict)
    shape: tuple[int, int] | None = None

    @classmethod
    def of(cls, points: PointCloud | ArrayLike) -> PointCloud:
        """Accept a cloud, or an (N, 3 or more) array of x, y, z and then intensity."""
        if isinstance(points, PointCloud):
            return points
        array = np.asarray(points)
        if array.size == 0:
            return cls(np.empty((0, 3), np.float32))
        if array.ndim != 2 or array.shape[1] < 3 or array.dtype.kind not in "fiu":
            raise InputError(
                f"Got points of shape {array.shape} and type {array.dtype}. "
                "Pass numbers with a row a point: x, y, z and optionally intensity."
            )
        xyz = np.ascontiguousarray(array[:, :3], np.result_type(array, np.float32))
        return cls(xyz, {"intensity": array[:, 3]} if array.shape[1] > 3 else {})

    @classmethod
    def concatenate(cls, parts: Sequence[PointCloud]) -> PointCloud:
        """Join clouds that are in the same frame, keeping the fields that all of them have."""
        shared = [
            name
            for name, column in parts[0].fields.items()
            if all(name in p.fields and p.fields[name].shape[1:] == column.shape[1:] for p in parts)
        ]
        return cls(
            np.concatenate([part.xyz for part in parts]),
            {name: np.concatenate([part.fields[name] for part in parts]) for name in shared},
        )

    def __len__(self) -> int:
        return len(self.xyz)

    @property
    def intensity(self) -> Array | None:
        """(N,) on the source's own scale, or None."""
        return self.fields.get("intensity")

    def valid(self) -> BoolArray:
        """Return (N,), false for the NaN, infinite and all-zero points that mark missed returns."""
        valid: BoolArray = self.xyz[:, 0] != 0
        doubtful = np.flatnonzero(~valid)
        valid[doubtful] = (self.xyz.take(doubtful, axis=0) != 0).any(axis=1)
        # Combining columns is slow, and most clouds do not need it.
        if not (finite := np.isfinite(self.xyz)).all():
            valid &= finite[:, 0] & finite[:, 1] & finite[:, 2]
        return valid

    def select(self, which: Array | slice) -> PointCloud:
        """Keep the points given by a mask, indices or a slice, with all their fields."""
        if isinstance(which, slice):
            which = np.arange(len(self))[which]
        # `take` copies rows several times faster than indexing with a mask does.
        rows = np.flatnonzero(which) if which.dtype == bool else which
        fields = {name: column.take(rows, axis=0) for name, column in self.fields.items()}
        return PointCloud(self.xyz.take(rows, axis=0), fields)

    def without_invalid(self) -> PointCloud:
        """Drop the points that `valid` rejects."""
        valid = self.valid()
        return self if valid.all() else self.select(valid)

    def transformed(self, target_from_source: Transform) -> PointCloud:
        """Express the points in another frame. All-zero points move too: drop them first."""
        return replace(self, xyz=target_from_source.apply(self.xyz))
