"""The order of numbered files."""

from __future__ import annotations

import re
from pathlib import Path


def natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key that puts `scan_2` before `scan_10`, and `1.25` before `1.5`."""
    parts = re.findall(r"(\D*)(\d*)((?:\.\d+)?)", path.name)
    return [
        key for text, whole, fraction in parts for key in ((text, int(whole or -1)), (fraction, 0))
    ]
