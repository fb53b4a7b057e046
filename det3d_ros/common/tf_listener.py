"""Filling a transform buffer from /tf and /tf_static."""

from __future__ import annotations

import threading
from collections import deque

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_ros.common.subscription import MatchedSubscription

_DEPTH = 100


class TfListener:
    """Keeps `buffer` current. It needs no tf2_ros, and behaves as when reading a bag."""

    def __init__(self, node: Node) -> None:
        self.buffer = TransformBuffer()
        self._node = node
        self._changed = threading.Condition()
        self._since_input: deque[TFMessage] = deque(maxlen=_DEPTH)
        self._input_stamp_ns = 0
        self._moving = MatchedSubscription(node, TFMessage, "/tf", self._add_moving, depth=_DEPTH)
        MatchedSubscription(
            node,
            TFMessage,
            "/tf_static",
            self._add_static,
            depth=_DEPTH,
            reliability="reliable",
            latched=True,
        )

    def follow_input(self, stamp_ns: int) -> None:
        """Note an input's stamp, on the executor's thread. A jump back resets the buffer."""
        if stamp_ns < self._input_stamp_ns:
            self.buffer.reset()
            # The transforms of a bag's next round may have come ahead of its first input.
            for message in self._since_input:
                self.buffer.add_message(message, static=False)
        self._since_input.clear()
        self._input_stamp_ns = stamp_ns

    def wait_for_motion(self, frame_id: str, seconds: float) -> None:
        """If anyone publishes /tf, give it a moment to say how `frame_id` moves."""
        if self._node.count_publishers(self._moving.topic):
            with self._changed:
                self._changed.wait_for(lambda: self.buffer.fixed_frame(frame_id), seconds)

    def _add_moving(self, message: TFMessage) -> None:
        self._since_input.append(message)
        self._add(message, static=False)

    def _add_static(self, message: TFMessage) -> None:
        self._add(message, static=True)

    def _add(self, message: TFMessage, static: bool) -> None:
        with self._changed:
            self.buffer.add_message(message, static)
            self._changed.notify()
