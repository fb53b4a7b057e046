"""A cloud, camera images or both, with their place in time and space."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Protocol, TypeVar

from det3d_core.arrays import Array, FloatArray
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform

UNSTAMPED_PERIOD_NS = 100_000_000
"""How far apart frames without stamps are taken to be."""

REORDER_NS = 60_000_000
"""A stamp that goes back by less is out of order. By more, the recording has started again."""


def stream_time(stamp_ns: int | None, previous: float) -> float:
    """Return a frame's time in seconds. It is before `previous` only if time has restarted."""
    if not stamp_ns:
        return previous + UNSTAMPED_PERIOD_NS / 1e9
    time = stamp_ns / 1e9
    return max(time, previous) if time > previous - REORDER_NS / 1e9 else time


def file_stem(frame_name: str) -> str:
    """Name a frame's files. A name from a data set's tables must not lead out of their folder."""
    return frame_name.replace("/", "_").replace("\0", "_")


class CalibratedImage(Protocol):
    """One camera's image, which may stay on disk until it is read. `CameraView` is one."""

    @property
    def camera(self) -> Camera:
        """The calibration against the frame that holds the image."""

    @property
    def stamp_ns(self) -> int | None:
        """When it was taken, where that is known."""

    @property
    def detections(self) -> ImageBoxes | None:
        """What a 2D detector elsewhere found in it. None if none has looked."""

    @property
    def depth(self) -> FloatArray | None:
        """(H, W) metres along the optical axis, registered to the image. NaN where unknown."""

    def pixels(self) -> Array:
        """Return (H, W, 3) uint8 RGB."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """An earlier scan, moved into the present one's frame. `lag` is its age in seconds."""

    cloud: PointCloud
    lag: float


@dataclass(frozen=True, eq=False)
class Frame:
    """What every model takes, whether it came from a file, a data set, a bag or a live topic.

    Attributes:
        name: The file's stem, or a message's index in six digits.
        cloud: The points, in the frame `frame_id`. Empty where there are only images.
        stamp_ns: Nanoseconds on the source's clock, where known.
        world_from_cloud: The pose in a frame that does not move, where known.
        views: Images by camera name, front camera first, calibrated against `frame_id`.
        rig: Every camera in order, where some may have given no image.
        sweeps: Earlier scans, newest first.
        sequence: The drive that the frame belongs to; empty for unrelated frames.
        forward_yaw: The vehicle's heading, in radians from +x.
        heading_is_guessed: Whether that is a guess from a recording, which its data set would lack.
        up: The unit vector (3,) against gravity, along the cloud's axes, where known.
        cloud_from_sensor: The sensor's pose, for a cloud in a world frame.
        clock_ns: The frame's time, where the stamp is missing or does not tell it.
        ground_z: The ground's z under the vehicle, where TF gives it.
    """

    name: str
    cloud: PointCloud = field(default_factory=lambda: PointCloud.of(()))
    stamp_ns: int | None = None
    frame_id: str = "lidar"
    world_from_cloud: Transform | None = None
    _: KW_ONLY
    views: Mapping[str, CalibratedImage] = field(default_factory=dict)
    rig: Mapping[str, Camera] = field(default_factory=dict)
    sweeps: tuple[Sweep, ...] = ()
    sequence: str = ""
    forward_yaw: float = 0.0
    up: FloatArray | None = None
    cloud_from_sensor: Transform | None = None
    clock_ns: int | None = None
    ground_z: float | None = None
    heading_is_guessed: bool = False

    @property
    def time_ns(self) -> int | None:
        """The frame's time on the best clock, which is also that of its poses."""
        return self.clock_ns or self.stamp_ns or None

    @property
    def cameras(self) -> dict[str, Camera]:
        """Every camera's calibration, with or without an image."""
        return {**self.rig, **{name: view.camera for name, view in self.views.items()}}


AnyFrame = TypeVar("AnyFrame", bound=Frame)
