"""One scan with its place in time and space."""

from __future__ import annotations

from dataclasses import dataclass, field

from det3d_core.arrays import FloatArray
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform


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
