"""A camera's depth images, matched by stamp and registered to it, the same live and from a bag."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.errors import InputError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame_names import clean_name
from det3d_core.geometry.transform import Transform
from det3d_core.io.messages.depth import decode_depth
from det3d_core.io.messages.factory import stamp_of
from det3d_core.io.messages.image import decode_camera

# An outside 2D detector answers a good while after the depth image has come.
_KEPT = 48
_ALIVE_SECONDS, _SAME_MOMENT_NS = 1.0, 5_000_000
_SAMPLED_COLUMNS, _REGISTERED_COLUMNS = 320, 160


class DepthTopic:
    """Keeps the latest messages of `name`. Whoever reads it keeps `info` at the newest CameraInfo.

    One thread may add while another asks.
    """

    def __init__(self, name: str, info_topic: str) -> None:
        self.name, self.info_topic = name, info_topic
        self.info: Any = None
        self._messages: deque[tuple[int, Any]] = deque(maxlen=_KEPT)
        self._arrival, self._heard = threading.Condition(), -np.inf

    def add(self, message: Any) -> None:
        """Take an Image or a CompressedImage."""
        stamp_ns = stamp_of(message.header)
        with self._arrival:
            if self._messages and stamp_ns < self._messages[-1][0]:
                self._messages.clear()
            self._messages.append((stamp_ns, message))
            self._heard = time.monotonic()
            self._arrival.notify_all()

    def wait_for(self, stamp_ns: int, seconds: float) -> None:
        """Give the image of this stamp time to come, unless the topic has fallen silent."""
        with self._arrival:
            if time.monotonic() - self._heard < _ALIVE_SECONDS:
                due = stamp_ns - _SAME_MOMENT_NS
                self._arrival.wait_for(lambda: self._messages[-1][0] >= due, seconds)

    def depth(
        self,
        camera: Camera,
        optical: tuple[str, int],
        window: float,
        mount_of: Callable[[tuple[str, int]], Transform],
    ) -> FloatArray:
        """Return metres along `camera`'s axis, over its image.

        Args:
            optical: The camera's TF frame, and its image's stamp.
            window: The most seconds between that and the depth image's.
            mount_of: Gives what `camera_from_lidar` would be for another frame and stamp.
        """
        with self._arrival:
            gaps = [(abs(stamp - optical[1]) / 1e9, each) for stamp, each in self._messages]
        gap, message = min(reversed(gaps), key=lambda pair: pair[0], default=(np.inf, None))
        if message is None or gap > window:
            raise InputError("It is late or silent. If its stamps differ, raise sync_window.")
        depth, frame_id = decode_depth(message), clean_name(message.header.frame_id)
        (rows, columns), (width, height) = depth.shape, camera.size or (0, 0)
        is_alike = abs(columns * height - rows * width) <= 0.01 * rows * width
        if is_alike and frame_id in ("", clean_name(optical[0])):
            return depth
        if self.info is None:
            raise InputError(
                f"It is not registered to the colour camera, and no CameraInfo has come on "
                f"{self.info_topic}. Publish that, or use the driver's aligned depth."
            )
        mount = mount_of((frame_id or self.info.header.frame_id, stamp_of(message.header)))
        own = decode_camera(self.info, mount, (columns, rows), rectified=True)
        return registered(depth, own, camera)


def registered(depth: FloatArray, source: Camera, target: Camera) -> FloatArray:
    """Return the (H, W) depth of `source` as `target` would see it, at a coarse resolution."""
    assert target.size is not None
    step = max(1, depth.shape[1] // _SAMPLED_COLUMNS)
    cells = np.argwhere(np.isfinite(depth[::step, ::step])) * step
    rays = source.rays(cells[:, ::-1].astype(float))
    lengths = depth[tuple(cells.T)] / (rays @ source.camera_from_lidar.rotation[2])
    points = source.camera_from_lidar.inverse().translation + rays * lengths[:, None]
    pixels, depths = target.project(points)
    # No cell may be narrower than the gap between two samples, or the image would have holes.
    samples = target.size[0] / target.intrinsics[0, 0] * source.intrinsics[0, 0] / step
    columns = int(np.clip(samples / 1.2, 8, _REGISTERED_COLUMNS))
    shape = np.array([columns, max(2, round(columns * target.size[1] / target.size[0]))])
    places = (pixels + 0.5) * shape / target.size
    inside = target.covers(points) & (depths > 0) & ((places >= 0) & (places < shape)).all(axis=1)
    nearest = np.full(shape[::-1], np.inf, np.float32)
    np.minimum.at(nearest, tuple(places[inside].astype(int).T[::-1]), depths[inside])
    return np.where(np.isfinite(nearest), nearest, np.float32(np.nan))
