"""A LiDAR node under observation, as the demo and the benchmarks need it."""

from __future__ import annotations

import os
import struct
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from det3d_core.config import suggest
from det3d_core.errors import ConfigError, Det3dError
from det3d_core.io.bags import Bag
from det3d_core.io.messages.cloud import POINT_CLOUD
from det3d_core.io.messages.factory import ImportedTypes
from det3d_ros.common.running import ros_node, spin
from det3d_ros.dds import keep_to_this_machine, shared_memory_settings
from det3d_ros.replay.node_process import NodeProcess
from det3d_ros.replay.player import Player

Recorder = Callable[[str, str, bytes], None]
"""Takes a topic, its type's name and a message's CDR bytes."""

_RESULTS = {
    "lidar_det": {
        "/boxes": "det3d_ros/msg/Box3DArray",
        "/detections": "vision_msgs/msg/Detection3DArray",
        "/markers": "visualization_msgs/msg/MarkerArray",
    },
    "lidar_seg": {"/points_labelled": POINT_CLOUD, "/points_no_ground": POINT_CLOUD},
}
_RESULTS["fusion_det"] = _RESULTS["lidar_det"]
_START_SECONDS = 600
_LAST_ANSWER_SECONDS = 20


def result_topics(name: str) -> dict[str, str]:
    """Return the types of a node's topics that follow its input. The first is its answer."""
    if name not in _RESULTS:
        raise ConfigError(f"There is no LiDAR node {name!r}. {suggest(name, _RESULTS)}")
    return _RESULTS[name]


class Answer(NamedTuple):
    """A result that arrived `latency` seconds after the cloud with its stamp was published."""

    stamp_ns: int
    latency: float


class Trial:
    """Subscribes to all of the node's outputs, and pairs its results with the clouds sent.

    Attributes:
        sent: How many clouds were noted.
        answers: The results that carry the stamp of one of them.
        diagnostics: The values of the newest report.
    """

    def __init__(self, node: Node, process: NodeProcess, record: Recorder | None) -> None:
        self.node, self.process, self._record = node, process, record
        self.sent = 0
        self.answers: list[Answer] = []
        self.diagnostics: dict[str, str] = {}
        self._sent_at: dict[int, float] = {}
        self._last_stamp_ns: int | None = None
        self._outputs = {
            **result_topics(process.name),
            "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
        }
        self._answer_topic = next(iter(self._outputs))
        for topic, type_name in self._outputs.items():
            message_type = type(ImportedTypes()(type_name))
            node.create_subscription(message_type, topic, partial(self._hear, topic), 100, raw=True)

    def note_cloud(self, content: bytes) -> None:
        """Call just before publishing a cloud."""
        self.sent += 1
        self._last_stamp_ns = _stamp_of(content)
        self._sent_at[self._last_stamp_ns] = time.monotonic()

    def wait_until_ready(self) -> None:
        """Return once the node has warmed up, which is when it starts to report."""
        if not self._wait(lambda: bool(self.diagnostics), _START_SECONDS):
            raise Det3dError("Nothing was heard from the node. Run `det3d doctor`.")

    def wait_for_last_answer(self) -> None:
        """Wait a while for the newest cloud's result, which the node never drops."""
        self._wait(
            lambda: bool(self.answers) and self.answers[-1].stamp_ns == self._last_stamp_ns,
            _LAST_ANSWER_SECONDS,
        )

    def wait_for_report(self) -> None:
        """Wait for the next diagnostics, which follow every result so far."""
        before = self.diagnostics
        self._wait(lambda: self.diagnostics is not before, _LAST_ANSWER_SECONDS)

    def play(self, bag: Bag, topic: str, rate: float = 1.0) -> None:
        """Play all of `bag`, whose clouds on `topic` the node takes, and wait for the results."""

        def note(name: str, content: bytes) -> None:
            if name == topic:
                self.process.check_running()
                self.note_cloud(content)

        # The bag may hold results of its own, which must not pass for the node's.
        topics = [name for name in bag.topics if name not in self._outputs]
        player = Player(self.node, bag, topics, note)
        player.wait_for_subscribers(_LAST_ANSWER_SECONDS)
        player.play(rate)
        self.wait_for_last_answer()
        self.wait_for_report()

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition() and time.monotonic() < deadline:
            self.process.check_running()
            time.sleep(0.01)
        return condition()

    def _hear(self, topic: str, content: bytes) -> None:
        if topic == self._answer_topic and (stamp_ns := _stamp_of(content)) in self._sent_at:
            latency = time.monotonic() - self._sent_at[stamp_ns]
            self.answers.append(Answer(stamp_ns, latency))
        elif topic == "/diagnostics":
            (status,) = deserialize_message(content, DiagnosticArray).status
            self.diagnostics = {pair.key: pair.value for pair in status.values}
        if self._record:
            self._record(topic, self._outputs[topic], content)


@contextmanager
def trial(
    name: str,
    model: str,
    topic: str,
    record: Recorder | None = None,
    remaps: Mapping[str, str] | None = None,
) -> Iterator[Trial]:
    """Start a node on `topic`, on a ROS domain of its own and localhost only, and watch it."""
    keep_to_this_machine(os.environ)
    with NodeProcess(name, {"points": topic, **(remaps or {})}, {"model": model}) as process:
        os.environ.update(shared_memory_settings())
        with ros_node("det3d_trial", has_parameters=False) as node:
            watched, done = Trial(node, process, record), threading.Event()
            with ThreadPoolExecutor(1) as pool:
                listening = pool.submit(spin, node, done.is_set)
                try:
                    watched.wait_until_ready()
                    yield watched
                finally:
                    done.set()
                    listening.result()


def _stamp_of(content: bytes) -> int:
    """Read the stamp of a serialised message that starts with a header, without decoding it all."""
    seconds, nanoseconds = struct.unpack_from("<iI" if content[1] & 1 else ">iI", content, 4)
    return int(seconds * 10**9 + nanoseconds)
