"""The scan that benchmarks run on."""

from __future__ import annotations

import os
from pathlib import Path

from det3d_core.geometry.points import PointCloud
from det3d_core.io.clouds import read_cloud
from det3d_core.sim.drive import SimulatedDrives


def sample_data() -> Path | None:
    """Return the folder of real sample data that `DET3D_DATA` names, if any."""
    folder = os.environ.get("DET3D_DATA")
    return Path(folder) if folder else None


def benchmark_scan(path: Path | None = None) -> tuple[PointCloud, str]:
    """Return a scan and its name: `path`, or a real KITTI scan, or a generated 64-beam one."""
    if path is None and (data := sample_data()):
        path = min(data.glob("kitti_raw/*/*/velodyne_points/data/*.bin"), default=None)
    if path is None:
        return SimulatedDrives(1)[0].cloud, "generated"
    return read_cloud(path).without_invalid(), path.name
