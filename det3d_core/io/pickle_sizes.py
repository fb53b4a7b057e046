"""Checking the sizes that a pickle claims, which Python allocates before it reads any data.

One altered byte can make it fill gigabytes. `pickletools.genops` walks a pickle too, but takes
many times as long as loading it.
"""

from __future__ import annotations

import mmap
import pickletools
from typing import IO

import numpy as np

from det3d_core.arrays import Array
from det3d_core.jit import kernel

_UNKNOWN, _FIXED, _COUNTED, _LINES, _MEMO, _MEMO_LINE, _FRAME, _STOP = range(8)
_SPECIAL = {"LONG_BINPUT": _MEMO, "PUT": _MEMO_LINE, "FRAME": _FRAME, "STOP": _STOP}
_COUNT_BYTES = {
    pickletools.TAKEN_FROM_ARGUMENT1: 1,
    pickletools.TAKEN_FROM_ARGUMENT4: 4,
    pickletools.TAKEN_FROM_ARGUMENT4U: 4,
    pickletools.TAKEN_FROM_ARGUMENT8U: 8,
}


def sizes_fit(file: IO[bytes]) -> bool:
    """Tell whether a whole pickle starts here, and claims no more than `file` holds."""
    start = file.tell()
    try:
        content = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
        content = content[start:]
    except (OSError, ValueError):  # In memory, in an archive, or empty.
        content = np.frombuffer(file.read(), np.uint8)
        file.seek(start)
    return bool(_walk(content, _layouts()))


def _layouts() -> Array:
    """Return (256, 2): the kind of each opcode's argument, and its number of bytes or lines."""
    layouts = np.zeros((256, 2), np.int64)
    for opcode in pickletools.opcodes:
        kind, size = _FIXED, opcode.arg.n if opcode.arg else 0
        if size == pickletools.UP_TO_NEWLINE:
            kind, size = _LINES, 2 if opcode.name in ("GLOBAL", "INST") else 1
        elif size in _COUNT_BYTES:
            kind, size = _COUNTED, _COUNT_BYTES[size]
        layouts[ord(opcode.code)] = _SPECIAL.get(opcode.name, kind), size
    return layouts


@kernel
def _walk(content: Array, layouts: Array) -> bool:
    position, end = 0, len(content)
    while position < end:
        kind, size = layouts[content[position], 0], layouts[content[position], 1]
        position += 1
        if kind in (_UNKNOWN, _STOP):
            return bool(kind == _STOP)
        number = 0.0  # A float cannot wrap around.
        if kind in (_LINES, _MEMO_LINE):
            while size and position < end:
                size -= content[position] == 10
                if 48 <= content[position] <= 57:
                    number = 10 * number + content[position] - 48
                position += 1
        else:
            for place in range(min(position + size, end) - 1, position - 1, -1):
                number = 256 * number + content[place]
            position += size
        if kind not in (_FIXED, _LINES) and number > end:
            return False
        if kind == _COUNTED:
            position += int(number)
    return False
