"""Finding and opening the files of a bag. Their content decides, so metadata.yaml is optional."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from pathlib import Path

from det3d_core.config import read_yaml
from det3d_core.errors import ConfigError, InputError, reading_file
from det3d_core.io.bags import capture, compression, mcap_file, pcap_file, ros1_file, sqlite_file
from det3d_core.io.bags.storage import Storage
from det3d_core.io.clouds import list_clouds
from det3d_core.io.names import natural_order

logger = logging.getLogger(__name__)

METADATA = "metadata.yaml"

_STORAGE_NAME = re.compile(r"[^.].*\.(bag(\.active)?|(mcap|db3)(\.zstd?)?)", re.IGNORECASE)
_CAPTURE_NAME = re.compile(r"[^.].*\.pcap(ng)?", re.IGNORECASE)
_STORAGES: dict[bytes, Callable[[Path, Path], Storage]] = {
    mcap_file.MAGIC: mcap_file.McapStorage,
    ros1_file.MAGIC: ros1_file.Ros1Storage,
    sqlite_file.MAGIC: sqlite_file.SqliteStorage,
    **dict.fromkeys(capture.MAGICS, pcap_file.PcapStorage),
}


def is_bag(path: Path) -> bool:
    """Tell by names alone whether `path` is a bag's file, its folder or its metadata.yaml."""
    if path.is_dir():
        return bool(_storage_files(path)) or bool(_listed_names(path))
    names = (_STORAGE_NAME, _CAPTURE_NAME)
    return path.name == METADATA or any(name.fullmatch(path.name) for name in names)


def bag_files(path: Path) -> list[Path]:
    """Return the storage files of the bag at `path`, in order."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_file() and path.name != METADATA:
        return [path]
    folder = path if path.is_dir() else path.parent
    # `ros2 bag play` leaves a decompressed copy beside each compressed file.
    files = {_uncompressed_name(file.name): file for file in _storage_files(folder)}
    if not files:
        raise InputError(f"{folder} holds no .mcap, .db3 or .bag file. Copy the whole bag.")
    missing = [name for name in _listed_names(folder) if _uncompressed_name(name) not in files]
    if missing:
        logger.warning("%s lacks %s. The other files are read.", folder, ", ".join(missing))
    return list(files.values())


def open_storage(path: Path, scratch: Callable[[], Path]) -> Storage:
    """Open one file. If it is compressed as a whole, `scratch` gives a folder to unpack it in."""
    with reading_file(path):
        readable = (
            _unpacked(path, scratch()) if _starts_with(path, compression.ZSTD_MAGIC) else path
        )
        for magic, storage in _STORAGES.items():
            if _starts_with(readable, magic):
                return storage(readable, path)
    raise InputError(
        f"{path} is {'not' if path.stat().st_size else 'empty, not'} an MCAP, SQLite or ROS 1 "
        "(version 2.0) bag, or a packet capture. Copy or record it again."
    )


def _starts_with(path: Path, magic: bytes) -> bool:
    with path.open("rb") as file:
        return file.read(len(magic)) == magic


def _unpacked(path: Path, folder: Path) -> Path:
    copy = folder / _uncompressed_name(path.name)
    with path.open("rb") as file:
        try:
            with copy.open("wb") as target:
                target.writelines(compression.pieces("zstd", file))
        except OSError as error:
            raise InputError(
                f"Cannot decompress {path} into {folder}: {error.strerror}. "
                "Set TMPDIR to a folder with room for the whole bag."
            ) from error
    return copy


def _storage_files(folder: Path) -> list[Path]:
    if files := _files_named(folder, _STORAGE_NAME):
        return files
    # A capture is often kept beside the clouds or the data set that were made from it.
    captures = _files_named(folder, _CAPTURE_NAME)
    has_more = captures and (list_clouds(folder) or any(p.is_dir() for p in folder.glob("[!.]*")))
    return [] if has_more else captures


def _files_named(folder: Path, name: re.Pattern[str]) -> list[Path]:
    files = (path for path in folder.glob("*") if name.fullmatch(path.name))
    return sorted((path for path in files if path.is_file()), key=natural_order)


def _listed_names(folder: Path) -> list[str]:
    try:
        listed = read_yaml(folder / METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
        return [Path(name).name for name in listed]
    except (ConfigError, InputError, LookupError, TypeError):
        return []


def _uncompressed_name(name: str) -> str:
    return re.sub(r"\.zstd?$", "", name)
