"""LZF, the compression of PCD files. Its Python bindings need a compiler to install.

A control byte below 32 starts that many literal bytes plus one. Any other holds the length of a
repeat in its top three bits (7: a length byte follows) and the high bits of its distance.
"""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import Array
from det3d_core.errors import InputError
from det3d_core.jit import kernel

_MAX_LITERALS = 32
_MAX_REPEAT = 264
_MAX_DISTANCE = 8192
_MAX_RATIO = _MAX_REPEAT // 3


def decompress(packed: bytes, size: int) -> Array:
    """Return exactly `size` bytes as uint8."""
    if size <= _MAX_RATIO * len(packed):
        data = np.empty(size, np.uint8)
        if _expand(np.frombuffer(packed, np.uint8), data) == size:
            return data
    raise InputError("The compressed points are damaged. Copy or export the file again.")


def compress(data: bytes) -> bytes:
    """Return `data` as an LZF stream."""
    packed = np.empty(len(data) + len(data) // _MAX_LITERALS + 2, np.uint8)
    last_seen = np.full(1 << 16, -1, np.int64)
    return packed[: _shrink(np.frombuffer(data, np.uint8), packed, last_seen)].tobytes()


@kernel
def _expand(packed: Array, data: Array) -> int:
    """Return the number of bytes written, or -1 if the stream leaves either array."""
    read = written = 0
    while read < len(packed):
        control = int(packed[read])
        read += 1
        if control < _MAX_LITERALS:
            length = control + 1
            if read + length > len(packed) or written + length > len(data):
                return -1
            for step in range(length):
                data[written + step] = packed[read + step]
            read += length
        else:
            length = (control >> 5) + 2
            if length == 9 and read < len(packed):
                length += int(packed[read])
                read += 1
            if read >= len(packed):
                return -1
            source = written - ((control & 31) << 8) - int(packed[read]) - 1
            read += 1
            if source < 0 or written + length > len(data):
                return -1
            for step in range(length):
                data[written + step] = data[source + step]
        written += length
    return written


@kernel
def _shrink(data: Array, packed: Array, last_seen: Array) -> int:
    """Return the number of bytes written. `last_seen` maps a hash of three bytes to a position."""
    read = written = literals = 0
    while read < len(data):
        length = distance = 0
        if read + 2 < len(data):
            key = (int(data[read]) * 40503 + int(data[read + 1]) * 257 + data[read + 2]) & 0xFFFF
            source = last_seen[key]
            last_seen[key] = read
            distance = read - source - 1
            if source >= 0 and distance < _MAX_DISTANCE:
                longest = min(_MAX_REPEAT, len(data) - read)
                while length < longest and data[source + length] == data[read + length]:
                    length += 1
        if length < 3:
            if literals == 0:
                written += 1
            packed[written] = data[read]
            packed[written - literals - 1] = literals
            literals = (literals + 1) % _MAX_LITERALS
            read += 1
        else:
            packed[written] = (min(length - 2, 7) << 5) | (distance >> 8)
            written += 1
            if length >= 9:
                packed[written] = length - 9
                written += 1
            packed[written] = distance & 255
            literals = 0
            read += length
        written += 1
    return written
