"""Reading and writing a cloud in the format that its file name gives."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from det3d_core.errors import InputError, OutputError
from det3d_core.geometry.points import PointCloud
from det3d_core.io.clouds import cdr, e57, floats, las, npy, pcd, ply, text
from det3d_core.io.clouds.table import Encoding
from det3d_core.io.names import natural_order
from det3d_core.io.output import staged
from det3d_core.io.remote import as_path, local_copy

logger = logging.getLogger(__name__)

WRITABLE_SUFFIXES = (".pcd.bin", ".bin", ".npy", ".pcd", ".ply", ".las", ".laz")
_NATIVE_SUFFIXES = (*WRITABLE_SUFFIXES, ".cdr")
# Notes, poses and times end so too.
_VAGUE_SUFFIXES = (".csv", ".txt")
SUFFIXES = (*_NATIVE_SUFFIXES, ".e57", ".xyz", *_VAGUE_SUFFIXES)

_SELF_DESCRIBING = {
    ".npy": npy.read,
    ".pcd": pcd.read,
    ".ply": ply.read,
    ".las": las.read,
    ".laz": las.read,
    ".cdr": cdr.read,
    ".e57": e57.read,
    **dict.fromkeys((".xyz", *_VAGUE_SUFFIXES), text.read),
}


def is_cloud_file(path: Path) -> bool:
    """Tell by its name whether `path` is a cloud file."""
    return bool(_suffix(path)) and not path.is_dir()


def cloud_name(path: Path) -> str:
    """Return the file's name without its cloud suffix, which may be `.pcd.bin`."""
    return path.name[: len(path.name) - len(_suffix(path))]


def list_clouds(folder: Path) -> list[Path]:
    """Return a folder's cloud files in natural order, without hidden ones.

    E57 and text files count only in a folder without other clouds, and .csv and .txt files only
    if they hold points.
    """
    try:
        visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Check the path.") from error
    files = sorted(filter(is_cloud_file, visible), key=natural_order)
    if native := [path for path in files if _suffix(path) in _NATIVE_SUFFIXES]:
        names = set(map(cloud_name, native))
        for path in files:
            if _suffix(path) not in _VAGUE_SUFFIXES and cloud_name(path) not in names:
                _tell_left_out(path)
        return native
    # One file speaks for its whole numbered series, so that a damaged one is not passed over.
    series: dict[str, list[Path]] = {}
    for path in files:
        series.setdefault(_series(path), []).append(path)
    clouds = {
        name
        for name, paths in series.items()
        if _suffix(paths[0]) not in _VAGUE_SUFFIXES or any(map(text.holds_points, paths))
    }
    return [path for path in files if _series(path) in clouds]


def read_cloud(
    path: Path | str, columns: int | None = None, max_points: int | None = None
) -> PointCloud:
    """Read every point of a file, in its order and with all its fields.

    Args:
        path: A file with one of `SUFFIXES`.
        columns: Float32 values a point in a .bin file. By default the data has to show it.
        max_points: Larger files are refused. Default: 20 million.
    """
    path = as_path(path)
    suffix = _suffix(path)
    if not suffix:
        raise InputError(f"{path} is not a cloud file. Give one of {', '.join(SUFFIXES)}.")
    try:
        file = local_copy(path)
        if suffix in _SELF_DESCRIBING:
            return _SELF_DESCRIBING[suffix](file, max_points)
        return floats.read(file, columns, max_points, has_ring=suffix == ".pcd.bin")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise type(error)(f"{path}: {error}") from error


def write_cloud(
    path: Path | str,
    cloud: PointCloud,
    *,
    overwrite: bool = False,
    encoding: Encoding = "binary",
    further: Sequence[str] = (),
) -> None:
    """Write a cloud atomically. `encoding` applies to PCD and, uncompressed, to PLY.

    A .bin file holds x, y, z and intensity as float32, and a .pcd.bin file the ring as well.
    The fields named in `further` follow those. The other formats keep every field.
    """
    path = as_path(path)
    suffix = _suffix(path)
    if suffix not in WRITABLE_SUFFIXES:
        choices = ", ".join(WRITABLE_SUFFIXES)
        raise OutputError(f"{path} names no cloud format to write. End it in one of {choices}.")
    if encoding != "binary" and suffix != ".pcd" and (suffix, encoding) != (".ply", "ascii"):
        raise OutputError(f"{suffix} files have no {encoding} encoding. Write a .pcd file.")
    with staged(path, overwrite=overwrite) as draft:
        if suffix == ".pcd":
            pcd.write(draft, cloud, encoding)
        elif suffix == ".ply":
            ply.write(draft, cloud, encoding)
        elif suffix == ".npy":
            npy.write(draft, cloud)
        elif suffix in (".las", ".laz"):
            las.write(draft, cloud)
        else:
            floats.write(draft, cloud, suffix == ".pcd.bin", further)


@lru_cache(maxsize=1024)
def _tell_left_out(path: Path) -> None:
    logger.info("Leaving out %s, as its folder has clouds of other formats.", path)


def _series(path: Path) -> str:
    return re.sub(r"\d+", "0", path.name)


def _suffix(path: Path) -> str:
    return next((suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix)), "")
