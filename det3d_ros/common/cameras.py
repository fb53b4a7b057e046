"""From image topics to frames on a worker thread."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import Field
from rclpy.node import Node

from det3d_core.geometry.frame import Frame
from det3d_core.io.messages.factory import stamp_of
from det3d_core.rig.camera_framing import CameraFrameBuilder, RigConfig
from det3d_core.rig.camera_sync import Synchronizer
from det3d_ros.common.images import subscribe_to_cameras, subscribe_to_depth
from det3d_ros.common.running import every
from det3d_ros.common.subscription import Reliability
from det3d_ros.common.tally import Tally
from det3d_ros.common.tf_listener import TfListener
from det3d_ros.common.worker import NewestWorker
from det3d_ros.topics import MAX_CAMERAS

logger = logging.getLogger(__name__)

_FIRST_TF_SECONDS = 0.1

Messages = Mapping[str, Any]
"""One moment's images, by camera name."""


class CameraInputConfig(RigConfig):
    """Where images come from, and where results go."""

    cameras: int = Field(
        default=1, ge=1, le=MAX_CAMERAS, description="How many cameras: image, image_2, image_3..."
    )
    reliability: Reliability = Field(
        default="auto", description="The images' reliability. auto follows each publisher."
    )
    input_timeout: float = Field(
        default=5.0, ge=0.1, description="Seconds without an image after which the node warns."
    )


class CameraInput:
    """Subscribes to the cameras, and calls `process` for the newest set of images.

    Attributes:
        frames: Moves results to their frame.
        worker: Enter it to start processing.
    """

    def __init__(
        self,
        node: Node,
        config: CameraInputConfig,
        process: Callable[[Frame, Messages], None],
        *,
        takes_detections: bool = False,
        takes_depth: bool = False,
    ) -> None:
        self._process, self._tf = process, TfListener(node)
        boxes = config if takes_detections else None
        cameras = subscribe_to_cameras(
            node, config.cameras, self._on_image, config.reliability, config.input_timeout, boxes
        )
        self.feeds, self.watches = [c.feed for c in cameras], [c.watch for c in cameras]
        for number, feed in enumerate(self.feeds if takes_depth else (), 1):
            if depth := subscribe_to_depth(node, number, config.reliability, config.input_timeout):
                feed.depth = depth[0]
                self.watches.append(depth[1])
        self._max_wait = config.max_wait
        self.frames = CameraFrameBuilder(self.feeds, self._tf.buffer, config)
        self.tally = Tally()
        self.worker = NewestWorker(self._handle, self.tally)
        names = [feed.name for feed in self.feeds]
        self._sync = Synchronizer[Any](names, config.sync_window, config.max_wait)
        self._missing: list[str] = []
        self._count = 0
        every(node, config.max_wait / 4, lambda: self._submit(self._sync.expire(time.monotonic())))

    @property
    def problem(self) -> str:
        """Why cameras were left out of the latest frame, if any were."""
        late = [f"{topic} is late or silent" for topic in self._missing]
        return "; ".join([*late, *self.frames.problems.values()])

    def _on_image(self, index: int, message: Any) -> None:
        # Drivers that leave the stamp at zero are synchronised by arrival.
        stamp_ns = stamp_of(message.header) or time.monotonic_ns()
        self._submit(self._sync.add(self.feeds[index].name, stamp_ns, message, time.monotonic()))

    def _submit(self, groups: list[dict[str, Any]]) -> None:
        for group in groups:
            self._tf.follow_input(stamp_of(next(iter(group.values())).header))
            self.worker.submit(group)
            missing = [feed.source for feed in self.feeds if feed.name not in group]
            for topic in set(missing) - set(self._missing):
                logger.warning(
                    "%s",
                    f"Carrying on without {topic}, which is late or silent. If it is running, "
                    "raise max_wait, or sync_window if its stamps differ from the others'.",
                )
            self._missing = missing

    def _handle(self, messages: Messages) -> None:
        if not self._count:
            # Calibration and TF may be discovered a moment after the images.
            self._tf.wait_for_motion(
                next(iter(messages.values())).header.frame_id, _FIRST_TF_SECONDS
            )
        self._count += 1
        for feed in self.feeds:
            if feed.depth and feed.name in messages:
                feed.depth.wait_for(stamp_of(messages[feed.name].header), self._max_wait)
        self._process(self.frames.build(f"{self._count:06d}", messages), messages)
