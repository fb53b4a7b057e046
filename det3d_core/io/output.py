"""Writing results so that nothing is overwritten unasked and no partial result looks complete."""

from __future__ import annotations

import errno
import fcntl
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path

from det3d_core.errors import OutputError
from det3d_core.io.remote import absolute, is_remote, uploads
from det3d_core.io.remote.cache import objects_folder


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise unless `path` is free, an empty folder, an unfinished upload, or may be overwritten."""
    if overwrite or not path.exists():
        return
    if path.is_dir() and (uploads.is_unfinished(path) or not uploads.names_in(path)):
        return
    raise OutputError(f"{path} already exists. Choose another path, or pass --overwrite.")


def check_folder(path: Path, parts: Sequence[str], overwrite: bool) -> None:
    """Raise unless a folder whose entries match the patterns `parts` may take the place of `path`.

    A folder is replaced whole, so one that holds anything else is somebody's own, and has to stay.
    """
    if path.is_file():
        raise OutputError(f"{path} is a file, and the result is a folder. Choose another path.")
    if not path.is_dir():
        return
    if Path.cwd().is_relative_to(path.resolve()) or os.path.ismount(path.resolve()):
        raise OutputError(
            f"{path} is a mount point or holds the working directory, so it cannot be replaced. "
            "Name a new folder inside it."
        )
    for name in uploads.names_in(path):
        if not any(fnmatchcase(name, part) for part in parts):
            raise OutputError(
                f"{path} holds {name}, and --overwrite replaces only an earlier result of the "
                "same kind. Name a new folder."
            )
    refuse_existing(path, overwrite)


@contextmanager
def staged(path: Path, *, overwrite: bool = False, parts: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a free path to write a file or folder to, and move it to `path` on success.

    The yielded path has `path`'s name, inside a hidden `.NAME.partial` folder beside it, because
    some writers take the format or inner file names from the name. Failure leaves `path` as it was.
    For a URL, the draft is in the cache, and is uploaded.

    Args:
        parts: For a folder, the patterns of its entries, as `check_folder` takes them.
    """
    with writing_to(path):
        target = _target_of(path)
        if parts:
            check_folder(path, parts, overwrite)
        refuse_existing(path, overwrite)
        with _workspace(target) as workspace:
            draft = workspace / absolute(path).name
            yield draft
            # Checked again, because `path` may have changed during a long run.
            path = uploads.afresh(path)
            if draft.is_dir():
                check_folder(path, parts or ("*",), overwrite)
            refuse_existing(path, overwrite)
            _move_into_place(draft, target)


def rename_folder(folder: Path, path: Path, *, overwrite: bool, parts: Sequence[str]) -> None:
    """Give a finished folder the name `path`. Even after a kill, it is at one of the two."""
    with writing_to(path):
        check_folder(path, parts, overwrite)
        try:
            _move_into_place(folder, _target_of(path))
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            with staged(path, overwrite=overwrite, parts=parts) as draft:
                shutil.copytree(folder, draft)
            shutil.rmtree(folder)


def write_file(path: Path, content: bytes | str, *, overwrite: bool = False) -> None:
    """Write a whole file atomically. Text is stored as UTF-8."""
    with staged(path, overwrite=overwrite) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def lock(descriptor: int, path: Path) -> None:
    """Keep other runs from writing `path` until the open file `descriptor` is closed."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise OutputError(
            f"Another run is writing {path}. Wait for it, or choose another path."
        ) from error
    except OSError:
        pass  # Some network file systems have no locks.


@contextmanager
def locked_folder(folder: Path, path: Path) -> Iterator[None]:
    """Make a local `folder`, and hold its `lock` for the run that writes `path`."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        lock(descriptor, path)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into an `OutputError`."""
    try:
        yield
    except (OSError, OutputError) as error:
        # A writer inside the workspace would name its hidden path, which is gone by now.
        nested = isinstance(error, OutputError) and f".{path.name}.partial" in str(error)
        cause = error.__cause__ if nested else error
        if not isinstance(cause, OSError):
            raise
        raise OutputError(
            f"Cannot write {path}: {cause.strerror or cause}. Check free space and permissions."
        ) from cause


def _target_of(path: Path) -> Path:
    """A link to a folder, often on a larger disk, is written through."""
    if is_remote(path):
        return path
    if absolute(path).is_relative_to(objects_folder()):
        raise OutputError(f"{path} is the cached copy of an object. Name a local path.")
    return path.resolve() if path.is_dir() else Path(os.path.abspath(path))


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """Yield an empty folder beside `target`, cleared of what a killed run has left."""
    local = uploads.draft_of(target)
    outer = local.with_name(f".{local.name}.partial")
    with locked_folder(outer, target):
        try:
            shutil.rmtree(outer / "draft", ignore_errors=True)
            (outer / "draft").mkdir()
            yield outer / "draft"
        finally:
            shutil.rmtree(outer, ignore_errors=True)


def _move_into_place(draft: Path, target: Path) -> None:
    if is_remote(target):
        uploads.upload(draft, target)
        return
    if draft.is_file():
        with draft.open("rb") as file:
            os.fsync(file.fileno())
        draft.replace(target)
        return
    # A folder cannot be replaced in one step, so the old one is kept until the new one is in place.
    previous = target.with_name(f".{target.name}.previous")
    if target.is_dir():
        shutil.rmtree(previous, ignore_errors=True)
        target.rename(previous)
    try:
        draft.rename(target)
    except OSError:
        with suppress(OSError):
            previous.rename(target)
        raise
    shutil.rmtree(previous, ignore_errors=True)
