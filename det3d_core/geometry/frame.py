"""One scan with its place in time and space."""

from __future__ import annotations

from dataclasses import dataclass, field

from det3d_core.arrays import FloatArray
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform

UNSTAMPED_PERIOD_NS = 100_000_000
"""How far apart frames without stamps are taken to be."""


def stream_time(stamp_ns: int | None, previous: float) -> float:
    """Return a frame's time in seconds, given that of the frame before it."""
    # Drivers that leave the stamp at zero would otherwise make time stand still.
    return stamp_ns / 1e9 if stamp_ns else previous + UNSTAMPED_PERIOD_NS / 1e9


def file_stem(frame_name: str) -> str:
    """Name a frame's files. A name from a data set's tables must not lead out of their folder."""
    return frame_name.replace("/", "_").replace("\0", "_")


@dataclass(frozen=True, eq=False)
class Frame:
    """What the pipeline takes, whether it came from a file, a data set, a bag or a live topic.

    Attributes:
        name: The file's stem, or a message's index in six digits.
        cloud: The points, in the frame `frame_id`.
        stamp_ns: Nanoseconds on the source's clock, where known.
        world_from_cloud: The pose in a frame that does not move, where known.
        up: The unit vector (3,) against gravity, along the cloud's axes, where known.
    """

    name: str
    cloud: PointCloud
    stamp_ns: int | None = None
    frame_id: str = "lidar"
    world_from_cloud: Transform | None = None
    up: FloatArray | None = field(default=None, kw_only=True)
