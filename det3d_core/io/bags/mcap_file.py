"""MCAP files, whether they hold ROS 2 or ROS 1 messages."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode

from det3d_core.errors import InputError
from det3d_core.io.bags.chunked import ChunkedStorage, take
from det3d_core.io.bags.compression import decompress
from det3d_core.io.bags.storage import Channel, Record

MAGIC = b"\x89MCAP0\r\n"

_PREFIX = struct.Struct("<BQ")  # Opcode and length.
_FOOTER = struct.Struct("<BQQ12x8s")  # The prefix, where the summary starts, and the magic.
_MESSAGE = struct.Struct("<H4xQ8x")  # Channel and log time.
_CHUNK = struct.Struct("<16xQII")  # Size, checksum, and length of the compression's name.
_LOOSE_RUN_BYTES = 1 << 20


class McapStorage(ChunkedStorage):
    """One .mcap file."""

    def __init__(self, path: Path, name: Path) -> None:
        self._schemas: dict[int, records.Schema] = {}
        super().__init__(path, name)

    def _read_index(self, file: BinaryIO) -> bool:
        footer_at = self._size - _FOOTER.size
        opcode, _, summary_at, magic = _FOOTER.unpack(self._read(file, footer_at, _FOOTER.size))
        if opcode != Opcode.FOOTER or magic != MAGIC:
            raise InputError("no footer")
        if not summary_at:
            return False
        chunks = []
        for opcode, body in _split(self._read(file, summary_at, footer_at - summary_at)):
            if opcode == Opcode.CHUNK_INDEX:
                chunk = records.ChunkIndex.read(_stream(body))
                chunks.append(bool(chunk.message_index_offsets))
                self._add_span(
                    chunk.chunk_start_offset,
                    chunk.chunk_length,
                    chunk.message_start_time,
                    chunk.message_index_offsets,
                )
            elif opcode == Opcode.STATISTICS:
                self.counts.update(records.Statistics.read(_stream(body)).channel_message_counts)
            else:
                self._define(opcode, body)
        # Every part of the summary is optional.
        described = bool(self.counts) and self.counts.keys() <= self.channels.keys()
        return described and bool(self._schemas) and bool(chunks) and all(chunks)

    def _stretches(self, file: BinaryIO) -> Iterator[tuple[int, int]]:
        start = end = len(MAGIC)
        while end + _PREFIX.size <= self._size:
            opcode, length = _PREFIX.unpack(self._read(file, end, _PREFIX.size))
            # A killed recorder can leave zeros, and no record has the opcode 0.
            if opcode in (0, Opcode.DATA_END, Opcode.FOOTER):
                break
            end += _PREFIX.size + length
            if opcode == Opcode.CHUNK or end - start > _LOOSE_RUN_BYTES:
                yield start, end - start
                start = end
        yield start, end - start

    def _parse(self, data: memoryview, inside_chunk: bool = False) -> Iterator[Record]:
        for opcode, body in _split(data):
            if opcode == Opcode.MESSAGE:
                channel, time_ns = _MESSAGE.unpack_from(body)
                yield Record(time_ns, channel, body[_MESSAGE.size :])
            elif opcode == Opcode.CHUNK and not inside_chunk:
                yield from self._parse(self._unpack_chunk(body), inside_chunk=True)
            else:
                self._define(opcode, body)

    def _unpack_chunk(self, body: memoryview) -> memoryview:
        size, checksum, name_length = _CHUNK.unpack_from(body)
        method = str(take(body, _CHUNK.size, name_length), "ascii")
        start = _CHUNK.size + name_length + 8
        (length,) = struct.unpack_from("<Q", body, start - 8)
        content = memoryview(decompress(method, body[start : start + length]))
        if start + length > len(body):
            self.report_damage("a chunk is incomplete")
        elif len(content) != size or (checksum and zlib.crc32(content) != checksum):
            raise InputError("a chunk does not match its size or checksum")
        return content

    def _define(self, opcode: int, body: memoryview) -> None:
        if opcode == Opcode.SCHEMA:
            schema = records.Schema.read(_stream(body))
            self._schemas[schema.id] = schema
        elif opcode == Opcode.CHANNEL:
            channel = records.Channel.read(_stream(body))
            known = self._schemas.get(channel.schema_id)
            self.channels[channel.id] = Channel(
                channel.topic,
                known.name if known else "",
                channel.message_encoding,
                known.data.decode(errors="replace") if known else "",
                qos=channel.metadata.get("offered_qos_profiles", ""),
                latched=channel.metadata.get("latching") == "1",
            )


def _split(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Yield each record's opcode and body. Only a chunk may be cut off."""
    position = 0
    while position < len(data):
        opcode, length = _PREFIX.unpack(take(data, position, _PREFIX.size))
        position += _PREFIX.size
        if opcode == 0:
            raise InputError("zeros in place of a record")
        whole = opcode != Opcode.CHUNK
        yield opcode, take(data, position, length) if whole else data[position : position + length]
        position += length


def _stream(body: memoryview) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(body))
