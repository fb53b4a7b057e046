"""The one box convention.

A box is centre x, y, z; length along the heading, width, height; and yaw counter-clockwise from
+x. Units are metres, seconds and radians, in a right-handed frame with z up.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.geometry.transform import Transform, wrap_angle

Vector = tuple[float, float, float]
NO_TRACK = -1
MAX_VALUE = 1e9
"""No real box has a larger number, and sums and products of such numbers stay finite."""

_UNKNOWN_COVARIANCE = ((np.nan,) * 3,) * 3
# The bottom face counter-clockwise from the front left corner, then the top face likewise.
_UNIT_CORNERS = 0.5 * np.array(
    [(x, y, z) for z in (-1, 1) for x, y in ((1, 1), (-1, 1), (-1, -1), (1, -1))]
)
EDGES = (
    *((i, (i + 1) % 4) for i in range(4)),
    *((4 + i, 4 + (i + 1) % 4) for i in range(4)),
    *((i, i + 4) for i in range(4)),
)
"""The 12 edges, as pairs of indices into `Boxes.corners()`."""


@dataclass(frozen=True)
class Box:
    """One object, in plain Python numbers."""

    label: str
    center: Vector
    size: Vector
    yaw: float
    score: float = 1.0
    velocity: Vector | None = None
    track_id: int | None = None
    attribute: str | None = None
    covariance: tuple[Vector, Vector, Vector] | None = None


@dataclass(frozen=True, eq=False, init=False)
class Boxes:
    """N objects as columns. Iterate for `Box` items; index with a mask or indices for a subset.

    Change a column with `dataclasses.replace(boxes, scores=...)`.

    Attributes:
        geometry: (N, 7) float64 x, y, z, length, width, height, yaw.
        labels: (N,) lower-case class names.
        scores: (N,) float64 confidence; 1 for ground truth.
        velocities: (N, 3) float64 m/s along the frame's axes; NaN where unknown.
        track_ids: (N,) int64; `NO_TRACK` where there is none.
        attributes: (N,) names such as `vehicle.parked`; empty where there is none.
        covariances: (N, 3, 3) float64 of each centre, in square metres; NaN where unknown.
    """

    geometry: FloatArray
    labels: Array
    scores: FloatArray
    velocities: FloatArray
    track_ids: IntArray
    attributes: Array
    covariances: FloatArray

    def __init__(
        self,
        geometry: ArrayLike = (),
        labels: ArrayLike = (),
        scores: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        track_ids: ArrayLike | None = None,
        attributes: ArrayLike | None = None,
        covariances: ArrayLike | None = None,
    ) -> None:
        count = np.size(labels)
        for name, values, shape, dtype, default in (
            ("geometry", geometry, (count, 7), np.float64, None),
            ("labels", labels, (count,), np.str_, None),
            ("scores", scores, (count,), np.float64, 1.0),
            ("velocities", velocities, (count, 3), np.float64, np.nan),
            ("track_ids", track_ids, (count,), np.int64, NO_TRACK),
            ("attributes", attributes, (count,), np.str_, ""),
            ("covariances", covariances, (count, 3, 3), np.float64, np.nan),
        ):
            column = np.full(shape, default) if values is None else np.asarray(values)
            if column.shape != shape and (count or column.size):
                raise ValueError(f"{count} labels need {name} of shape {shape}, not {column.shape}")
            object.__setattr__(self, name, np.ascontiguousarray(column, dtype).reshape(shape))

    @classmethod
    def from_list(cls, boxes: Iterable[Box]) -> Boxes:
        """Gather single boxes into columns."""
        items = list(boxes)
        return cls(
            [(*box.center, *box.size, box.yaw) for box in items],
            [box.label for box in items],
            [box.score for box in items],
            [(np.nan,) * 3 if box.velocity is None else box.velocity for box in items],
            [NO_TRACK if box.track_id is None else box.track_id for box in items],
            [box.attribute or "" for box in items],
            [box.covariance or _UNKNOWN_COVARIANCE for box in items],
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Boxes]) -> Boxes:
        """Join boxes that are in the same frame."""
        columns = zip(*(part._columns() for part in parts), strict=True)
        return cls(*(np.concatenate(column) for column in columns))

    @property
    def centers(self) -> FloatArray:
        """(N, 3) x, y, z."""
        return self.geometry[:, :3]

    @property
    def sizes(self) -> FloatArray:
        """(N, 3) length, width, height."""
        return self.geometry[:, 3:6]

    @property
    def yaws(self) -> FloatArray:
        """(N,) radians."""
        return self.geometry[:, 6]

    def __len__(self) -> int:
        return len(self.labels)

    def __iter__(self) -> Iterator[Box]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Box: ...

    @overload
    def __getitem__(self, index: slice | Array | list[int]) -> Boxes: ...

    def __getitem__(self, index: int | np.integer[Any] | slice | Array | list[int]) -> Box | Boxes:
        if not isinstance(index, int | np.integer):
            return Boxes(*(column[index] for column in self._columns()))
        x, y, z, length, width, height, yaw = self.geometry[index].tolist()
        vx, vy, vz = self.velocities[index].tolist()
        track_id = int(self.track_ids[index])
        first, second, third = map(tuple, self.covariances[index].tolist())
        return Box(
            label=str(self.labels[index]),
            center=(x, y, z),
            size=(length, width, height),
            yaw=yaw,
            score=float(self.scores[index]),
            velocity=None if np.isnan(vx + vy + vz) else (vx, vy, vz),
            track_id=None if track_id == NO_TRACK else track_id,
            attribute=str(self.attributes[index]) or None,
            covariance=None if math.isnan(first[0]) else (first, second, third),
        )

    def corners(self) -> FloatArray:
        """Return (N, 8, 3): the bottom face counter-clockwise from front left, then the top."""
        x, y, z = np.moveaxis(_UNIT_CORNERS * self.sizes[:, None], 2, 0)
        cos, sin = np.cos(self.yaws)[:, None], np.sin(self.yaws)[:, None]
        turned = np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=2)
        return np.asarray(turned + self.centers[:, None])

    def by_label(self, values: Mapping[str, float], default: float) -> FloatArray:
        """Return (N,) the value of each box's label."""
        found = np.full(len(self), default, np.float64)
        for label, value in values.items():
            found[self.labels == label] = value
        return found

    def transformed(self, target_from_source: Transform) -> Boxes:
        """Express the boxes in another frame. They stay upright: headings are projected on xy."""
        rotation = target_from_source.rotation
        headings = np.column_stack([np.cos(self.yaws), np.sin(self.yaws)]) @ rotation[:2, :2].T
        yaws = wrap_angle(np.arctan2(headings[:, 1], headings[:, 0]))
        geometry = np.column_stack([target_from_source.apply(self.centers), self.sizes, yaws])
        velocities = self.velocities @ rotation.T
        covariances = rotation @ self.covariances @ rotation.T
        return replace(self, geometry=geometry, velocities=velocities, covariances=covariances)

    def _columns(self) -> list[Array]:
        return [getattr(self, column.name) for column in fields(self)]
