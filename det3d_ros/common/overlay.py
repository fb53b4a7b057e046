"""Drawing a LiDAR's boxes on a camera's images."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from det3d_core.errors import InputError
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.io.detections import Detections
from det3d_core.io.messages.factory import stamp_of
from det3d_core.io.messages.image import decode_image
from det3d_core.rig.camera_framing import Feed, transform_between
from det3d_core.viz.image import draw_boxes_on_image
from det3d_ros.common.clouds import CloudInputConfig
from det3d_ros.common.images import CameraSubscription, PictureOutput
from det3d_ros.common.tally import Tally
from det3d_ros.common.worker import NewestWorker
from det3d_ros.topics import numbered

_KEPT_IMAGES = 10
_LARGEST_GAP = 0.25


class Overlay:
    """Publishes `image_boxes`: for each result, the image that is nearest in time.

    Args:
        nearest: Gives the camera's message that is nearest to a stamp, or None.
        number: The camera's, which the topic takes.

    Attributes:
        worker: Enter it to start drawing. Detection never waits for it.
    """

    def __init__(
        self,
        node: Node,
        tf: TransformBuffer,
        config: CloudInputConfig,
        feed: Feed,
        nearest: Callable[[int], Any],
        number: int = 1,
    ) -> None:
        self._tf, self._fixed_frame = tf, config.fixed_frame
        self._feed, self._nearest = feed, nearest
        self._output, self._tally = PictureOutput(node, numbered("image_boxes", number)), Tally()
        self.worker = NewestWorker(self._draw, self._tally)

    def show(self, result: Detections) -> None:
        """Have `result` drawn, if anybody is looking."""
        self._tally.take()  # Nobody reports it, and it must not grow.
        if self._output.wanted():
            self.worker.submit(result)

    def _draw(self, result: Detections) -> None:
        stamp_ns = result.stamp_ns or 0
        if (image := self._nearest(stamp_ns)) is None:
            return
        if (gap := abs(stamp_of(image.header) - stamp_ns) / 1e9) > _LARGEST_GAP:
            raise InputError(
                f"The nearest image on {self._feed.images} is {gap:.2f} s from the cloud, too far "
                "to draw on. Synchronise the sensors' clocks."
            )
        optical = self._feed.frame_id(image), stamp_of(image.header)
        fixed = self._fixed_frame or self._tf.fixed_frame(result.frame_id)
        pose = transform_between(self._tf, optical, (result.frame_id, stamp_ns), fixed)
        if result.orientations is not None and len(result.boxes):
            # Where z is not up, all boxes stand upright in the axes of any one of them.
            upright = Transform.from_quaternion(result.orientations[0])
            result, pose = result.transformed(upright.inverse(), ""), pose @ upright
        pixels = decode_image(image)
        camera = self._feed.camera(pose, (pixels.shape[1], pixels.shape[0]))
        self._output.publish(image.header, draw_boxes_on_image(pixels, camera, result.boxes))


class SingleOverlay(Overlay):
    """An overlay with a subscription of its own to `image`."""

    def __init__(self, node: Node, tf: TransformBuffer, config: CloudInputConfig) -> None:
        images: deque[Any] = deque(maxlen=_KEPT_IMAGES)

        def nearest(stamp_ns: int) -> Any:
            return min(
                images.copy(), key=lambda each: abs(stamp_of(each.header) - stamp_ns), default=None
            )

        camera = CameraSubscription(node, 1, images.append, "auto", config.input_timeout)
        super().__init__(node, tf, config, camera.feed, nearest)
        self.watch = camera.watch
