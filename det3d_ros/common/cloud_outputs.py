"""Publishing a cloud with its points' classes, in each form that somebody reads."""

from __future__ import annotations

import json
from collections.abc import Sequence

import numpy as np
from pydantic import Field
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from det3d_core.arrays import IntArray
from det3d_core.config import Config, suggest
from det3d_core.errors import ConfigError
from det3d_core.geometry.points import PointCloud
from det3d_core.io.messages.cloud import encode_cloud
from det3d_core.io.messages.factory import ImportedTypes, header
from det3d_core.pipeline.label_files import with_labels

_DEPTH = 5
# In the shipped model, SemanticKITTI and nuScenes.
_GROUND = (
    *("ground", "road", "parking", "sidewalk", "other-ground", "terrain"),
    *("driveable_surface", "other_flat"),
)


class CloudOutputsConfig(Config):
    """What the outputs hold."""

    ground_classes: tuple[str, ...] = Field(
        description="The classes that points_no_ground leaves out."
    )

    @classmethod
    def suiting(cls, classes: Sequence[str]) -> CloudOutputsConfig:
        """Return the defaults for a model with these classes."""
        return cls(ground_classes=tuple(name for name in classes if name in _GROUND))


class CloudOutputs:
    """The topics `points_labelled`, `points_no_ground` and `classes`."""

    def __init__(self, node: Node, classes: Sequence[str], config: CloudOutputsConfig) -> None:
        for name in config.ground_classes:
            if name not in classes:
                raise ConfigError(f"ground_classes: no class is {name!r}. {suggest(name, classes)}")
        self._make, self._classes = ImportedTypes(), classes
        self._stands = np.array([name not in config.ground_classes for name in classes])
        self._labelled = node.create_publisher(PointCloud2, "points_labelled", _DEPTH)
        self._no_ground = node.create_publisher(PointCloud2, "points_no_ground", _DEPTH)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_publisher(String, "classes", latched).publish(String(data=json.dumps(classes)))

    def warm_up(self) -> None:
        """Build a message once, so that no library is loaded while the first input waits."""
        cloud = with_labels(PointCloud.of([(1, 0, 0)]), np.zeros(1, np.uint32), self._classes)
        serialize_message(encode_cloud(self._make, header(self._make, 0, "lidar"), cloud))

    def wanted(self) -> bool:
        """Tell whether either cloud has a subscriber."""
        return any(topic.get_subscription_count() for topic in (self._labelled, self._no_ground))

    def publish(
        self,
        cloud: PointCloud,
        labels: IntArray,
        stamp_ns: int,
        frame_id: str,
        instances: IntArray | None = None,
    ) -> None:
        """Publish a cloud with its (N,) labels. A topic with no subscriber costs nothing."""
        stamped = header(self._make, stamp_ns, frame_id)
        labelled = with_labels(cloud, labels, self._classes, instances)
        if self._labelled.get_subscription_count():
            self._labelled.publish(encode_cloud(self._make, stamped, labelled))
        if self._no_ground.get_subscription_count():
            standing = labelled.select(self._stands[labels] & cloud.valid())
            self._no_ground.publish(encode_cloud(self._make, stamped, standing))
