"""Image files, on disk or inside a message."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image

from det3d_core.arrays import Array
from det3d_core.errors import InputError

MAX_PIXELS = 70_000_000

# Pillow goes by content, and hands some other formats to outside programs.
_FORMATS = ("PNG", "JPEG", "TIFF", "PPM", "BMP", "WEBP", "GIF")
_TOO_LARGE = (Image.DecompressionBombError, Image.DecompressionBombWarning)


def read_image(file: Path | bytes) -> Array:
    """Return (H, W, 3) uint8 RGB. Of 16-bit grey values, that is the high bytes."""
    with opened_image(file) as image:
        if image.mode.startswith("I"):
            return np.dstack([(np.asarray(image) >> 8).astype(np.uint8)] * 3)
        return np.asarray(image.convert("RGB"))


def image_size(path: Path) -> tuple[int, int]:
    """Return an image file's (width, height), from its header alone."""
    with opened_image(path) as image:
        return image.size


@contextmanager
def opened_image(file: Path | bytes) -> Iterator[Image.Image]:
    """Open an image. Faults, also while it is decoded in the block, are `InputError`."""
    source: Path | io.BytesIO
    if isinstance(file, os.PathLike):
        source, name, remedy = file, f"The image {file}", "Replace or remove it"
    else:
        source, name, remedy = io.BytesIO(file), "The compressed image", "Check its publisher"
    too_large = f"{name} claims more than {MAX_PIXELS:,} pixels. If that is right, scale it down."
    try:
        with Image.open(source, formats=_FORMATS) as image:
            if image.width * image.height > MAX_PIXELS:
                raise InputError(too_large)
            yield image
    except _TOO_LARGE as error:
        raise InputError(too_large) from error
    except (OSError, SyntaxError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or is no PNG or JPEG"
        raise InputError(f"{name} cannot be read: {cause}. {remedy}.") from error
