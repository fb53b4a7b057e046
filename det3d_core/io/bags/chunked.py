"""Files that are a run of length-prefixed records, most of them inside chunks: MCAP and ROS 1."""

from __future__ import annotations

import io
import struct
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Set
from functools import lru_cache, partial
from operator import attrgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mcap.exceptions import McapError

from det3d_core.errors import InputError
from det3d_core.io.bags.compression import MAX_BYTES
from det3d_core.io.bags.storage import Record, Storage, in_time_order

FAULTS = (InputError, McapError, struct.error, ValueError, LookupError, OverflowError)
"""What parsing damaged bytes can raise."""


class Span(NamedTuple):
    """A stretch of whole records in the file, and what is known of the messages in it."""

    offset: int
    length: int
    start_ns: int
    channels: frozenset[int]


class ChunkedStorage(Storage):
    """Reads the index at the end of the file, or rebuilds it by reading everything once."""

    def __init__(self, path: Path, name: Path) -> None:
        super().__init__(path, name)
        self._size = path.stat().st_size
        self._spans: list[Span] = []
        # The last time in each span that has been read, so that a later pass can leave it on disk.
        self._ends: dict[int, int] = {}
        with path.open("rb") as file:
            try:
                indexed = self._read_index(file)
            except FAULTS:
                self.report_damage("its index is missing")
                indexed = False
            if not indexed:
                self._scan(file)
        self.start_ns = min((span.start_ns for span in self._spans), default=0)

    def records(self, channels: Set[int], since_ns: int | None = None) -> Iterator[Record]:
        def load(span: Span) -> list[Record]:
            if since_ns and self._ends.get(span.offset, since_ns) < since_ns:
                return []
            records = list(self._load(file, span.offset, span.length))
            self._ends[span.offset] = max((record.time_ns for record in records), default=0)
            wanted = (r for r in records if r.channel in channels and r.time_ns >= (since_ns or 0))
            return sorted(wanted, key=attrgetter("time_ns"))

        with self.path.open("rb") as file:
            spans = (span for span in self._spans if not span.channels.isdisjoint(channels))
            yield from in_time_order((span.start_ns, partial(load, span)) for span in spans)

    @abstractmethod
    def _read_index(self, file: BinaryIO) -> bool:
        """Fill in channels, counts and spans. False: the file was finished without an index."""

    @abstractmethod
    def _stretches(self, file: BinaryIO) -> Iterator[tuple[int, int]]:
        """Yield the offset and length of each chunk or run of loose records."""

    @abstractmethod
    def _parse(self, data: memoryview) -> Iterator[Record]:
        """Yield the messages of a stretch, and note the channels that it defines."""

    def _add_span(self, offset: int, length: int, start_ns: int, channels: Iterable[int]) -> None:
        self._spans.append(Span(offset, length, start_ns, _shared(frozenset(channels))))

    def _read(self, file: BinaryIO, offset: int, length: int) -> memoryview:
        """Read at most what the file holds, whatever is claimed."""
        length = min(length, self._size - offset)
        if offset < 0 or length > MAX_BYTES:
            raise InputError(f"a record of {length:,} bytes at byte {offset:,}")
        if length <= 0:
            return memoryview(b"")
        file.seek(offset, io.SEEK_SET)
        return memoryview(file.read(length))

    def _load(self, file: BinaryIO, offset: int, length: int) -> Iterator[Record]:
        try:
            yield from self._parse(self._read(file, offset, length))
        except FAULTS as error:
            self.report_damage(error)

    def _scan(self, file: BinaryIO) -> None:
        self._spans.clear()
        self.counts.clear()
        try:
            for offset, length in self._stretches(file):
                found = [record[:2] for record in self._load(file, offset, length)]
                if found:
                    times, channels = zip(*found, strict=True)
                    self.counts.update(channels)
                    self._add_span(offset, length, min(times), channels)
        except FAULTS as error:
            self.report_damage(error)


def take(data: memoryview, start: int, length: int) -> memoryview:
    """Slice exactly `length` bytes."""
    if start + length > len(data):
        raise InputError("a record is incomplete")
    return data[start : start + length]


@lru_cache(maxsize=1024)
def _shared(channels: frozenset[int]) -> frozenset[int]:
    """Return one object for equal sets: a long bag has many chunks and few distinct sets."""
    return channels
