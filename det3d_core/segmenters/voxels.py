"""What the segmentation networks share: their input, and how their output maps back to points.

Both group points into voxels, cut each voxel into slices by height, and classify the slices.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.cloud.ground import Ground, GroundConfig, estimate_ground
from det3d_core.config import Config
from det3d_core.geometry.points import PointCloud
from det3d_core.jit import kernel

HEIGHT, INTENSITY = 3, 4
"""Columns of a network's (N, 5) float32 points, after x, y and z in the level frame."""

GROUND = "ground"

_FLOOR_DEPTH = 0.5  # Lower points may be a valley that the estimate missed, with whatever is in it.


class LevelScan(NamedTuple):
    """The points that a network sees, and which rows of the cloud they are."""

    points: FloatArray
    rows: IntArray
    sensor_height: float


class Voxels(NamedTuple):
    """N points of one or more scans in M voxels.

    Attributes:
        features: A row for each voxel or for each point, as the network needs.
        coords: (M, 4) int32 scan, z, y, x.
        slots: (N,) each point's row in the logits: its voxel times the slices, plus its slice.
    """

    features: FloatArray
    coords: IntArray
    slots: IntArray
    scans: int = 1


class VoxelConfig(Config):
    """Base of the `model` section of segmentation recipes."""

    max_range: float = Field(
        default=80, gt=0, le=1000, description="Points further away stay unlabelled, in metres."
    )
    intensity: bool = Field(default=True, description="Whether the network sees intensity.")
    slices: int = Field(
        default=1, ge=1, le=256, description="Layers of a voxel that get a class of their own."
    )
    floor: float | None = Field(
        default=None,
        gt=0,
        description="Points lower than this above the estimated ground, in metres, get the class "
        "`ground` without the network. That saves half of its work.",
    )

    @abstractmethod
    def encode(self, points: FloatArray) -> Voxels:
        """Group (N, 5) points that lie within `max_range` into this network's voxels."""

    def graph_inputs(self, voxels: Voxels) -> dict[str, Array]:
        """Return what the network's one stage takes."""
        return {"features": voxels.features, "coords": voxels.coords}

    def level(self, cloud: PointCloud, ground: GroundConfig | None = None) -> LevelScan:
        """Stand a cloud on its ground, and keep the valid points within range."""
        return self.level_on(cloud, estimate_ground(cloud.xyz, ground))

    def level_on(self, cloud: PointCloud, found: Ground) -> LevelScan:
        """Do as `level` does, with the ground already found."""
        points, rows = _gather(found.levelled, found.heights, self.max_range)
        if self.intensity and cloud.intensity is not None and len(rows):
            points[:, INTENSITY] = _normalised(cloud.intensity[rows])
        return LevelScan(points, rows, found.sensor_height)

    def undecided(self, points: FloatArray) -> IntArray:
        """Return the rows of (N, 5) points for the network: those in range and off the floor."""
        return _undecided(points, self.max_range, self.floor or -_FLOOR_DEPTH)


def stack_voxels(parts: Sequence[Voxels], slices: int) -> Voxels:
    """Join single scans into a batch."""
    counts = [len(part.coords) for part in parts]
    coords = np.concatenate([part.coords for part in parts])
    coords[:, 0] = np.repeat(np.arange(len(parts)), counts)
    starts = slices * np.cumsum([0, *counts[:-1]])
    slots = np.concatenate([part.slots + start for part, start in zip(parts, starts, strict=True)])
    return Voxels(np.concatenate([part.features for part in parts]), coords, slots, len(parts))


@kernel
def best_classes(logits: FloatArray, slots: IntArray) -> IntArray:
    """Return the (N,) likeliest column of (S, C) logits in each of N rows."""
    classes = np.zeros(len(slots), np.uint32)
    for i in range(len(slots)):
        if i and slots[i] == slots[i - 1]:
            classes[i] = classes[i - 1]
            continue
        for column in range(1, logits.shape[1]):
            if logits[slots[i], column] > logits[slots[i], classes[i]]:
                classes[i] = column
    return classes


def _normalised(intensity: FloatArray) -> FloatArray:
    """Divide by the scan's own mean, which makes every sensor's scale alike."""
    values = np.nan_to_num(intensity.astype(np.float32), nan=0, posinf=0, neginf=0).clip(0)
    mean = float(values.mean(dtype=np.float64))
    return np.minimum(values / mean, 4) if mean > 0 else values


@kernel
def _gather(xyz: FloatArray, heights: FloatArray, max_range: float) -> tuple[FloatArray, IntArray]:
    points, rows = np.zeros((len(xyz), 5), np.float32), np.empty(len(xyz), np.int64)
    count = 0
    for i in range(len(xyz)):
        x, y, z = xyz[i, 0], xyz[i, 1], xyz[i, 2]
        if x * x + y * y + z * z < max_range * max_range:
            points[count, 0], points[count, 1], points[count, 2] = x, y, z
            points[count, HEIGHT], rows[count] = heights[i], i
            count += 1
    return points[:count], rows[:count]


@kernel
def _undecided(points: FloatArray, max_range: float, floor: float) -> IntArray:
    rows, count = np.empty(len(points), np.int64), 0
    for i in range(len(points)):
        x, y, z, height = points[i, 0], points[i, 1], points[i, 2], points[i, HEIGHT]
        if x * x + y * y + z * z < max_range * max_range and not -_FLOOR_DEPTH < height < floor:
            rows[count] = i
            count += 1
    return rows[:count]
