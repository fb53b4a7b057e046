"""TensorFlow's record files, without TensorFlow."""

from __future__ import annotations

import mmap
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import Array
from det3d_core.errors import InputError, reading_file
from det3d_core.jit import kernel

_HEADER, _FOOTER = struct.Struct("<QI"), struct.Struct("<I")
_CASTAGNOLI = 0x82F63B78


class Record(NamedTuple):
    """Where one record's content lies, and the checksum that the file gives for it."""

    path: Path
    start: int
    size: int
    checksum: int

    def read(self) -> bytes:
        """Return the content, which must fit its checksum."""
        with reading_file(self.path), self.path.open("rb") as file:
            file.seek(self.start)
            content = file.read(self.size)
        if checksum(content) != self.checksum:
            raise _damaged(self.path, self.start, "does not fit its checksum")
        return content

    def peek(self) -> memoryview:
        """Return the content unchecked, and mapped so that only what is looked at is read."""
        with reading_file(self.path), self.path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return memoryview(mapped)[self.start : self.start + self.size]


def find_records(path: Path) -> Iterator[Record]:
    """Yield a file's records, without reading their content."""
    with reading_file(path), path.open("rb") as file:
        end = path.stat().st_size
        while header := file.read(_HEADER.size):
            size, expected = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
            start = file.tell()
            if checksum(header[:8]) != expected:
                raise _damaged(path, start, "has no valid length")
            if start + size + _FOOTER.size > end:
                raise _damaged(path, start, "is cut short")
            file.seek(start + size)
            yield Record(path, start, size, *_FOOTER.unpack(file.read(_FOOTER.size)))


def checksum(content: bytes) -> int:
    """Return the CRC-32C, masked as the format stores it."""
    crc = _crc32c(np.frombuffer(content, np.uint8), _TABLES)
    return ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF


def _damaged(path: Path, position: int, fault: str) -> InputError:
    return InputError(f"{path}: the record at byte {position} {fault}. Download the file again.")


def _tables() -> Array:
    """Return (4, 256): what a byte adds to the remainder when 0 to 3 further bytes follow it."""
    remainders, tables = np.arange(256), []
    for _ in range(4):
        for _ in range(8):
            remainders = remainders >> 1 ^ (remainders & 1) * _CASTAGNOLI
        tables.append(remainders)
    return np.array(tables)


_TABLES = _tables()


@kernel
def _crc32c(data: Array, tables: Array) -> int:
    crc, whole = 0xFFFFFFFF, len(data) // 4 * 4
    for start in range(0, whole, 4):
        before, crc = crc, 0
        for i in range(4):
            crc ^= tables[3 - i, np.uint8(before >> 8 * i ^ data[np.uint64(start + i)])]
    for byte in data[whole:]:
        crc = crc >> 8 ^ tables[0, np.uint8(crc ^ byte)]
    return crc ^ 0xFFFFFFFF
