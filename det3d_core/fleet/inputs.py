"""Finding the inputs that a user means by paths, patterns and folders of bags."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from det3d_core.datasets.opening import is_dataset
from det3d_core.errors import Det3dError, InputError
from det3d_core.io.bags import is_bag
from det3d_core.io.bags.files import METADATA
from det3d_core.io.clouds import list_clouds
from det3d_core.io.remote import absolute
from det3d_core.io.remote.uploads import files_under, is_unfinished, names_in

_TAIL_BYTES = 1 << 16


def is_many(path: Path) -> bool:
    """Tell whether `path` is a pattern, or a folder whose bags cannot be read as one."""
    if not path.exists():
        return _is_pattern(str(path))
    if not path.is_dir() or is_bag(path) or is_dataset(path) or list_clouds(path):
        return False
    return any(_bags_in(path))


def find_inputs(paths: Iterable[Path], out: Path) -> list[Path]:
    """Expand patterns and folders of bags, in which the folder `out` is passed over.

    What cannot be read is kept, to fail by itself.
    """
    found: list[Path] = []
    for path in map(absolute, paths):
        for match in (m for m in expand(path) if m == path or m.resolve() != out.resolve()):
            searched = match.is_dir() and not is_unfinished(match) and not _is_frames(match)
            found += (searched and list(_bags_in(match, frozenset([out.resolve()])))) or [match]
    found = [path.parent if path.name == METADATA else path for path in found]
    return list({path.resolve(): path for path in found}.values())


def expand(path: Path) -> list[Path]:
    """Return what a pattern matches, as a shell would for local files, or else `path` itself."""
    if not _is_pattern(str(path)) or path.exists():
        return [path]
    root = next((each for each in path.parents if not _is_pattern(str(each))), path.parent)
    matches = root.glob(str(path.relative_to(root)))
    if visible := sorted(match for match in matches if not match.name.startswith(".")):
        return visible
    raise InputError(f"Nothing matches {path}. Check the pattern.")


def fingerprint(path: Path) -> str:
    """Return what changes with an input, without reading it all. Empty if it cannot be read.

    That is the size of each file, and the end of the largest one and of each of a bag's.
    """
    digest = hashlib.sha256()
    try:
        files = files_under(path) if path.is_dir() else [path]
        files = [each for each in files if each.name[0] != "." and not each.name.endswith("-shm")]
        sizes = {file: file.stat().st_size for file in files}
        largest = max(sizes, key=sizes.__getitem__, default=None)
        for file, size in sizes.items():
            digest.update(f"{size},".encode())
            if file == largest or is_bag(file):
                with file.open("rb") as content:
                    content.seek(max(0, size - _TAIL_BYTES))
                    digest.update(content.read())
    except (OSError, Det3dError):
        return ""
    return digest.hexdigest()[:24]


def _is_pattern(text: str) -> bool:
    return bool(set("*?[") & set(text))


def _is_frames(folder: Path) -> bool:
    return not (folder / METADATA).is_file() and (is_dataset(folder) or bool(list_clouds(folder)))


def _bags_in(folder: Path, skipped: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """A folder with a metadata.yaml is one bag. In any other, each file is."""
    try:
        names = [name for name in names_in(folder) if not name.startswith(".")]
    except PermissionError:
        names = [METADATA] if folder.name != "lost+found" else []
    if METADATA in names or is_unfinished(folder):
        yield folder
        return
    skipped |= {folder.resolve()}
    for path in (folder / name for name in names):
        if path.is_dir():
            yield from () if path.resolve() in skipped else _bags_in(path, skipped)
        elif is_bag(path) and f"{path.name}.zstd" not in names:
            yield path
