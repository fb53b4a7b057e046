"""Subscribing to a camera, and publishing pictures."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from vision_msgs.msg import Detection2DArray

from det3d_core.arrays import Array
from det3d_core.errors import ConfigError, Det3dError
from det3d_core.io.messages.camera_topics import camera_name, info_topic, transport
from det3d_core.io.messages.factory import ImportedTypes, stamp_of
from det3d_core.io.messages.image import IMAGE_TYPES, encode_image
from det3d_core.io.messages.video import (
    COMPRESSED_VIDEO,
    Picture,
    as_compressed_image,
    video_encoding,
)
from det3d_core.io.video import VideoDecoder
from det3d_core.rig.camera_framing import Feed
from det3d_core.rig.depth_topic import DepthTopic
from det3d_core.rig.detection_topic import DetectionTopic, DetectionTopicConfig
from det3d_ros.common.silence import SilenceWatch
from det3d_ros.common.subscription import MatchedSubscription, Reliability
from det3d_ros.message_build.installed import installed_type
from det3d_ros.topics import DEPTH, DETECTIONS_2D, numbered

logger = logging.getLogger(__name__)

# Video cannot spare a packet, and an encoder sends them in bursts.
_DEPTH, _PACKED_DEPTH = 5, 30


def is_remapped(node: Node, topic: str) -> bool:
    """Tell whether the user has pointed `topic` somewhere else."""
    return bool(node.resolve_topic_name(topic) != node.resolve_topic_name(topic, only_expand=True))


class CameraSubscription:
    """One camera's `image` and `camera_info`.

    As with image_transport, `camera_info` lies beside the images unless it is remapped itself.
    Video reaches `callback` as `Picture`s.

    Args:
        detections: For a model that takes 2D boxes. If `detections_2d` is remapped, its messages
            then reach `callback` in place of the images.
    """

    def __init__(
        self,
        node: Node,
        number: int,
        callback: Callable[[Any], None],
        reliability: Reliability,
        timeout: float,
        detections: DetectionTopicConfig | None = None,
    ) -> None:
        name, info = numbered("image", number), numbered("camera_info", number)
        topic = node.resolve_topic_name(name)
        info = info if is_remapped(node, info) else info_topic(topic)
        self.feed = Feed(camera_name(topic), topic, node.resolve_topic_name(info))
        self._callback = callback
        self._decoder: VideoDecoder[Any] | None = None
        kind, depth = (CompressedImage, _PACKED_DEPTH) if transport(topic) else (Image, _DEPTH)
        MatchedSubscription(node, CameraInfo, info, self._on_info, depth=_DEPTH)
        subscription: type[MatchedSubscription] = _ImageSubscription
        receive: Callable[[Any], None] = self._on_image
        if is_remapped(node, boxes := numbered(DETECTIONS_2D, number)):
            if detections is None:
                raise ConfigError(f"This model cannot use 2D boxes. Remap {name}, and not {boxes}.")
            self.feed.detections = DetectionTopic(node.resolve_topic_name(boxes), detections)
            subscription, kind = MatchedSubscription, Detection2DArray
            name, receive = boxes, callback
        source = subscription(node, kind, name, receive, depth=depth, reliability=reliability)
        self.watch = SilenceWatch(node, source, name, timeout)

    def _on_info(self, message: CameraInfo) -> None:
        self.feed.info = message

    def _on_image(self, message: Any) -> None:
        if (encoding := video_encoding(message)) is None:
            self._callback(message)
            return
        try:
            self._decoder = self._decoder or VideoDecoder(encoding, self.feed.images)
        except Det3dError as error:
            logger.warning("The images on %s are left out: %s", self.feed.images, error)
            return
        # Here, since the worker drops what it has no time for. It converts only those that it uses.
        header = message.header
        for shown, frame in self._decoder.add(bytes(message.data), stamp_of(header), header):
            self._callback(Picture(shown, frame))


class _ImageSubscription(MatchedSubscription):
    """Changes to whichever image type is published."""

    def _type_for(self, offered: set[str]) -> type[Any]:
        if self.type_name in offered:
            return self.message_type
        for name in filter(offered.__contains__, IMAGE_TYPES):
            if message_type := installed_type(name):
                return message_type
            logger.warning(
                "The images on %s are left out: %s is not installed. Install and source its "
                "package, or use the camera's raw or /compressed topic.",
                self.topic,
                name,
            )
        return self.message_type

    def _deserialize(self, content: bytes) -> Any:
        message = super()._deserialize(content)
        is_headless = self.type_name == COMPRESSED_VIDEO
        return as_compressed_image(ImportedTypes(), message) if is_headless else message


def subscribe_to_cameras(
    node: Node,
    count: int,
    callback: Callable[[int, Any], None],
    reliability: Reliability,
    timeout: float,
    detections: DetectionTopicConfig | None,
) -> list[CameraSubscription]:
    """Give each camera a name of its own. `callback` gets its index with each message."""
    cameras = [
        CameraSubscription(node, n + 1, partial(callback, n), reliability, timeout, detections)
        for n in range(count)
    ]
    uses = Counter(camera.feed.name for camera in cameras)
    for number, camera in enumerate(cameras, 1):
        camera.feed.name += f"_{number}" if uses[camera.feed.name] > 1 else ""
    return cameras


def subscribe_to_depth(
    node: Node, number: int, reliability: Reliability, timeout: float
) -> tuple[DepthTopic, SilenceWatch] | None:
    """Subscribe to a camera's `depth` and the `camera_info` beside it, if `depth` is remapped."""
    if not is_remapped(node, name := numbered(DEPTH, number)):
        return None
    topic = node.resolve_topic_name(name)
    depth, kind = (
        DepthTopic(topic, info_topic(topic)),
        CompressedImage if transport(topic) else Image,
    )
    on_info = partial(setattr, depth, "info")
    MatchedSubscription(node, CameraInfo, depth.info_topic, on_info, depth=_DEPTH)
    images = MatchedSubscription(node, kind, name, depth.add, depth=_DEPTH, reliability=reliability)
    return depth, SilenceWatch(node, images, name, timeout)


class PictureOutput:
    """An `rgb8` topic."""

    def __init__(self, node: Node, topic: str) -> None:
        self._publisher, self._make = node.create_publisher(Image, topic, 2), ImportedTypes()

    def wanted(self) -> bool:
        """Tell whether anybody reads it."""
        return bool(self._publisher.get_subscription_count())

    def publish(self, header: Any, pixels: Array) -> None:
        """Publish (H, W, 3) uint8 RGB."""
        self._publisher.publish(encode_image(self._make, header, pixels))
