"""Putting finished local files into a store, so that no partial result looks complete."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar, cast

from det3d_core.io.remote.cache import cache_folder, digest
from det3d_core.io.remote.path import UNFINISHED, RemotePath, as_path, is_remote
from det3d_core.io.remote.stores import CONNECTIONS

Item = TypeVar("Item")
Value = TypeVar("Value")


def draft_of(path: Path) -> Path:
    """Return where on this machine `path` is made: for a URL, always the same place."""
    return (
        cache_folder() / "drafts" / f"{digest(str(path))}-{path.name}" if is_remote(path) else path
    )


def afresh(path: Path) -> Path:
    """Return `path` without what is remembered of its store, which others may have changed."""
    return as_path(str(path)) if is_remote(path) else path


def is_unfinished(path: Path) -> bool:
    """Tell whether `path` is a remote folder whose upload has begun and not ended."""
    return is_remote(path) and (path / UNFINISHED).is_file()


def names_in(folder: Path) -> list[str]:
    """List a local or remote folder in name order, without any mark of being unfinished."""
    if not is_remote(folder):
        return sorted(path.name for path in folder.iterdir())
    return [name for name in cast(RemotePath, folder).names() if name != UNFINISHED]


def in_parallel(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Map on threads, since a store is slow to answer and takes many requests at once."""
    pool = ThreadPoolExecutor(CONNECTIONS)
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)


def upload(draft: Path, path: Path) -> None:
    """Replace what is at the URL `path` with a local file or folder."""
    if draft.is_file():
        upload_file(draft, path)
    else:
        begin_folder(path)
        finish_folder(draft, path)


def upload_file(file: Path, path: Path) -> None:
    """Store a local file at the URL `path`."""
    cast(RemotePath, path).upload(file)


def upload_files(files: Iterable[Path], folder: Path, path: Path) -> None:
    """Store some files of a local `folder` under the URL `path`."""
    in_parallel(lambda file: upload_file(file, path / file.relative_to(folder)), files)


def begin_folder(path: Path) -> None:
    """Mark a remote folder as unfinished, and empty it."""
    with tempfile.NamedTemporaryFile() as mark:
        upload_file(Path(mark.name), path / UNFINISHED)
    in_parallel(lambda file: file.unlink(), files_under(afresh(path)))


def finish_folder(folder: Path, path: Path) -> None:
    """Add a local folder's files to a remote one that was begun, and take its mark away."""
    upload_files(files_under(folder), folder, path)
    (path / UNFINISHED).unlink()


def remove(path: Path) -> None:
    """Remove any remote file or folder at `path`, finished or not."""
    files = [*files_under(path), path / UNFINISHED] if path.is_dir() else [path]
    for file in [file for file in files if file.is_file()]:
        file.unlink()


def files_under(folder: Path) -> list[Path]:
    """List the files at any depth of a local or remote folder, which may be absent."""
    paths = [folder / name for name in names_in(folder)] if folder.is_dir() else []
    return [file for path in paths for file in (files_under(path) if path.is_dir() else [path])]
