"""What fusion keeps of a cloud, for the images that are still to come."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.cloud.ground import estimate_ground
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform

_LOWEST, _HIGHEST = 0.12, 4.5  # metres above the ground
_MOST_POINTS = 80_000


@dataclass(frozen=True, eq=False)
class Scan:
    """One cloud's candidates and obstacles, in its own upright frame.

    Attributes:
        time: Seconds.
        candidates: The LiDAR model's boxes down to a low score, each with a track id.
        obstacles: (P, 4) float32 x, y, z and height above the ground, of what is not ground.
    """

    time: float
    world_from_scan: Transform | None
    candidates: Boxes
    obstacles: FloatArray

    def from_other(self, other: Scan) -> Transform:
        """Return the transform from another scan's frame. Without poses, the two are one."""
        if self.world_from_scan is None or other.world_from_scan is None:
            return Transform()
        return self.world_from_scan.inverse() @ other.world_from_scan

    def candidates_at(self, time: float) -> Boxes:
        """Return the candidates where their velocities put them at a moment near the scan's."""
        geometry = self.candidates.geometry.copy()
        geometry[:, :3] += np.nan_to_num(self.candidates.velocities) * (time - self.time)
        return replace(self.candidates, geometry=geometry)


def obstacle_points(cloud: PointCloud) -> FloatArray:
    """Return `Scan.obstacles` for a cloud whose z axis points roughly up."""
    xyz = cloud.without_invalid().xyz
    if not len(xyz):
        return np.empty((0, 4), np.float32)
    ground = estimate_ground(xyz)
    rows = np.flatnonzero(~ground.mask & (ground.heights > _LOWEST) & (ground.heights < _HIGHEST))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    return np.column_stack([xyz.take(rows, axis=0), ground.heights[rows]]).astype(np.float32)
