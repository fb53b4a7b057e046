"""Reading any bag through one class."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from shlex import quote
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from rosbags.typesys.store import Typestore

from det3d_core.errors import InputError, reading_file
from det3d_core.io.bags.codec import Codec, ros2_type
from det3d_core.io.bags.files import bag_files, open_storage
from det3d_core.io.bags.storage import Channel, Storage, in_time_order
from det3d_core.io.messages.cloud import CLOUD_RANKS, CLOUD_TYPES
from det3d_core.io.messages.compressed import COMPRESSED_TYPES, TRANSPORTS
from det3d_core.io.messages.velodyne import USE_THE_DRIVER
from det3d_core.io.remote import as_path

logger = logging.getLogger(__name__)

_PACKET_TYPE = re.compile(r"packet|(velodyne|pandar|rslidar|robosense|lslidar)\w*scan|udp", re.I)
_VIDEO_TYPE = re.compile(r"ffmpeg|theora|h26[45]|video|image|audio", re.I)

_Stored = tuple[int, Channel, bytes | memoryview]


@dataclass(frozen=True)
class Topic:
    """A recorded topic.

    Attributes:
        name: With a leading slash.
        type: As `package/msg/Name`, for ROS 1 bags too.
        count: Its messages in the bag.
        reliable: False if any publisher was best effort.
        latched: Whether its publishers kept their last message for late subscribers.
    """

    name: str
    type: str
    count: int
    reliable: bool
    latched: bool


class RawMessage(NamedTuple):
    """A message as CDR, with the time at which it was recorded."""

    topic: Topic
    time_ns: int
    data: bytes


class Message(NamedTuple):
    """A decoded message, with the time at which it was recorded."""

    topic: Topic
    time_ns: int
    value: Any


class Bag:
    """A ROS 1 or ROS 2 bag: a folder or one file, whole or cut off. Use it in a `with` block.

    Attributes:
        topics: By name.
        files: The storage files.
        max_points: The limit for its clouds; None for the default.
    """

    def __init__(self, path: Path | str, max_points: int | None = None) -> None:
        self.path, self.max_points = as_path(path), max_points
        self.files = bag_files(self.path)
        self._scratch: TemporaryDirectory[str] | None = None
        self._codec = cache(Codec)
        self._warned: set[str] = set()
        self._choice_told = False
        try:
            self._storages = list(self._open_all())
        except BaseException:
            self.close()
            raise
        self._channels: dict[str, Channel] = {}
        self.topics: dict[str, Topic] = {}
        for storage in self._storages:
            for number, channel in storage.channels.items():
                self._add_topic(channel, storage.counts[number])

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Delete the decompressed copies, if there are any."""
        if self._scratch:
            self._scratch.cleanup()

    def raw(
        self, topics: Iterable[str] | None = None, since_ns: int | None = None
    ) -> Iterator[RawMessage]:
        """Yield messages in the order of recording, as CDR. Each call starts afresh."""
        for time_ns, channel, data in self._stored(topics, since_ns):
            topic = self.topics[_name(channel.topic)]
            try:
                cdr = self._codec(channel).to_cdr(data)
            except InputError as error:
                self.report_skipped(topic.name, error)
            else:
                yield RawMessage(topic, time_ns, bytes(cdr))

    def definition(self, topic: str) -> tuple[str, Typestore]:
        """Return the type of a topic's `raw` messages, and its store. `InputError`: unknown."""
        return self._codec(self._channels[topic]).definition()

    def decode(self, message: RawMessage) -> Any:
        """Parse a result of `raw`. Raises `InputError` if it is malformed."""
        return self._codec(self._channels[message.topic.name]).decode(message.data)

    def messages(self, topics: Iterable[str] | None = None) -> Iterator[Message]:
        """Yield decoded messages in the order of recording, without the malformed ones."""
        return (message for message in self.slots(topics) if message.value is not None)

    def slots(
        self, topics: Iterable[str] | None = None, since_ns: int | None = None
    ) -> Iterator[Message]:
        """Like `messages`, with None for each malformed one, so that positions can be counted.

        `since_ns` leaves out what was recorded earlier. Going back to a time once passed is quick.
        """
        for time_ns, channel, data in self._stored(topics, since_ns):
            topic, codec, value = self.topics[_name(channel.topic)], self._codec(channel), None
            try:
                value = codec.decode(codec.to_cdr(data))
            except InputError as error:
                self.report_skipped(topic.name, error)
            yield Message(topic, time_ns, value)

    def report_skipped(self, topic: str, cause: object) -> None:
        """Warn of a malformed message, once for each topic."""
        if topic not in self._warned:
            logger.warning(
                "Skipped a message on %s, and will skip others like it: %s", topic, cause
            )
        self._warned.add(topic)

    def topics_of(self, types: Collection[str]) -> list[str]:
        """Return the topics of some types that have messages."""
        return sorted(t.name for t in self.topics.values() if t.type in types and t.count)

    def choose(self, name: str, types: Collection[str], flag: str) -> str:
        """Return the full name of a topic that the user asked for with `flag`."""
        offered = self.topics_of(types)
        if _name(name) in offered:
            return _name(name)
        remedy = f"Choose from:{as_flags(flag, offered)}" if offered else self._inventory()
        raise InputError(f"{self.path} has no messages for {flag} {quote(name)}. {remedy}")

    def cloud_topics(self, requested: Sequence[str] | None = None) -> list[str]:
        """Check the requested cloud topics, or pick the only one of `preferred_clouds`."""
        offered = self.topics_of(CLOUD_TYPES)
        if not offered:
            raise InputError(f"{self.path} holds no point clouds. {self._why_no_clouds()}")
        if requested:
            chosen = (self.choose(name, CLOUD_TYPES, "--topic") for name in requested)
            return list(dict.fromkeys(chosen))
        preferred = self.preferred_clouds()
        if len(preferred) > 1:
            raise InputError(
                f"{self.path} has several cloud topics. Pass one, or several to merge them:"
                + as_flags("--topic", preferred)
            )
        if len(offered) > 1 and not self._choice_told:
            others = ", ".join(name for name in offered if name not in preferred)
            logger.info("Reading %s, and not %s. --topic chooses.", preferred[0], others)
            self._choice_told = True
        return preferred

    def preferred_clouds(self) -> list[str]:
        """Return the cloud topics of the best rank, with one compressed copy of each at most."""
        names = next(filter(None, map(self.topics_of, CLOUD_RANKS)), [])
        compressed = self.topics_of(COMPRESSED_TYPES)

        def has_better_copy(name: str) -> bool:
            base, _, transport = name.rpartition("/")
            better = TRANSPORTS[: TRANSPORTS.index(transport)] if transport in TRANSPORTS else ()
            return any(f"{base}/{other}" in compressed for other in better)

        return [name for name in names if not (name in compressed and has_better_copy(name))]

    def _open_all(self) -> Iterator[Storage]:
        failures = []
        for file in self.files:
            try:
                yield open_storage(file, self._scratch_folder)
            except InputError as error:
                failures.append(error)
        if len(failures) == len(self.files):
            raise failures[0]
        # The last file of a killed recording is often empty.
        for failure in failures:
            logger.warning("%s The other files are read.", failure)

    def _scratch_folder(self) -> Path:
        self._scratch = self._scratch or TemporaryDirectory(prefix="det3d-")
        return Path(self._scratch.name)

    def _add_topic(self, channel: Channel, count: int) -> None:
        name = _name(channel.topic)
        if ros2_type(self._channels.setdefault(name, channel).type) != ros2_type(channel.type):
            self.report_skipped(name, f"its type changes to {channel.type}.")
            return
        before = self.topics.get(name)
        # rosbag2 writes policies as numbers before Jazzy, and as words since.
        best_effort = re.search(r"reliability: *(2|best_effort)\b", channel.qos)
        durable = re.search(r"durability: *(1|transient_local)\b", channel.qos)
        self.topics[name] = Topic(
            name,
            ros2_type(channel.type),
            count + (before.count if before else 0),
            reliable=not best_effort and (not before or before.reliable),
            latched=bool(durable or channel.latched or name.endswith("/tf_static"))
            or bool(before and before.latched),
        )

    def _stored(
        self, topics: Iterable[str] | None, since_ns: int | None = None
    ) -> Iterator[_Stored]:
        names = self.topics.keys() if topics is None else set(map(_name, topics))
        wanted = {(name, topic.type) for name, topic in self.topics.items() if name in names}

        def read(storage: Storage) -> Iterator[_Stored]:
            channels = {
                number: channel
                for number, channel in storage.channels.items()
                if (_name(channel.topic), ros2_type(channel.type)) in wanted
            }
            records = storage.records(channels.keys(), since_ns) if channels else ()
            for time_ns, number, data in records:
                yield time_ns, channels[number], data

        with reading_file(self.path):
            yield from in_time_order((s.start_ns, partial(read, s)) for s in self._storages)

    def _why_no_clouds(self) -> str:
        packets = [
            topic.name
            for topic in self.topics.values()
            if _PACKET_TYPE.search(topic.type) and not _VIDEO_TYPE.search(topic.type)
        ]
        if not packets:
            return f"Record a PointCloud2 topic. {self._inventory()}"
        listed = ", ".join(packets)
        return f"It has only raw packets on {listed}: {USE_THE_DRIVER}. {self._inventory()}"

    def _inventory(self) -> str:
        lines = (f"\n  {t.name} ({t.type}, {t.count} messages)" for t in self.topics.values())
        return "Its topics:" + ("".join(lines) or " none.")


def as_flags(flag: str, topics: Iterable[str]) -> str:
    """Return a line for each topic, ready to paste."""
    return "".join(f"\n  {flag} {quote(topic)}" for topic in topics)


def _name(topic: str) -> str:
    return "/" + topic.strip("/")
