"""Finding, naming and copying the files that a frame consists of."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar
from zipfile import ZipFile

import numpy as np
from PIL import Image

from det3d_core.arrays import IntArray
from det3d_core.datasets.sample import CameraView
from det3d_core.errors import InputError, OutputError, reading_file
from det3d_core.io.remote.cache import cache_folder as cache_folder

IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".PNG", ".JPG", ".JPEG")

Item = TypeVar("Item")


def frame_name(stem: str, sequence: str, sequence_count: int) -> str:
    """Name a frame by its file, and by its sequence too where stems would repeat."""
    return f"{sequence}_{stem}" if sequence_count > 1 else stem


def folder_name(name: str) -> str:
    """Return a sequence's or camera's name as it can stand in a path."""
    return re.sub(r"[^\w-]+", "_", name).strip("_")


def spread(frames: Sequence[Item], count: int) -> Sequence[Item]:
    """Return up to `count` frames, evenly apart."""
    return frames[:: max(1, -(-len(frames) // count))]


def find_image(folder: Path, stem: str) -> Path | None:
    """Return a frame's image, whichever its format."""
    paths = (folder / f"{stem}{suffix}" for suffix in IMAGE_SUFFIXES)
    return next((path for path in paths if path.is_file()), None)


def files_in(folder: Path, pattern: str = "*") -> list[Path]:
    """List what matches in name order, without the hidden files that file managers leave."""
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))


def frame_number(path: Path) -> int:
    """Return the number that a file is named by."""
    if not path.stem.isdecimal():
        raise InputError(f"{path} is not named by a frame number. Rename or remove it.")
    return int(path.stem)


def read_point_values(path: Path, count: int, types: Sequence[str]) -> IntArray:
    """Read one integer a point. The file's size tells which of `types` it holds."""
    with reading_file(path):
        size = path.stat().st_size
        for name in types:
            if size == count * np.dtype(name).itemsize:
                return np.fromfile(path, name).astype(np.int64)
    raise InputError(
        f"{path} has {size} bytes, which is not one label for each of {count} points. "
        "Check that it belongs to this cloud."
    )


def read_packed_values(path: Path, count: int) -> IntArray:
    """Read one uint16 a point from the array `data` of a .npz file."""
    try:
        with reading_file(path), ZipFile(path) as archive, archive.open("data.npy") as file:
            # The header comes first, as NumPy would allocate whatever it claims.
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            if shape == (count,) and dtype.kind in "iu":
                values = np.frombuffer(file.read(count * dtype.itemsize), dtype, count)
                if ((values >= 0) & (values < 1 << 16)).all():
                    return values.astype(np.int64)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's parser fail in many ways.
        raise InputError(f"{path} is damaged ({error}). Unpack it again.") from error
    raise InputError(
        f"{path} does not hold one label for each of {count} points. "
        "Check that it belongs to this cloud."
    )


def store_image(view: CameraView, folder: Path, stem: str) -> Path:
    """Copy an image file as it is, or save pixels as PNG. Return the new file."""
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(view.image, os.PathLike) and view.image.suffix in IMAGE_SUFFIXES:
        return shutil.copyfile(view.image, folder / f"{stem}{view.image.suffix.lower()}")
    path = folder / f"{stem}.png"
    Image.fromarray(view.pixels()).save(path, compress_level=1)
    return path


def checked_file_name(name: str) -> str:
    """Return `name` if it can stand as a file's stem and on a line of a split list."""
    if not name.isprintable() or name[:1] in '.#" ' or "/" in name or "\\" in name:
        raise OutputError(f"{name!r} cannot name a file. Use letters, digits, '-' and '_'.")
    return name
