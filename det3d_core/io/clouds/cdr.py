"""One serialised PointCloud2 message, saved as a file."""

from __future__ import annotations

from pathlib import Path

from det3d_core.geometry.points import PointCloud
from det3d_core.io.messages.cloud import POINT_CLOUD, decode_cloud


def read(path: Path, max_points: int | None) -> PointCloud:
    """Read the message's points."""
    from det3d_core.io.messages.store import deserialize  # rosbags is slow to import.

    return decode_cloud(deserialize(path.read_bytes(), POINT_CLOUD), max_points)
