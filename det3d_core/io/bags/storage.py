"""What the three storage formats have in common.

Their framing is read here, and not by a library, because recordings are often cut off:

- rosbags refuses a cut-off ROS 1, MCAP or SQLite file, and keeps an entry in memory for every
  message of a ROS 1 bag.
- mcap reads a cut-off file only as a stream, which it puts in time order by holding all of it in
  memory. Both stop at the first chunk that does not decompress.

The rest is theirs: message definitions, serialisation, MCAP's summary records, and all writing.
"""

from __future__ import annotations

import heapq
import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Set
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

logger = logging.getLogger(__name__)

Timed = TypeVar("Timed", bound=tuple[Any, ...])


@dataclass(frozen=True)
class Channel:
    """A topic as one file describes it.

    Attributes:
        type: As `package/msg/Name`.
        encoding: `cdr`, `ros1`, or another that we cannot decode.
        definition: The .msg or IDL text of the type and its parts; empty if it was not recorded.
        qos: rosbag2's YAML of the publishers' profiles.
        latched: ROS 1's flag.
    """

    topic: str
    type: str
    encoding: str
    definition: str = ""
    qos: str = ""
    latched: bool = False


class Record(NamedTuple):
    """One serialised message, with the time at which it was recorded."""

    time_ns: int
    channel: int
    data: bytes | memoryview


class Storage(ABC):
    """One file of a bag. It is open only while it is being read.

    Attributes:
        name: What the user calls the file. `path` may be a decompressed copy.
        channels: By the file's own numbers.
        counts: Messages by channel.
        start_ns: No message is older.
    """

    def __init__(self, path: Path, name: Path) -> None:
        self.path, self.name = path, name
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.start_ns = 0
        self._reported = False

    @abstractmethod
    def records(self, channels: Set[int], since_ns: int | None = None) -> Iterator[Record]:
        """Yield the messages of some channels in time order, from a time of recording on."""

    def report_damage(self, cause: object) -> None:
        """Warn, once for the file."""
        if not self._reported:
            logger.warning(
                "%s is cut off or damaged (%s). What is intact is read.", self.name, cause
            )
        self._reported = True


def in_time_order(sources: Iterable[tuple[int, Callable[[], Iterable[Timed]]]]) -> Iterator[Timed]:
    """Merge sorted sources of (time, ...) tuples, opening each only when its start time is due."""
    heap: list[tuple[int, int, Timed, Iterator[Timed]]] = []
    ranks = count()

    def push(rank: int, items: Iterator[Timed]) -> None:
        if (item := next(items, None)) is not None:
            heapq.heappush(heap, (item[0], rank, item, items))

    def drain(until: float) -> Iterator[Timed]:
        while heap and heap[0][0] <= until:
            _, rank, item, items = heapq.heappop(heap)
            yield item
            push(rank, items)

    for start, open_source in sorted(sources, key=lambda source: source[0]):
        yield from drain(start)
        push(next(ranks), iter(open_source()))
    yield from drain(float("inf"))
