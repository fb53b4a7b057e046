"""Boxes together with the place where they were written, so that a fault can be pointed at."""

from __future__ import annotations

import re
import unicodedata
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from det3d_core.geometry.boxes import NO_TRACK, Boxes

_SEPARATORS = re.compile(r'[\s\x00-\x1f\x7f-\x9f,;"#]+')


@dataclass(frozen=True, eq=False)
class Labels:
    """One frame's labels.

    Attributes:
        path: The file that holds them.
        lines: Each box's line in it. Empty where the format has no lines.
        spellings: Each box's class as the file spells it. Empty where a program chose it.
    """

    boxes: Boxes
    path: Path
    lines: Sequence[int] = ()
    spellings: Sequence[str] = ()


def class_name(spelling: str) -> str:
    """Return a class's one name: lower case, with underscores for what would split a table."""
    words = _SEPARATORS.split(unicodedata.normalize("NFKC", spelling).lower())
    return "_".join(filter(None, words)).rstrip(".") or "unknown"


def track_number(identifier: str) -> int:
    """Return the track id for a tool's own identifier, which may be any text."""
    if identifier in ("", "-1", "None", "null", "undefined"):
        return NO_TRACK
    is_number = identifier.isdecimal() and len(identifier) < 20 and int(identifier) < 2**63
    return int(identifier) if is_number else zlib.crc32(identifier.encode())


def carry_over(edited: Boxes, original: Boxes) -> Boxes:
    """Give each edited box the score, velocity, track and attribute of the box that it was.

    Boxes pair one to one, nearest first, within half their length. New boxes get none of these.
    """
    distances = np.linalg.norm(edited.centers[:, None] - original.centers, axis=2)
    reach = np.maximum(edited.sizes[:, :1] / 2, 0.5)
    rows, columns = np.nonzero(distances <= reach)
    sources = np.arange(len(edited)) + len(original)
    taken = set()
    for pair in np.argsort(distances[rows, columns], kind="stable"):
        if sources[rows[pair]] >= len(original) and columns[pair] not in taken:
            sources[rows[pair]] = columns[pair]
            taken.add(columns[pair])
    pool = Boxes.concatenate([original, Boxes(edited.geometry, edited.labels)])
    return replace(pool[sources], geometry=edited.geometry, labels=edited.labels)
