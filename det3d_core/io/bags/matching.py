"""Pairing one topic's messages with those of others and with TF, in one pass over a bag."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from det3d_core.geometry.frame import REORDER_NS
from det3d_core.geometry.transform_buffer import JUMP_NS, TransformBuffer
from det3d_core.io.bags.codec import TF_MESSAGE
from det3d_core.io.bags.reader import Bag, Message
from det3d_core.io.messages.factory import stamp_of

_Item = TypeVar("_Item")

_MAX_WAITING = 32
_MAX_CANDIDATES = 128
_MAX_STATIC_MESSAGES = 1000
_PATIENCE_FOR_SLOW_POSES_NS = 2_200_000_000


class Stamped(NamedTuple):
    """A message with its header's stamp, or with its time of recording if it has none."""

    stamp_ns: int
    time_ns: int
    value: Any


class Match(NamedTuple):
    """A message of the leading topic, with the nearest in time of each other topic.

    Attributes:
        position: Among the leading topic's messages, malformed ones included.
        restarts: How often time has jumped back before it.
    """

    position: int
    restarts: int
    lead: Stamped
    others: dict[str, Stamped]


def match_messages(
    bag: Bag,
    lead: str,
    others: Sequence[str],
    tf: TransformBuffer,
    patience: float = 0.5,
    since_ns: int | None = None,
    odometry: Sequence[str] = (),
) -> Iterator[Match]:
    """Yield a match for each message of `lead`, with `tf` filled past its stamp.

    A message waits `patience` seconds of recording time for later partners, and longer for poses
    that come seldom. When time jumps back or a static transform changes, those that wait are
    yielded before `tf` learns of it. With `since_ns`, reading and counting start at that time of
    recording. The `odometry` topics go into `tf` as well.
    """
    window, poses = _Window(others, round(patience * 1e9), tf), BagPoses(bag, tf, odometry)
    position = -1
    for message in bag.slots([lead, *others, *poses.topics], since_ns):
        topic = message.topic.name
        position += topic == lead
        if message.value is None:
            continue
        yield from poses.before(message, topic == lead, window.flush)
        yield from window.due(message.time_ns)
        if topic == lead:
            window.waiting.append(Match(position, poses.restarts, stamped(message), {}))
        elif topic in others:
            window.candidates[topic].append(stamped(message))
        else:
            poses.add(message)
    yield from window.flush()


class _Window:
    """The leading messages that wait, and the recent messages of the other topics."""

    def __init__(self, others: Sequence[str], patience_ns: int, tf: TransformBuffer) -> None:
        self.waiting: deque[Match] = deque()
        self.candidates = {topic: deque[Stamped](maxlen=_MAX_CANDIDATES) for topic in others}
        self._patience_ns, self._tf = patience_ns, tf

    def due(self, time_ns: int) -> Iterator[Match]:
        while self.waiting and (
            self._is_due(self.waiting[0].lead, time_ns) or len(self.waiting) > _MAX_WAITING
        ):
            yield self._complete(self.waiting.popleft())
        horizon = time_ns - self._patience_ns
        horizon = min(horizon, self.waiting[0].lead.time_ns) if self.waiting else horizon
        for recent in self.candidates.values():
            while len(recent) > 1 and recent[0].time_ns < horizon - self._patience_ns:
                recent.popleft()

    def flush(self) -> Iterator[Match]:
        while self.waiting:
            yield self._complete(self.waiting.popleft())

    def _is_due(self, lead: Stamped, time_ns: int) -> bool:
        waited_ns = time_ns - lead.time_ns
        return waited_ns > self._patience_ns and (
            waited_ns > _PATIENCE_FOR_SLOW_POSES_NS
            or not self._tf.is_behind(lead.value.header.frame_id, lead.stamp_ns)
        )

    def _complete(self, match: Match) -> Match:
        lead = match.lead

        def distance(other: Stamped) -> tuple[int, int]:
            # The time of recording settles between the equal stamps of a looped bag.
            return abs(other.stamp_ns - lead.stamp_ns), abs(other.time_ns - lead.time_ns)

        for topic, recent in self.candidates.items():
            if recent:
                match.others[topic] = min(recent, key=distance)
        return match


class BagPoses:
    """Fills `tf` from a bag's TF and `odometry` topics, and notices breaks in the recording.

    Attributes:
        topics: Those to read and `add`.
        restarts: How often time has jumped back. A jump counts once, where it shows first.
    """

    def __init__(self, bag: Bag, tf: TransformBuffer, odometry: Sequence[str]) -> None:
        self._tf, self._odometry = tf, odometry
        self._static, self._moving = tf_topics(bag)
        self.topics, self.restarts = [*self._static, *self._moving, *odometry], 0
        self._newest: dict[tuple[str, str], int] = {}
        self._mountings: dict[str, Any] = {}
        # Latched transforms can be recorded late, and hold from the start all the same.
        for message in reversed(list(islice(bag.messages(self._static), _MAX_STATIC_MESSAGES))):
            tf.add_message(message.value, static=True)

    def before(
        self, message: Message, is_input: bool, flush: Callable[[], Iterable[_Item]]
    ) -> Iterator[_Item]:
        """Yield from `flush` if what waits must not see `message`: a jump, or a new mounting."""
        topic = message.topic.name
        if is_input or topic in self._odometry:
            stream, slack_ns = (
                (topic, message.value.header.frame_id),
                REORDER_NS if is_input else JUMP_NS,
            )
            jumped = self._jumps_back(stream, stamped(message).stamp_ns, slack_ns)
        else:
            jumped = topic in self._moving and self._tf_jumps_back(message.value)
        if jumped or (topic in self._static and self._mounting_changes(message.value)):
            yield from flush()
        if jumped:
            self._tf.reset()

    def add(self, message: Message) -> None:
        """Record a message of one of `topics`."""
        if (topic := message.topic.name) in self._odometry:
            self._tf.add_odometry(topic, message.value, message.time_ns)
        else:
            self._tf.add_message(message.value, topic in self._static, message.time_ns)

    def _jumps_back(self, stream: tuple[str, str], stamp_ns: int, slack_ns: int) -> bool:
        jumped = stamp_ns < self._newest.get(stream, stamp_ns) - slack_ns
        if jumped:
            self._newest.clear()
            self.restarts += 1
        self._newest[stream] = stamp_ns
        return jumped

    def _tf_jumps_back(self, message: Any) -> bool:
        before = self.restarts
        for item in message.transforms:
            self._jumps_back(("tf", item.child_frame_id), stamp_of(item.header), JUMP_NS)
        return self.restarts > before

    def _mounting_changes(self, message: Any) -> bool:
        sent = {item.child_frame_id: item.transform for item in message.transforms}
        changed = any(self._mountings.get(child, pose) != pose for child, pose in sent.items())
        self._mountings.update(sent)
        return changed


def tf_topics(bag: Bag) -> tuple[list[str], list[str]]:
    """Return the static and the moving topics. A robot's own count if /tf was not recorded."""
    topics = bag.topics_of([TF_MESSAGE])
    static = [name for name in topics if name.endswith("/tf_static")]
    moving = [name for name in topics if name.endswith("/tf")]
    return (
        ["/tf_static"] if "/tf_static" in static else static,
        ["/tf"] if "/tf" in moving else moving,
    )


def stamped(message: Message) -> Stamped:
    """Give a decoded message its stamp."""
    # A MarkerArray has no header of its own.
    markers = getattr(message.value, "markers", None)
    header = getattr(markers[-1] if markers else message.value, "header", None)
    stamp_ns = stamp_of(header) if header else 0
    return Stamped(stamp_ns or message.time_ns, message.time_ns, message.value)
