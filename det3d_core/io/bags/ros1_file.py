"""ROS 1 .bag files of version 2.0."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import BinaryIO

from det3d_core.errors import InputError
from det3d_core.io.bags.chunked import ChunkedStorage, take
from det3d_core.io.bags.compression import decompress
from det3d_core.io.bags.storage import Channel, Record

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"
_MAX_HEADER_BYTES = 1 << 16

_Fields = dict[bytes, bytes]


class Ros1Storage(ChunkedStorage):
    """One .bag file, or the .bag.active that a killed recorder leaves."""

    def _read_index(self, file: BinaryIO) -> bool:
        header, _, _ = self._record_at(file, len(MAGIC))
        index_at = _number(header[b"index_pos"])
        if not len(MAGIC) < index_at <= self._size or header.get(b"encryptor"):
            raise InputError("no index")
        for fields, body in _split(self._read(file, index_at, self._size)):
            if fields[b"op"] == _CONNECTION:
                self._define(fields, body)
            elif fields[b"op"] == _CHUNK_INFO:
                counts = dict(struct.iter_unpack("<II", body))
                self.counts.update(counts)
                offset = _number(fields[b"chunk_pos"])
                _, _, end = self._record_at(file, offset)
                self._add_span(offset, end - offset, _time(fields[b"start_time"]), counts)
        if len(self._spans) != _number(header[b"chunk_count"]):
            raise InputError("the index is incomplete")
        return True

    def _stretches(self, file: BinaryIO) -> Iterator[tuple[int, int]]:
        offset = len(MAGIC)
        while offset < self._size:
            fields, body_at, end = self._record_at(file, offset)
            if fields[b"op"] == _CHUNK:
                # A chunk's length is filled in when it is closed.
                end = self._size if end == body_at else end
                yield offset, end - offset
            offset = end

    def _parse(self, data: memoryview) -> Iterator[Record]:
        header, end = _sized(data, 0)
        chunk = _fields(header)
        content = memoryview(decompress(chunk[b"compression"].decode(), data[end + 4 :]))
        if len(content) != _number(chunk[b"size"]):
            self.report_damage("a chunk is incomplete")
        for fields, body in _split(content):
            if fields[b"op"] == _MESSAGE:
                yield Record(_time(fields[b"time"]), _number(fields[b"conn"]), body)
            elif fields[b"op"] == _CONNECTION:
                self._define(fields, body)

    def _record_at(self, file: BinaryIO, offset: int) -> tuple[_Fields, int, int]:
        """Return a record's header, and where its body starts and ends."""
        length = min(_number(self._read(file, offset, 4)), _MAX_HEADER_BYTES)
        data = self._read(file, offset, length + 8)
        header, end = _sized(data, 0)
        body_at = offset + end + 4
        return _fields(header), body_at, body_at + _number(take(data, end, 4))

    def _define(self, fields: _Fields, body: memoryview) -> None:
        details = _fields(body)
        channel = Channel(
            fields[b"topic"].decode(),
            details[b"type"].decode(),
            "ros1",
            details.get(b"message_definition", b"").decode(errors="replace"),
            latched=details.get(b"latching") == b"1",
        )
        self.channels.setdefault(_number(fields[b"conn"]), channel)


def _split(data: memoryview) -> Iterator[tuple[_Fields, memoryview]]:
    position = 0
    while position < len(data):
        header, position = _sized(data, position)
        body, position = _sized(data, position)
        yield _fields(header), body


def _fields(data: memoryview) -> _Fields:
    fields, position = {}, 0
    while position < len(data):
        field, position = _sized(data, position)
        name, value = bytes(field).split(b"=", 1)
        fields[name] = value
    return fields


def _sized(data: memoryview, position: int) -> tuple[memoryview, int]:
    """Return the bytes that follow a 32-bit length, and the position after them."""
    length = _number(take(data, position, 4))
    return take(data, position + 4, length), position + 4 + length


def _number(data: bytes | memoryview) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    return _number(data[:4]) * 10**9 + _number(data[4:])
