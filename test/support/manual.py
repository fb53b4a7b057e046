"""README.md and the pages under docs/, taken apart."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
_FENCED = re.compile(r"^ *```.*?\n(.*?)^ *```", re.M | re.S)
_INLINE = re.compile(r"`([^`]+)`")


def pages():
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose_of(page):
    """Return a page without its blocks of code."""
    return _FENCED.sub("", page.read_text("utf-8"))


def code_of(page):
    """Return a page's blocks and inline pieces of code, with continued lines joined."""
    blocks = _FENCED.findall(page.read_text("utf-8"))
    inline = [piece.replace("\n", " ") for piece in _INLINE.findall(prose_of(page))]
    return [block.replace("\\\n", " ") for block in blocks] + inline
