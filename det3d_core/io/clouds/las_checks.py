"""Refusing the claims in a LAS or LAZ file that laspy and lazrs would loop or allocate on."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import Any, BinaryIO

from det3d_core.errors import InputError

_RECORD_HEADER_BYTES = 54
# From point format 6 on, a chunk stores its fields in layers. Each extra byte adds one.
_LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}


def damaged(cause: object) -> InputError:
    """Return the error for a file that cannot be read."""
    return InputError(
        f"The file is cut off, damaged or not LAS ({cause}). Copy or export it again."
    )


def check_header(path: Path) -> None:
    """Check that the file has room for the records that its header announces."""
    with path.open("rb") as file:
        start = file.read(104)
    if len(start) < 104 or not start.startswith(b"LASF"):
        raise damaged("no LAS header")
    points_at, record_count = struct.unpack_from("<II", start, 96)
    if not record_count * _RECORD_HEADER_BYTES <= points_at <= path.stat().st_size:
        raise damaged("the header is larger than the file")


def check_compression(path: Path, header: Any) -> None:
    """Check the description of the compressed points, and the sizes of their chunks."""
    import lazrs

    point_format, size = header.point_format, path.stat().st_size
    expected = lazrs.LazVlr.new_for_compression(point_format.id, point_format.num_extra_bytes)
    if _items(header.vlrs.get("LasZipVlr")[0].record_data) != _items(expected.record_data()):
        raise damaged("the compressed fields are not those of the points")
    with path.open("rb") as file:
        (table_at,) = _unpack(file, header.offset_to_point_data, "<q")
        if table_at == -1:
            (table_at,) = _unpack(file, size - 8, "<q")
        if not header.offset_to_point_data < table_at <= size - 8:
            raise damaged("the table of compressed chunks is missing")
        if _unpack(file, table_at + 4, "<I")[0] > size // point_format.size:
            raise damaged("it claims more chunks than it has room for")
        if point_format.id in _LAYERS:
            _check_layers(file, header, table_at)


def _check_layers(file: BinaryIO, header: Any, end: int) -> None:
    layers = _LAYERS[header.point_format.id] + header.point_format.num_extra_bytes
    position, points = header.offset_to_point_data + 8, 0
    while position < end:
        # A chunk starts with one uncompressed point.
        position += header.point_format.size
        count, *sizes = _unpack(file, position, f"<{1 + layers}I")
        position, points = position + 4 * (1 + layers) + sum(sizes), points + count
    if position != end or points < header.point_count:
        raise damaged("the compressed chunks do not add up")


def _items(record: bytes) -> list[tuple[int, ...]]:
    """Return the type and size of each compressed field, after their number."""
    return [struct.unpack_from("<H", record, 32), *struct.iter_unpack("<HH2x", record[34:])]


def _unpack(file: BinaryIO, position: int, layout: str) -> tuple[int, ...]:
    file.seek(position)
    return struct.unpack(layout, file.read(struct.calcsize(layout)))
