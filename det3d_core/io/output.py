"""Writing results so that nothing is overwritten unasked and no partial result looks complete."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from det3d_core.errors import OutputError


def refuse_existing(path: Path, overwrite: bool) -> None:
    """Raise unless `path` is free, an empty folder, or may be overwritten."""
    if overwrite or not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    raise OutputError(f"{path} already exists. Choose another path, or pass --overwrite.")


@contextmanager
def staged(path: Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a free path to write a file or folder to, and move it to `path` on success.

    The yielded path has `path`'s name, inside a hidden `.NAME.partial` folder beside it, because
    some writers take the format or inner file names from the name. Failure leaves `path` as it was.
    """
    refuse_existing(path, overwrite)
    target = Path(os.path.abspath(path))
    workspace = target.with_name(f".{target.name}.partial")
    draft = workspace / target.name
    try:
        shutil.rmtree(workspace, ignore_errors=True)
        workspace.mkdir(parents=True)
        yield draft
        _move_into_place(draft, target)
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror or error}. Check free space and permissions."
        ) from error
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


def write_file(path: Path, content: bytes | str, *, overwrite: bool = False) -> None:
    """Write a whole file atomically. Text is stored as UTF-8."""
    with staged(path, overwrite=overwrite) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def _move_into_place(draft: Path, target: Path) -> None:
    if draft.is_file():
        with draft.open("rb") as file:
            os.fsync(file.fileno())
    if not (draft.is_dir() and target.is_dir()):
        draft.replace(target)
        return
    if Path.cwd().is_relative_to(target.resolve()):
        raise OutputError(f"{target} holds the working directory. Choose another path.")
    # A folder cannot be replaced in one step, so the old one is kept until the new one is in place.
    previous = target.with_name(f".{target.name}.previous")
    shutil.rmtree(previous, ignore_errors=True)
    target.rename(previous)
    draft.rename(target)
    with suppress(OSError):
        shutil.rmtree(previous)
