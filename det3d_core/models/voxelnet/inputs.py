"""From a cloud to the network's input."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from det3d_core.arrays import Array, BoolArray, FloatArray, IntArray
from det3d_core.cloud.ground import Ground
from det3d_core.cloud.voxels import voxelize_dynamic, voxelize_hard
from det3d_core.detectors.base import LAG_FIELD
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform, wrap_angle
from det3d_core.models.voxelnet.config import InputConfig, MeanVoxelsConfig, VoxelNetConfig
from det3d_core.nn.bev.config import DynamicPillarsConfig

PILLAR_OFFSETS = 6
"""Values that a pillar adds to each point: its offsets from the points' mean and the centre."""

_COMMON_INTENSITY_SCALES = (1.0, 255.0)


@dataclass(frozen=True, eq=False)
class Voxels:
    """The occupied cells of a batch of clouds.

    Attributes:
        coords: (V, 4) int32 cloud, z, y, x, in ascending order.
        features: (P, F) float32, a row for each point of a pillar or for each mean voxel.
        owners: (P,) int64, each row's index into `coords`.
    """

    coords: IntArray
    features: FloatArray
    owners: IntArray
    batch_size: int = 1

    @classmethod
    def stack(cls, clouds: Sequence[Voxels]) -> Voxels:
        """Join single clouds into a batch."""
        counts = [len(cloud.coords) for cloud in clouds]
        coords = np.concatenate([cloud.coords for cloud in clouds])
        coords[:, 0] = np.repeat(np.arange(len(clouds)), counts)
        starts = np.cumsum([0, *counts[:-1]])
        owners = [cloud.owners + start for cloud, start in zip(clouds, starts, strict=True)]
        features = np.concatenate([cloud.features for cloud in clouds])
        return cls(coords, features, np.concatenate(owners), len(clouds))

    @classmethod
    def of(cls, inputs: Mapping[str, Array]) -> Voxels:
        """Undo `inputs`."""
        return cls(inputs["coords"], inputs["points"], inputs["owners"])

    def inputs(self) -> dict[str, Array]:
        """Return a single cloud as a backend takes it."""
        return {"points": self.features, "owners": self.owners, "coords": self.coords}

    def slots(self, count: int) -> FloatArray:
        """Return (V, count, F) with zeros in the empty slots. For pillars with a point limit."""
        padded = np.zeros((len(self.coords), count, self.features.shape[1]), np.float32)
        slot = np.arange(len(self.owners)) - np.searchsorted(self.owners, self.owners)
        padded[self.owners, slot] = self.features
        return padded


def level_transform(ground: Ground, ground_z: float) -> Transform:
    """Return the move that lays the ground's plane flat at `ground_z`."""
    return Transform(translation=np.array([0, 0, ground_z], float)) @ ground.level_from_cloud


def point_features(
    cloud: PointCloud, config: InputConfig, intensity_max: float | None = None
) -> FloatArray:
    """Return (N, F) float32 in the order of `config.features`. Absent fields are zero.

    Args:
        intensity_max: The top of the cloud's intensity scale. By default it is 1 or 255 if the
            values fit in that, and otherwise the strongest return.
    """
    points = np.zeros((len(cloud), len(config.features)), np.float32)
    with np.errstate(over="ignore"):
        points[:, :3] = cloud.xyz
    if "intensity" in config.features and cloud.intensity is not None:
        unit = _unit_intensity(cloud.intensity, intensity_max, config.intensity_tanh)
        points[:, config.features.index("intensity")] = unit * config.intensity_max
    for feature, field in (("lag", LAG_FIELD), ("elongation", "elongation")):
        if feature in config.features and field in cloud.fields:
            points[:, config.features.index(feature)] = cloud.fields[field]
    return points


def random_points(config: VoxelNetConfig, count: int) -> FloatArray:
    """Return (count, F) seeded points all over the grid, for warming up and for checks."""
    low, high = np.reshape(config.grid.range, (2, 3))
    points = np.random.default_rng(0).random((count, len(config.input.features)), np.float32)
    points[:, :3] = low + points[:, :3] * (high - low)
    return points


def voxelize(points: FloatArray, config: VoxelNetConfig) -> Voxels:
    """Group (N, F) points of the model's frame as its encoder needs them."""
    encoder, grid = config.encoder, config.grid
    if config.input.field_of_view is not None:
        points = points[_in_view(points, config.input.forward_yaw, config.input.field_of_view)]
    if isinstance(encoder, MeanVoxelsConfig) and encoder.dynamic:
        dynamic = voxelize_dynamic(points, grid)
        cells = dynamic.coords
        return Voxels(_first_cloud(cells), dynamic.means(points), np.arange(len(cells)))
    if isinstance(encoder, DynamicPillarsConfig):
        dynamic = voxelize_dynamic(points, grid, bound_z=encoder.bound_z)
        inside = np.flatnonzero(dynamic.voxel_of_point >= 0)
        cells, means = dynamic.coords, dynamic.means(points[:, :3])
        rows, owners = points.take(inside, axis=0), dynamic.voxel_of_point[inside]
    else:
        hard = voxelize_hard(points, grid, encoder.max_points, encoder.max_voxels)
        cells, means = hard.coords, hard.means()
        if isinstance(encoder, MeanVoxelsConfig):
            return Voxels(_first_cloud(cells), means, np.arange(len(cells)))
        filled = np.flatnonzero(np.arange(encoder.max_points) < hard.counts[:, None])
        rows = hard.points.reshape(-1, points.shape[1]).take(filled, axis=0)
        owners = filled // encoder.max_points
    references = means[:, :3], grid.centers(cells)
    offsets = [rows[:, :3] - reference.take(owners, axis=0) for reference in references]
    return Voxels(_first_cloud(cells), np.hstack([rows, *offsets]), owners.astype(np.int64))


def _unit_intensity(intensity: Array, top: float | None, tanh: bool) -> FloatArray:
    values = np.nan_to_num(intensity.astype(np.float64), nan=0, posinf=0, neginf=0)
    if tanh:
        return np.asarray(np.tanh(values.clip(min=0) / (top or 1)))
    if top is None:
        strongest = values.max(initial=0)
        top = next((scale for scale in _COMMON_INTENSITY_SCALES if strongest <= scale), strongest)
    return np.asarray(np.clip(values / top, 0, 1))


def _in_view(points: FloatArray, heading: float, angle: float) -> BoolArray:
    return np.abs(wrap_angle(np.arctan2(points[:, 1], points[:, 0]) - heading)) <= angle / 2


def _first_cloud(cells: IntArray) -> IntArray:
    return np.pad(cells, ((0, 0), (1, 0)))
