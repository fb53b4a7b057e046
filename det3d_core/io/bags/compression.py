"""Decompression that keeps what precedes a cut, and allocates only what really comes out."""

from __future__ import annotations

import bz2
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import lz4.frame
import zstandard

from det3d_core.errors import InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_BYTES = 2 << 30
"""The largest chunk or message."""

_READERS: dict[str, Callable[[BinaryIO], Any]] = {
    "zstd": lambda file: zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True),
    "lz4": lz4.frame.open,
    "bz2": bz2.open,
}


def pieces(method: str, file: BinaryIO) -> Iterator[bytes]:
    """Yield decompressed data up to the end, or to the first fault."""
    reader = _READERS[method](file)
    with suppress(EOFError, OSError, RuntimeError, zstandard.ZstdError):
        while piece := reader.read1(1 << 18):
            yield piece


def decompress(method: str, data: bytes | memoryview) -> bytes | memoryview:
    """Return as much as can be decompressed. The caller knows how much to expect."""
    if method in ("", "none"):
        return data
    if method not in _READERS:
        raise InputError(f"unknown compression {method[:20]!r}")
    result = io.BytesIO()
    for piece in pieces(method, io.BytesIO(data)):
        if result.tell() > MAX_BYTES:
            raise InputError(f"more than {MAX_BYTES:,} bytes in one piece")
        result.write(piece)
    return result.getvalue()
