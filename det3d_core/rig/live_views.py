"""Giving each cloud of a live stream its cameras' images."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from det3d_core.arrays import Array
from det3d_core.errors import InputError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import CalibratedImage, Frame
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.messages.factory import stamp_of
from det3d_core.io.messages.image import decode_image
from det3d_core.rig.camera_framing import Feed, RigConfig
from det3d_core.rig.clock import nanoseconds_after
from det3d_core.rig.rig import Rig

logger = logging.getLogger(__name__)

_KEPT_IMAGES, _KEPT_SCANS = 16, 100
# TF and camera_info may be discovered a moment after the images.
_FAILURES_TO_WARN = 3


class _Arrived(NamedTuple):
    stamp_ns: int
    message: Any


@dataclass(eq=False)
class _Stream:
    """One camera's recent messages, and what became of them."""

    feed: Feed
    recent: deque[_Arrived] = field(default_factory=lambda: deque(maxlen=_KEPT_IMAGES))
    tried: _Arrived | None = None
    camera: Camera | None = None
    is_awaited: bool = True
    failures: int = 0
    problem: str = ""


class _Undecoded(NamedTuple):
    """An image that costs nothing unless the model reads it."""

    camera: Camera
    stamp_ns: int
    pixels: Callable[[], Array]
    detections: None = None
    depth: None = None


class LiveViews:
    """Takes messages on one thread, and attaches them to frames on another.

    Args:
        max_age: As `Model.max_image_age`. At 0 a frame waits up to `max_wait` for the images within
            `sync_window`, though only for cameras that were in time before. Otherwise it never
            waits, and gets each camera's nearest image if no frame has had that one.
    """

    def __init__(self, feeds: Sequence[Feed], rig: Rig, config: RigConfig, max_age: float) -> None:
        self._streams, self._rig, self._config = [_Stream(feed) for feed in feeds], rig, config
        self._max_age = max_age
        self._scans: deque[Frame] = deque(maxlen=_KEPT_SCANS)
        self._arrival = threading.Condition()

    @property
    def problem(self) -> str:
        """Why cameras are left out, if any are."""
        return "; ".join(stream.problem for stream in self._streams if stream.problem)

    def add(self, index: int, message: Any, arrival_ns: int) -> None:
        """Take a message of the feed `index`. Without a stamp, it is timed by its arrival."""
        with self._arrival:
            stamp_ns = stamp_of(message.header) or arrival_ns
            self._streams[index].recent.append(_Arrived(stamp_ns, message))
            self._arrival.notify()

    def nearest(self, index: int, stamp_ns: int) -> Any:
        """Return the feed's message that is nearest to a stamp, or None."""
        with self._arrival:
            recent = self._streams[index].recent
            found = min(recent, key=lambda each: abs(each.stamp_ns - stamp_ns), default=None)
        return found and found.message

    def attach(self, frame: Frame) -> Frame:
        """Return the rig's latest frame with its views, all calibrated against it."""
        if self._scans and (frame.time_ns or 0) < (self._scans[-1].time_ns or 0):
            self._scans.clear()
        self._scans.append(replace(frame, cloud=PointCloud.of(()), sweeps=()))
        with self._arrival:
            if not self._max_age:
                self._arrival.wait_for(partial(self._is_complete, frame), self._config.max_wait)
            choices = [self._nearest(stream, frame) for stream in self._streams]
        views = {}
        for stream, choice in zip(self._streams, choices, strict=True):
            stream.is_awaited = choice is not None and self._is_in_time(choice, frame)
            if view := choice and self._try(stream, choice, frame):
                views[stream.feed.name], stream.camera = view, view.camera
        cameras = {each.feed.name: each.camera for each in self._streams if each.camera}
        return replace(frame, views=views, rig=cameras)

    def _is_complete(self, frame: Frame) -> bool:
        choices = (self._nearest(stream, frame) for stream in self._streams if stream.is_awaited)
        return all(choice and self._is_in_time(choice, frame) for choice in choices)

    def _nearest(self, stream: _Stream, frame: Frame) -> _Arrived | None:
        # Of the equal stamps of a looped bag, the newest is taken.
        newest_first = reversed(stream.recent)
        return min(
            newest_first, key=lambda a: abs(nanoseconds_after(frame, a.stamp_ns)), default=None
        )

    def _is_in_time(self, choice: _Arrived, frame: Frame) -> bool:
        lag, window = nanoseconds_after(frame, choice.stamp_ns) / 1e9, self._config.sync_window
        return -max(window, self._max_age) <= lag <= window

    def _try(self, stream: _Stream, choice: _Arrived, frame: Frame) -> CalibratedImage | None:
        is_new, lag_ns = choice is not stream.tried, nanoseconds_after(frame, choice.stamp_ns)
        if not is_new and (self._max_age or not stream.is_awaited):
            return None
        if self._max_age and not stream.is_awaited and 0 < lag_ns < self._max_age * 1e9:
            return None  # A later frame will have it.
        stream.tried = choice
        try:
            if not stream.is_awaited:
                raise InputError(
                    f"Its nearest message is {abs(lag_ns) / 1e9:.2f} s from the cloud. "
                    "Synchronise the sensors' clocks."
                )
            view = self._view(stream, choice.message, frame, (frame.time_ns or 0) + lag_ns)
        except InputError as error:
            stream.failures += 1
            if stream.failures >= _FAILURES_TO_WARN:
                stream.problem = f"{stream.feed.source} is left out. {error}"
            if stream.failures == _FAILURES_TO_WARN:
                logger.warning("%s", stream.problem)
            return None
        stream.failures, stream.problem = 0, ""
        return view

    def _view(self, stream: _Stream, message: Any, frame: Frame, time_ns: int) -> CalibratedImage:
        feed, size = stream.feed, stream.camera and stream.camera.size
        mount = self._optical_from(frame, feed.frame_id(message), time_ns)
        if feed.detections or not (size and self._max_age):
            return feed.view(message, mount, time_ns)

        def pixels() -> Array:
            decoded = decode_image(message)
            if decoded.shape[1::-1] != size:
                stream.camera = None  # So the next image is measured.
            return decoded

        return _Undecoded(feed.camera(mount, size), time_ns, pixels)

    def _optical_from(self, frame: Frame, optical: str, time_ns: int) -> Transform:
        """Go by the scan of the image's moment, since the frames' poses need not be TF's."""
        then = min(self._scans, key=lambda scan: abs((scan.time_ns or 0) - time_ns))
        mount = self._rig.scan_from(then, optical, time_ns).inverse()
        if then.world_from_cloud is None or frame.world_from_cloud is None:
            return mount
        return mount @ then.world_from_cloud.inverse() @ frame.world_from_cloud
