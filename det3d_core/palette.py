"""Class colours, the same in markers and pictures."""

from __future__ import annotations

import colorsys
import zlib

Color = tuple[int, int, int]

# Bright enough for a dark background. The vehicle and person colours are Okabe and Ito's, which
# stay apart under colour blindness.
_COLORS: dict[str, Color] = {
    "car": (86, 180, 233),
    "truck": (230, 159, 0),
    "bus": (204, 121, 167),
    "pedestrian": (240, 228, 66),
    "cyclist": (0, 200, 140),
    "unknown": (170, 170, 170),
}


def class_color(label: str) -> Color:
    """Return red, green and blue from 0 to 255. A name always gets the same colour."""
    if label in _COLORS:
        return _COLORS[label]
    hue = zlib.crc32(label.encode()) % 360 / 360
    red, green, blue = (round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.65, 1.0))
    return red, green, blue
