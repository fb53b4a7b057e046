"""The look that all pictures share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from det3d_core.geometry.boxes import EDGES
from det3d_core.palette import Color

BACKGROUND: Color = (14, 16, 22)
LABEL_COLOR: Color = (255, 255, 255)
"""Of a data set's own boxes."""
BOX_LINES = np.array([*EDGES, (0, 7), (3, 4)])
"""Pairs of a box's corners: its edges, and a cross on the front face that shows the heading."""

_TITLE_COLOR: Color = (220, 224, 232)
_MAX_CHARACTERS = 200


@cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Return Pillow's built-in font, `size` pixels high."""
    return ImageFont.load_default(size)


def one_line(text: str) -> str:
    """Fit a name from a user's file on a line. Pillow draws all of a text before it clips it."""
    return " ".join(text[:_MAX_CHARACTERS].split())


def draw_legend(picture: Image.Image, title: str, entries: Sequence[tuple[str, Color]]) -> None:
    """Write any title into the top left corner, and a coloured line an entry under it."""
    pen = ImageDraw.Draw(picture)
    for row, (text, color) in enumerate([(title, _TITLE_COLOR), *entries] if title else entries):
        place = 12, 10 + 20 * row
        pen.text(place, one_line(text), color, font(15), stroke_width=2, stroke_fill=BACKGROUND)
