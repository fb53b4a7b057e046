"""From camera topics to the views of a LiDAR's frames."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node

from det3d_core.rig.live_views import LiveViews
from det3d_core.rig.rig import Rig
from det3d_core.runtime.model import Model
from det3d_ros.common.cameras import CameraInputConfig
from det3d_ros.common.clouds import CloudInputConfig
from det3d_ros.common.images import is_remapped, subscribe_to_cameras
from det3d_ros.common.tf_listener import arrival_time
from det3d_ros.topics import DETECTIONS_2D, numbered


class FusionInputConfig(CloudInputConfig, CameraInputConfig):
    """Where clouds and images come from, and where results go."""


def needs_pixels(node: Node, cameras: int) -> bool:
    """Tell whether any camera has no topic of 2D boxes."""
    return not all(is_remapped(node, numbered(DETECTIONS_2D, n + 1)) for n in range(cameras))


class ViewInput:
    """Subscribes to the cameras, as `model` wants them.

    Attributes:
        views: Attaches what has come to a frame.
    """

    def __init__(self, node: Node, config: FusionInputConfig, rig: Rig, model: Model) -> None:
        self._node, boxes = node, config if model.takes_detections else None
        cameras = subscribe_to_cameras(
            node, config.cameras, self._on_message, config.reliability, config.input_timeout, boxes
        )
        self.feeds, self.watches = [c.feed for c in cameras], [c.watch for c in cameras]
        self.views = LiveViews(self.feeds, rig, config, model.max_image_age)

    def _on_message(self, index: int, message: Any) -> None:
        self.views.add(index, message, arrival_time(self._node))
