"""The images of one moment, with their place in time and space."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from det3d_core.arrays import Array
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.transform import Transform


@dataclass(frozen=True, eq=False)
class CameraFrame:
    """What a camera detector takes, whether from a data set, a bag or live topics.

    Attributes:
        cameras: The rig by name, front camera first, calibrated against `frame_id`, whose z is up.
        images: (H, W, 3) uint8 RGB by name. A camera that gave no image is left out here only.
        world_from_frame: The pose in a frame that does not move, where known.
        sequence: The drive that it belongs to.
    """

    name: str
    cameras: Mapping[str, Camera]
    images: Mapping[str, Array]
    stamp_ns: int | None = None
    frame_id: str = "lidar"
    world_from_frame: Transform | None = None
    sequence: str = ""
