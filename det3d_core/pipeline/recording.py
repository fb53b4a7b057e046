"""Writing a run's results into a folder."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from PIL import Image

from det3d_core.errors import OutputError
from det3d_core.geometry.frame import UNSTAMPED_PERIOD_NS, Frame, file_stem
from det3d_core.io.bags import BagWriter
from det3d_core.io.detections import FILE_NAME, Detections, encode_line
from det3d_core.io.output import lock, refuse_existing, staged, writing_to
from det3d_core.io.remote import is_remote
from det3d_core.pipeline.pipeline import Result
from det3d_core.viz.gif import GifWriter

logger = logging.getLogger(__name__)

Paint = Callable[[Frame, Result, int], Image.Image]
"""Draws a frame with its result, so many pixels wide."""
_Save = Callable[[str, Image.Image], None]

_BAG, _PICTURES, _GIF = "bag", "pictures", "detections.gif"
_PICTURE_PIXELS = 1200
_GIF_PIXELS = 720


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What to write beside `detections.jsonl`. All show the boxes in the sensor's frame.

    Attributes:
        bag: `bag/`, with any clouds, the boxes and markers.
        pictures: `pictures/FRAME.png`, from above or on the images.
        gif: `detections.gif`, likewise. It is smaller, unless the pictures are drawn anyway.
    """

    bag: bool = False
    pictures: bool = False
    gif: bool = False

    def paths(self, folder: Path) -> list[Path]:
        """Return where in `folder` the wanted extras go."""
        wanted = {_BAG: self.bag, _PICTURES: self.pictures, _GIF: self.gif}
        return [folder / name for name in wanted if wanted[name]]

    def refuse_replacing(self, source: Path, folder: Path) -> None:
        """Raise if writing into `folder` would replace the input `source`."""
        for wanted, name in ((self.bag, _BAG), (self.pictures, _PICTURES)):
            if wanted and source.resolve().is_relative_to((folder / name).resolve()):
                raise OutputError(f"--{name} would replace the input. Choose another --out.")


@contextmanager
def detections_file(folder: Path, overwrite: bool) -> Iterator[Callable[[Detections], None]]:
    """Yield a function that appends a frame. The file gets its name only when it is complete."""
    path = folder / FILE_NAME
    unfinished = path.with_name(f"{FILE_NAME}.unfinished")
    refuse_existing(path, overwrite)
    if folder.is_file():
        raise OutputError(f"{folder} is a file. Give --out a folder.")
    if is_remote(folder):
        with (
            staged(path, overwrite=overwrite) as draft,
            detections_file(draft.parent, False) as add,
        ):
            yield add
        return
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with unfinished.open("ab", buffering=0) as file:
            lock(file.fileno(), path)
            file.truncate(0)
            try:
                yield lambda detections: _append(file, encode_line(detections).encode())
                os.fsync(file.fileno())
            except BaseException:
                _leave(unfinished)
                raise
            unfinished.replace(path)


def _append(file: BinaryIO, line: bytes) -> None:
    """Write a whole line or none of it, so that what a full disk leaves can still be read."""
    end = file.seek(0, os.SEEK_END)
    try:
        while line:
            line = line[file.write(line) :]
    except BaseException:
        file.truncate(end)
        raise


def _leave(unfinished: Path) -> None:
    if unfinished.stat().st_size:
        logger.warning("The run stopped early. The frames done so far are in %s.", unfinished)
    else:
        unfinished.unlink()


def open_drawings(
    stack: ExitStack, folder: Path, extras: Extras, paint: Paint, overwrite: bool
) -> Callable[[Frame, Result], None]:
    """Return what draws a frame into any pictures and animation. They finish with `stack`."""
    saves = []
    if extras.pictures:
        saves.append(stack.enter_context(_pictures(folder / _PICTURES, overwrite)))
    if extras.gif:
        saves.append(stack.enter_context(_gif(folder / _GIF, overwrite)))

    def draw(frame: Frame, result: Result) -> None:
        if saves:
            picture = paint(frame, result, _PICTURE_PIXELS if extras.pictures else _GIF_PIXELS)
            for save in saves:
                save(file_stem(frame.name), picture)

    return draw


@contextmanager
def results_bag(
    folder: Path, with_clouds: bool, overwrite: bool
) -> Iterator[Callable[[Frame, Detections], None]]:
    """Yield a function that adds a frame's boxes and markers to the bag in `folder`."""
    stamp_ns = 0

    def record(frame: Frame, result: Detections) -> None:
        nonlocal stamp_ns
        stamp_ns = frame.stamp_ns or stamp_ns + UNSTAMPED_PERIOD_NS
        if with_clouds:
            bag.write_cloud("/points", replace(frame, stamp_ns=stamp_ns))
        bag.write_boxes(stamp_ns, result.frame_id, result.boxes, result.orientations)

    with BagWriter(folder / _BAG, overwrite=overwrite) as bag:
        yield record


@contextmanager
def _pictures(path: Path, overwrite: bool) -> Iterator[_Save]:
    with staged(path, overwrite=overwrite, parts=["*.png"]) as draft:
        draft.mkdir()
        yield lambda stem, picture: picture.save(draft / f"{stem}.png", compress_level=3)


@contextmanager
def _gif(path: Path, overwrite: bool) -> Iterator[_Save]:
    with staged(path, overwrite=overwrite) as draft, draft.open("wb") as file:
        animation = GifWriter(file)
        yield lambda _, picture: animation.add(picture)
        animation.finish()
