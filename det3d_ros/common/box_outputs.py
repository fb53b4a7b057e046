"""Publishing boxes in each form that somebody reads."""

from __future__ import annotations

from rclpy.node import Node
from rclpy.serialization import serialize_message
from vision_msgs.msg import Detection3DArray
from visualization_msgs.msg import MarkerArray

from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.transform import Transform
from det3d_core.io.detections import Detections
from det3d_core.io.messages.boxes import box_array, detection_array
from det3d_core.io.messages.factory import ImportedTypes, header
from det3d_core.io.messages.markers import marker_array
from det3d_ros.msg import Box3DArray

_DEPTH = 10


class BoxOutputs:
    """The topics `boxes`, `detections` and `markers`."""

    def __init__(self, node: Node) -> None:
        self._make = ImportedTypes()
        self._outputs = [
            (node.create_publisher(message_type, topic, _DEPTH), build)
            for topic, message_type, build in (
                ("boxes", Box3DArray, box_array),
                ("detections", Detection3DArray, detection_array),
                ("markers", MarkerArray, marker_array),
            )
        ]

    def warm_up(self) -> None:
        """Build each message once, so that no library is loaded while the first input waits."""
        boxes = Boxes.from_list([Box("car", (1, 0, 0), (1, 1, 1), 0, 1, (5, 0, 0), 0)])
        for _, build in self._outputs:
            serialize_message(build(self._make, header(self._make, 0, "lidar"), boxes, None))

    def publish_in(
        self, result: Detections, target_from_frame: Transform | None, frame_id: str
    ) -> None:
        """Publish in the frame that an `Outbox` gives."""
        self.publish(
            result.transformed(target_from_frame, frame_id) if target_from_frame else result
        )

    def publish(self, result: Detections) -> None:
        """Publish under the result's stamp and frame. A topic with no subscriber costs nothing."""
        stamped = header(self._make, result.stamp_ns or 0, result.frame_id)
        for publisher, build in self._outputs:
            if publisher.get_subscription_count():
                publisher.publish(build(self._make, stamped, result.boxes, result.orientations))
