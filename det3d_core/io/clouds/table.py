"""What PCD and PLY share: a text header, then a table of points as text or binary."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np

from det3d_core.arrays import Array
from det3d_core.errors import InputError
from det3d_core.io.clouds.floats import FLOAT32_REACH
from det3d_core.text import read_text

Encoding = Literal["binary", "ascii", "binary_compressed"]
PADDING = "_"

_MAX_HEADER_LINES = 10_000
_MAX_LINE_BYTES = 65_536


class Column(NamedTuple):
    """`repeat` numbers of one type in each point."""

    name: str
    dtype: np.dtype[Any]
    repeat: int = 1

    @property
    def size(self) -> int:
        """Bytes a point."""
        return self.dtype.itemsize * self.repeat


def open_table(path: Path) -> BinaryIO:
    """Open a file for reading. What an editor has saved in another encoding comes as UTF-8."""
    with path.open("rb") as file:
        start = file.read(256)
    marked = start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if marked or b"\0" in start[:2] or (b"\r" in start and b"\n" not in start):
        return io.BytesIO(read_text(path).encode())
    return path.open("rb")


def read_header(file: BinaryIO, last: str, kind: str) -> list[list[str]]:
    """Return the words of each line, up to the one that starts with `last`."""
    lines: list[list[str]] = []
    while len(lines) < _MAX_HEADER_LINES and (line := file.readline(_MAX_LINE_BYTES)):
        lines.append(line.decode(errors="replace").split())
        if lines[-1] and lines[-1][0].lower() == last.lower():
            return lines
    raise InputError(
        f"No {kind} header: its {last} line is missing. The file is cut off or of another format."
    )


def whole_number(word: str, meaning: str) -> int:
    """Parse a count in a header."""
    if not re.fullmatch(r"[0-9]{1,18}", word):
        raise InputError(f"The header gives {meaning} as {word!r}. It must be a whole number.")
    return int(word)


def check_names(layout: Sequence[Column]) -> None:
    """Refuse a header that names a field twice."""
    names = [column.name for column in layout if column.name != PADDING]
    if len(set(names)) < len(names):
        raise InputError(f"The header repeats a field: {' '.join(names)}. Name each once.")


def read_exactly(file: BinaryIO, size: int) -> bytes:
    """Read `size` bytes, after checking that the file holds them."""
    start = file.tell()
    left = max(file.seek(0, io.SEEK_END) - start, 0)
    if size > left:
        raise InputError(
            f"The header promises {size:,} bytes of points, and the file holds {left:,}. "
            "It is cut off or damaged: copy or export it again."
        )
    file.seek(start)
    return file.read(size)


def read_binary_rows(file: BinaryIO, layout: Sequence[Column], count: int) -> dict[str, Array]:
    """Read `count` packed records."""
    step = sum(column.size for column in layout)
    rows = np.frombuffer(read_exactly(file, count * step), np.uint8).reshape(count, step)
    return {
        column.name: _squeezed(rows[:, start : start + column.size].view(column.dtype))
        for column, start in _kept(layout, [column.size for column in layout])
    }


def split_planes(data: Array, layout: Sequence[Column], count: int) -> dict[str, Array]:
    """Split bytes that hold one whole column after another."""
    return {
        column.name: _squeezed(
            data[start : start + column.size * count]
            .view(column.dtype)
            .reshape(count, column.repeat)
        )
        for column, start in _kept(layout, [column.size * count for column in layout])
    }


def read_text_rows(
    file: BinaryIO, layout: Sequence[Column], count: int, first_line: int, *, last: bool
) -> dict[str, Array]:
    """Read `count` lines of numbers. If the table is the `last` in its file, none may follow."""
    lines = [
        (number, line)
        for number, line in enumerate(file.read().rstrip(b"\x1a\0").splitlines(), first_line)
        if line.strip() and not line.lstrip().startswith(b"#")
    ]
    if len(lines) < count or (last and len(lines) > count):
        raise InputError(
            f"The header promises {count:,} points, and the file holds {len(lines):,}. "
            "Correct the header, or export the file again."
        )
    repeats = [column.repeat for column in layout]
    numbers = _parse(lines[:count], sum(repeats))
    columns = {}
    for column, start in _kept(layout, repeats):
        values = numbers[:, start : start + column.repeat]
        columns[column.name] = _squeezed(_narrowed(values, column, lines, start))
    return columns


def write_text_rows(file: BinaryIO, columns: Mapping[str, Array]) -> None:
    """Write a line a point, with the digits that give each number back exactly."""
    flat = [part for column in columns.values() for part in np.atleast_2d(column.T)]
    digits = {"f": "%.9g", "d": "%.17g"}
    template = " ".join(digits.get(part.dtype.char, "%d") for part in flat) + "\n"
    for start in range(0, len(flat[0]), 65_536):
        rows = zip(*(part[start : start + 65_536].tolist() for part in flat), strict=True)
        file.write("".join(template % row for row in rows).encode())


def header_names(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Make each name one word."""
    return {re.sub(r"\s", "_", name): column for name, column in columns.items()}


def _kept(layout: Sequence[Column], sizes: Sequence[int]) -> Iterator[tuple[Column, int]]:
    start = 0
    for column, size in zip(layout, sizes, strict=True):
        if column.name != PADDING and column.repeat:
            yield column, start
        start += size


def _squeezed(values: Array) -> Array:
    return values[:, 0] if values.shape[1] == 1 else values


def _parse(lines: Sequence[tuple[int, bytes]], width: int) -> Array:
    if not lines:
        return np.empty((0, width))
    try:
        numbers = np.loadtxt((line.decode("latin-1") for _, line in lines), ndmin=2)
        if numbers.shape == (len(lines), width):
            return numbers
    except ValueError:
        pass
    number, line = next((item for item in lines if not _is_row(item[1], width)), lines[0])
    raise InputError(
        f"line {number}: {line[:80].decode(errors='replace')!r} is not {width} numbers. "
        "Separate them by spaces, with a point for decimals."
    )


def _is_row(line: bytes, width: int) -> bool:
    try:
        return len([float(word) for word in line.partition(b"#")[0].split()]) == width
    except ValueError:
        return False


def _narrowed(
    values: Array, column: Column, lines: Sequence[tuple[int, bytes]], start: int
) -> Array:
    """Give parsed float64 values their declared type, unless that would change them."""
    with np.errstate(invalid="ignore", over="ignore"):
        narrow = values.astype(column.dtype)
    if column.dtype.kind == "f":
        far = column.name.lower() in ("x", "y", "z") and (np.abs(values) > FLOAT32_REACH).any()
        return values if far else narrow
    if column.dtype.itemsize == 8:
        # Nanosecond stamps have more digits than float64.
        words = [line.split()[start : start + column.repeat] for _, line in lines[: len(values)]]
        try:
            return np.array(words).astype(column.dtype).reshape(values.shape)
        except (ValueError, OverflowError):
            return values
    return narrow if (narrow == values).all() else values
