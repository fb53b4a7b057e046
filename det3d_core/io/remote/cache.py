"""Local copies of objects, under a size limit that all processes of a machine share.

A copy is `objects/DIGEST-BYTES/files/NAME`. Whoever uses it holds a shared lock on its folder, and
the folder's time is that of its last use.
"""

from __future__ import annotations

import fcntl
import hashlib
import math
import os
import shutil
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from det3d_core.errors import ConfigError, StorageError
from det3d_core.io.remote.ranges import MOST_BYTES, read_range
from det3d_core.io.remote.stores import Entry

LIMIT_VARIABLE = "DET3D_CACHE_GB"
_DEFAULT_GB = 10
_BLOCK_BYTES = 4096
# Clearing more than is needed now saves a walk through the cache for every later file.
_SHARE_KEPT = 0.8

_latest = threading.local()
_kept: dict[Path, _Use] = {}


def cache_folder() -> Path:
    """Return where indices, unpacked archives and copies of objects are kept."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "det3d"


def objects_folder() -> Path:
    """Return where the copies are."""
    return cache_folder() / "objects"


def digest(value: object) -> str:
    """Return a short name for a value."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


def fetch(base: str, objects: Mapping[str, Entry], *, keep: bool) -> Path:
    """Return a local folder that holds `objects`, which are named from the URL `base`.

    It stays until this thread fetches another, or with `keep` until the process ends.
    """
    size, limit = sum(_BLOCK_BYTES + entry.size for entry in objects.values()), _limit()
    if size > limit:
        raise StorageError(
            f"{base}/{os.path.commonpath(list(objects))} is needed as a local copy, and its "
            f"{size / 1e9:.3g} GB are past the cache's {limit / 1e9:.3g} GB. "
            f"Raise {LIMIT_VARIABLE}."
        )
    folder = objects_folder() / f"{digest((base, sorted(objects.items())))}-{size}"
    _latest.use = None
    try:
        with _alone() as tally:
            if not folder.is_dir():
                _make_room(tally, size, limit)
                folder.mkdir()
            os.utime(folder)
            _latest.use = use = _Use(folder)
        if keep:
            _kept[folder] = use
        if not (folder / "files").is_dir():
            _download(base, objects, folder)
    except OSError as error:
        raise StorageError(
            f"Cannot write {folder.parent}: {error.strerror}. Lower {LIMIT_VARIABLE}, or set "
            "XDG_CACHE_HOME to a folder with more room."
        ) from error
    return folder / "files"


class _Use:
    """A lock on a folder, for as long as this object lives."""

    def __init__(self, folder: Path, kind: int = fcntl.LOCK_SH) -> None:
        self._descriptor = -1
        self._descriptor = os.open(folder, os.O_RDONLY)
        fcntl.flock(self._descriptor, kind)

    def __del__(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)


def _limit() -> float:
    text = os.environ.get(LIMIT_VARIABLE) or _DEFAULT_GB
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text) * 1e9
    raise ConfigError(f"{LIMIT_VARIABLE} is {text!r}. Give a number of gigabytes, such as 50.")


@contextmanager
def _alone() -> Iterator[Path]:
    """Keep other processes out, and yield the file that holds the cache's size."""
    objects_folder().mkdir(parents=True, exist_ok=True)
    tally = objects_folder() / "bytes"
    with tally.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield tally


def _make_room(tally: Path, size: int, limit: float) -> None:
    text = tally.read_text()
    total = int(text) if text.isdecimal() else limit
    if total + size > limit:
        sizes = {path: int(path.name.partition("-")[2]) for path in tally.parent.glob("*-[0-9]*")}
        total = sum(sizes.values())
        for folder in sorted(sizes, key=lambda folder: folder.stat().st_mtime_ns):
            if total + size <= _SHARE_KEPT * limit:
                break
            with suppress(BlockingIOError):
                _Use(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # In one step, so that a kill leaves no copy that lacks files.
                shutil.rmtree(folder / "gone", ignore_errors=True)
                with suppress(FileNotFoundError):
                    (folder / "files").rename(folder / "gone")
                shutil.rmtree(folder)
                total -= sizes[folder]
    tally.write_text(str(int(total) + size))


def _download(base: str, objects: Mapping[str, Entry], folder: Path) -> None:
    with (folder / "lock").open("a") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        if (folder / "files").is_dir():
            return
        shutil.rmtree(draft := folder / "draft", ignore_errors=True)
        draft.mkdir()
        for name, entry in objects.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            with (draft / name).open("wb") as file:
                for start in range(0, entry.size, MOST_BYTES):
                    file.write(read_range(f"{base}/{name}", entry, start, MOST_BYTES))
                file.flush()
                os.fsync(file.fileno())
        draft.rename(folder / "files")
