"""Ground segmentation that finds the sensor's height and tilt itself and follows slopes."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.cloud import ground_grid as grid
from det3d_core.cloud.ground_plane import fit_ground_plane
from det3d_core.cloud.ground_surface import fit_surface
from det3d_core.config import Config
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform

_STANDING = 0.3  # metres that a cell's points must rise for something to stand on it
_DEPTH = 0.6  # points further under the ground are reflections


class GroundConfig(Config):
    """What counts as ground."""

    thickness: float = Field(
        default=0.2, gt=0, le=2, description="Points up to this height are ground, in metres."
    )
    max_step: float = Field(
        default=0.18, gt=0, le=2, description="The highest kerb that is ground, in metres."
    )
    max_slope: float = Field(
        default=0.11, ge=0, le=1, description="The steepest rise over run across unseen ground."
    )
    max_hidden_slope: float = Field(
        default=0.05, ge=0, le=1, description="The steepest rise over run behind an obstacle."
    )
    max_tilt: float = Field(
        default=0.9, gt=0, le=1.3, description="The sensor's largest tilt, in radians."
    )


@dataclass(frozen=True, eq=False)
class Ground:
    """The ground under N points.

    The level frame has the dominant plane at z = 0 and its origin under the cloud's. It is
    reached by the smallest rotation, so headings carry over.

    Attributes:
        mask: (N,) true for ground points.
        heights: (N,) float32 metres above the local ground; NaN for invalid points.
        levelled: (N, 3) float32, the points in the level frame; NaN for invalid points.
        found: False if the cloud holds no plane. A level one under its points then stands in.
        surface: The terrain's z in the level frame, on the polar grid of `ground_grid`.
        sectors: (N,) each point's bearing, in that grid's sectors.
    """

    mask: BoolArray
    heights: FloatArray
    levelled: FloatArray
    level_from_cloud: Transform
    found: bool
    surface: FloatArray
    sectors: FloatArray

    @property
    def sensor_height(self) -> float:
        """Metres from the dominant plane up to the cloud's origin; near 0 in `base_link`."""
        return float(self.level_from_cloud.translation[2])

    @property
    def tilt(self) -> float:
        """Radians between the cloud's z axis and the dominant plane's normal."""
        return math.acos(min(1.0, self.level_from_cloud.rotation[2, 2]))

    def level_elevation(self, xy: ArrayLike) -> FloatArray:
        """Return the ground's (M,) z at (M, 2) places, both in the level frame."""
        places = np.reshape(xy, (-1, 2))
        points = np.zeros((len(places), 3), np.float32)
        points[:, :2] = places
        return grid.interpolate(self.surface, *grid.locate(points))

    def elevation(self, xy: ArrayLike) -> FloatArray:
        """Return the ground's (M,) z at (M, 2) places, both in the cloud's frame."""
        places = np.reshape(xy, (-1, 2))
        points = np.column_stack([places, np.zeros(len(places))])
        # The first round lands on the plane, and the others slide along z onto the terrain.
        for on_terrain in (False, True, True, True):
            levelled = self.level_from_cloud.apply(points)
            target = self.level_elevation(levelled[:, :2]) if on_terrain else 0.0
            points[:, 2] += (target - levelled[:, 2]) / self.level_from_cloud.rotation[2, 2]
        return points[:, 2]


def estimate_ground(xyz: ArrayLike, config: GroundConfig | None = None) -> Ground:
    """Find the ground under (N, 3) points whose origin is at or under the sensor.

    The result is deterministic. NaN, infinite and all-zero points are never ground.
    """
    config = config or GroundConfig()
    with np.errstate(over="ignore"):
        points = np.require(PointCloud.of(xyz).xyz, np.float32, ["C", "W", "A"])
    plane = fit_ground_plane(points, config.max_tilt)
    level_from_cloud = plane or _plane_under(points)
    levelled = grid.level_points(points, level_from_cloud.matrix.astype(np.float32))
    rings, sectors = grid.locate(levelled)
    cells = grid.cell_numbers(rings, sectors)
    lows, rises = grid.summarise_cells(levelled, cells)
    standing = rises > _STANDING
    surface = fit_surface(
        lows, standing, config.max_step, config.max_slope, config.max_hidden_slope
    )
    heights = grid.heights_over(levelled, grid.interpolate(surface, rings, sectors))
    mask = grid.ground_mask(heights, cells, standing, config.thickness, _DEPTH)
    return Ground(mask, heights, levelled, level_from_cloud, plane is not None, surface, sectors)


def _plane_under(points: FloatArray) -> Transform:
    z = points[PointCloud(points).valid(), 2]
    lift = -float(np.percentile(z, 1)) if len(z) else 0.0
    return Transform(translation=np.array([0.0, 0.0, lift]))
