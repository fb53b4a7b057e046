"""Animated GIFs of any length."""

from __future__ import annotations

from typing import BinaryIO

from PIL import GifImagePlugin, Image


class GifWriter:
    """Writes each picture as it comes, where Pillow's `save_all` would hold all in memory."""

    def __init__(self, file: BinaryIO, frame_rate: float = 10.0) -> None:
        self._file = file
        self._duration_ms = round(1000 / frame_rate)
        self._started = False

    def add(self, picture: Image.Image) -> None:
        """Append a picture. All must have the same size."""
        indexed = picture.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
        if not self._started:
            header, _ = GifImagePlugin.getheader(indexed.copy(), info={"loop": 0})
            self._file.writelines(header)
            self._started = True
        self._file.writelines(
            GifImagePlugin.getdata(indexed, duration=self._duration_ms, include_color_table=True)
        )

    def finish(self) -> None:
        """End the animation. The file stays open."""
        self._file.write(b";")
