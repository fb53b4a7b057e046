"""A URL that readers take for a `Path`."""

from __future__ import annotations

import errno
import io
import os
import re
import stat
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import total_ordering
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from det3d_core.errors import OutputError, StorageError
from det3d_core.io.remote.cache import digest, fetch
from det3d_core.io.remote.ranges import RangeReader
from det3d_core.io.remote.stores import FOLDER, Entry, store_for

UNFINISHED = "_UNFINISHED"
"""Lies in a folder while that is being uploaded, because a store cannot rename one."""

# `Path` turns the two slashes into one, and `resolve` puts one before the scheme.
_URL = re.compile(r"/?([a-z][a-z0-9+]+):/+([^/]+)(.*)", re.DOTALL)
_STREAMED_FROM_BYTES = 1 << 18
_QUESTIONS_BEFORE_LISTING = 16


def as_path(location: os.PathLike[str] | str) -> Path:
    """Return a local path as a `Path`, and a URL as a `RemotePath`, which stands in for one."""
    if isinstance(location, RemotePath):
        return cast(Path, location)
    text = os.fspath(location)
    url = _URL.fullmatch(text)
    if not url or ("://" not in text and os.path.lexists(text[: url.end(1) + 1])):
        return Path(text)
    key = PurePosixPath(os.path.normpath("/" + url[3].lstrip("/")))
    if url[1] == "file":
        return Path("/", url[2], *key.parts[1:])
    return cast(Path, RemotePath(f"{url[1]}://{url[2]}", key, _Seen()))


def is_remote(path: object) -> bool:
    """Tell whether a result of `as_path` is a URL."""
    return isinstance(path, RemotePath)


def absolute(location: os.PathLike[str] | str) -> Path:
    """As `as_path`, and the same from any working directory."""
    path = as_path(location)
    return path if is_remote(path) else Path(os.path.abspath(path))


def local_copy(path: Path) -> Path:
    """Return a local path as it is, and a remote file's or folder's copy in the cache."""
    return Path(os.fspath(path))


@dataclass
class _Seen:
    """The store's answers so far, shared by all paths that derive from one `as_path`."""

    entries: dict[str, Entry | None] = field(default_factory=dict)
    listings: dict[str, dict[str, Entry]] = field(default_factory=dict)
    questions: Counter[str] = field(default_factory=Counter)


@total_ordering
class RemotePath:
    """The reading half of `Path`, for an object or a folder of them. `io.output` writes.

    `open` streams. Whatever asks for a file system path, as NumPy and SQLite do, gets a copy in the
    cache, so a reader that knows nothing of URLs is at worst slow. Listings are remembered.
    """

    def __init__(self, root: str, key: PurePosixPath, seen: _Seen) -> None:
        self._root, self._key, self._seen = root, key, seen
        self._url = root + str(key).rstrip("/")
        self.name, self.stem, self.suffix = key.name, key.stem, key.suffix

    def __str__(self) -> str:
        return self._url

    def __repr__(self) -> str:
        return f"RemotePath({self._url!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemotePath) and self._url == other._url

    def __lt__(self, other: RemotePath) -> bool:
        return self.parts < other.parts

    def __hash__(self) -> int:
        return hash(self._url)

    def __reduce__(self) -> tuple[Any, ...]:
        return as_path, (self._url,)

    def __truediv__(self, name: str | PurePosixPath) -> RemotePath:
        return self._at(PurePosixPath(os.path.normpath(self._key / name)))

    def __fspath__(self) -> str:
        if self._required().is_folder:
            files = {str(file.relative_to(self.parent)): file._required() for file in self._walk()}
            return str(fetch(str(self.parent), files, keep=True) / self.name)
        # SQLite looks beside a file for the log that a killed recorder has left.
        log = [self.with_name(f"{self.name}-wal")] if self.suffix.lower() == ".db3" else []
        files = {file.name: entry for file in (self, *log) if (entry := file._entry())}
        return str(fetch(str(self.parent), files, keep=False) / self.name)

    @property
    def parent(self) -> RemotePath:
        return self._at(self._key.parent)

    @property
    def parents(self) -> list[RemotePath]:
        return [self._at(key) for key in self._key.parents]

    @property
    def parts(self) -> tuple[str, ...]:
        return (self._root, *self._key.parts[1:])

    def with_name(self, name: str) -> RemotePath:
        return self.parent / name

    def with_suffix(self, suffix: str) -> RemotePath:
        return self.with_name(self.stem + suffix)

    def relative_to(self, folder: RemotePath) -> PurePosixPath:
        return self._key.relative_to(folder._key)

    def absolute(self) -> RemotePath:
        return self

    def resolve(self) -> Path:
        """Return a `Path` to compare with others. Nothing is there."""
        return Path("/", self._url)

    def exists(self) -> bool:
        return self._entry() is not None

    def is_dir(self) -> bool:
        return self._entry() == FOLDER

    def is_file(self) -> bool:
        return self._entry() not in (None, FOLDER)

    def stat(self) -> os.stat_result:
        entry = self._required()
        mode = stat.S_IFDIR if entry.is_folder else stat.S_IFREG
        # Caches of what was made from a file go by its time, so that changes with the version.
        time = {"st_mtime_ns": int(digest(entry.version)[:15], 16)}
        return os.stat_result((mode, 0, 0, 1, 0, 0, entry.size, 0, 0, 0), time)

    def iterdir(self) -> Iterator[RemotePath]:
        if UNFINISHED in (names := self.names()):
            raise StorageError(f"{self} is unfinished. Run the command that writes it again.")
        return (self / name for name in names)

    def glob(self, pattern: str) -> Iterator[RemotePath]:
        first, _, rest = pattern.partition("/")
        if first == "**":
            yield from self.glob(rest or "*")
            first, rest = "*", pattern
        if not set("*?[") & set(first):
            matches = [path for path in [self / first] if path.exists()]
        elif self.is_dir():
            matches = [path for path in self.iterdir() if fnmatchcase(path.name, first)]
        else:
            return
        for match in matches:
            if not rest:
                yield match
            elif match.is_dir():
                yield from match.glob(rest)

    def rglob(self, pattern: str) -> Iterator[RemotePath]:
        return self.glob(f"**/{pattern}")

    def open(self, mode: str = "r", encoding: str | None = None, **text: Any) -> IO[Any]:
        if mode not in ("r", "rt", "rb"):
            raise OutputError(f"This command cannot write to a URL such as {self}. Name a path.")
        if (entry := self._required()).is_folder:
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), self._url)
        if entry.size < _STREAMED_FROM_BYTES:
            return open(self, mode, encoding=encoding, **text)
        file = io.BufferedReader(RangeReader(self._url, entry))
        return file if mode == "rb" else io.TextIOWrapper(file, encoding, **text)

    def read_bytes(self) -> bytes:
        with self.open("rb") as file:
            return bytes(file.read())

    def read_text(self, encoding: str = "utf-8") -> str:
        return self.read_bytes().decode(encoding)

    def mkdir(self, parents: bool = False, exist_ok: bool = False) -> None:
        """Do nothing: a folder comes with its first object."""

    def unlink(self, missing_ok: bool = False) -> None:
        store_for(self._url).delete(self._url)
        self.forget()

    def upload(self, file: Path) -> None:
        """Store a local file here. In an object store, it appears whole or not at all."""
        store_for(self._url).upload(self._url, file)
        self.forget()

    def names(self) -> list[str]:
        """List a folder, even an unfinished one."""
        return sorted(self._listing())

    def forget(self) -> None:
        """Ask the store anew about this path and the folders above it."""
        for path in (self, *self.parents):
            for known in (self._seen.entries, self._seen.listings, self._seen.questions):
                known.pop(path._url, None)

    def _at(self, key: PurePosixPath) -> RemotePath:
        return RemotePath(self._root, key, self._seen)

    def _walk(self) -> Iterator[RemotePath]:
        return (path for path in self.rglob("*") if path.is_file())

    def _listing(self) -> dict[str, Entry]:
        if (listing := self._seen.listings.get(self._url)) is None:
            found = store_for(self._url).entries(self._url)
            # Consoles store an empty object for a folder, and any text is a valid key.
            listing = {name: found[name] for name in found if name not in ("", ".", "..")}
            self._seen.listings[self._url] = listing
        return listing

    def _entry(self) -> Entry | None:
        """A few questions are put one by one, and more are answered by listing the folder."""
        seen, parent = self._seen, self.parent
        if self.name and (
            parent._url in seen.listings or seen.questions[parent._url] > _QUESTIONS_BEFORE_LISTING
        ):
            return parent._listing().get(self.name)
        if self._url in seen.entries:
            return seen.entries[self._url]
        seen.questions[parent._url] += 1
        entry = seen.entries[self._url] = store_for(self._url).entry(self._url)
        return entry

    def _required(self) -> Entry:
        if (entry := self._entry()) is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self._url)
        return entry
