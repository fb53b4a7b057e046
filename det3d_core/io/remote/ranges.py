"""An object as a seekable file."""

from __future__ import annotations

import io
from typing import Any

from det3d_core.errors import StorageError
from det3d_core.io.remote.stores import Entry, store_for

_LEAST_BYTES = 1 << 16
MOST_BYTES = 8 << 20


def read_range(url: str, entry: Entry, start: int, length: int) -> bytes:
    """Return `length` bytes, or those up to the object's end."""
    end = min(start + length, entry.size)
    content = store_for(url).read(url, entry, start, end)
    if len(content) != end - start:
        raise StorageError(
            f"{url} gave {len(content)} bytes in place of {end - start}. Check that the server "
            "offers ranges, and that nothing is writing the file."
        )
    return content


class RangeReader(io.RawIOBase):
    """Fetches little after a jump, as to an index, and ever more while reading goes straight on."""

    def __init__(self, url: str, entry: Entry) -> None:
        self.name, self._entry = url, entry
        self._position = self._start = 0
        self._window = memoryview(b"")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._entry.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._entry.size:
            return 0
        past_end = self._position - self._start - len(self._window)
        if self._position < self._start or past_end >= 0:
            ahead = 2 * len(self._window) if 0 <= past_end < _LEAST_BYTES else 0
            length = min(max(len(buffer), ahead, _LEAST_BYTES), MOST_BYTES)
            self._window = memoryview(read_range(self.name, self._entry, self._position, length))
            self._start = self._position
        piece = self._window[self._position - self._start :][: len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)
