"""Subscribing to a camera, and publishing pictures."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from det3d_core.arrays import Array
from det3d_core.io.messages.camera_topics import COMPRESSED_SUFFIX, camera_name, info_topic
from det3d_core.io.messages.factory import ImportedTypes
from det3d_core.io.messages.image import encode_image
from det3d_core.pipeline.camera_framing import Feed
from det3d_ros.common.silence import SilenceWatch
from det3d_ros.common.subscription import MatchedSubscription, Reliability
from det3d_ros.topics import numbered

_DEPTH = 5


def is_remapped(node: Node, topic: str) -> bool:
    """Tell whether the user has pointed `topic` somewhere else."""
    return bool(node.resolve_topic_name(topic) != node.resolve_topic_name(topic, only_expand=True))


class CameraSubscription:
    """One camera's `image` and `camera_info`.

    As with image_transport, a topic that ends in /compressed carries CompressedImage, and
    `camera_info` lies beside the images unless it is remapped itself.
    """

    def __init__(
        self,
        node: Node,
        number: int,
        callback: Callable[[Any], None],
        reliability: Reliability,
        timeout: float,
    ) -> None:
        name, info = numbered("image", number), numbered("camera_info", number)
        topic = node.resolve_topic_name(name)
        info = info if is_remapped(node, info) else info_topic(topic)
        self.feed = Feed(camera_name(topic), topic, node.resolve_topic_name(info))
        kind = CompressedImage if topic.endswith(COMPRESSED_SUFFIX) else Image
        MatchedSubscription(node, CameraInfo, info, self._on_info, depth=_DEPTH)
        images = MatchedSubscription(
            node, kind, name, callback, depth=_DEPTH, reliability=reliability
        )
        self.watch = SilenceWatch(node, images, name, timeout)

    def _on_info(self, message: CameraInfo) -> None:
        self.feed.info = message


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
