"""One data set in the plain layout, from parts that many workers write at once.

Each worker moves its frames' files into the shared folders and leaves a list of them. The files
that speak of all frames are made from those lists at the end, so no cloud is copied twice.
"""

from __future__ import annotations

import json
import logging
import shutil
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from det3d_core.datasets.splits import split_files
from det3d_core.datasets.stored.manifest import FRAMES_FILE, MANIFEST_FILE, Manifest
from det3d_core.fleet.ledger import FOLDER
from det3d_core.fleet.split_lists import update_lists
from det3d_core.io.documents import expecting, read_json
from det3d_core.io.output import staged, write_file, writing_to
from det3d_core.io.remote import is_remote
from det3d_core.io.remote.cache import digest
from det3d_core.io.remote.uploads import draft_of, files_under, in_parallel, upload_file

logger = logging.getLogger(__name__)

_LABEL_FOLDERS = ("labels", "label_extras")
_FRAME_FOLDERS = ("points", *_LABEL_FOLDERS, "semantic_mask", "images", "calibs")
PARTS = (MANIFEST_FILE, FRAMES_FILE, "ImageSets", FOLDER, *_FRAME_FOLDERS)
"""What a merged data set's folder holds."""

_LISTS_AT_ONCE = 64


@contextmanager
def depositing(out: Path, part: str, prefix: str, version: object) -> Iterator[Path]:
    """Yield a local path to write a part's data set to, and then move its frames into `out`.

    Args:
        prefix: Goes before the name of each frame and sequence.
        version: What a killed attempt has left is kept for another of equal `version`.
    """
    room = draft_of(out / FOLDER / "drafts" / part)
    draft = room / digest(version)
    for stale in room.glob("*"):
        if not stale.name.startswith(draft.name):
            shutil.rmtree(stale, ignore_errors=True)
    yield draft
    lines = (draft / FRAMES_FILE).read_text("utf-8").splitlines()
    records = [json.loads(line) for line in lines]
    for record in records:
        record.update(
            name=prefix + record["name"],
            sequence=record["sequence"] and prefix + record["sequence"],
        )
    listing = {
        "manifest": Manifest.of(draft)
        .updated({"complete": True})
        .model_dump(mode="json", exclude={"source"}),
        "frames": records,
        "labelled": {
            prefix + file.stem: digest(file.read_bytes())
            for file in sorted(draft.glob("labels/*.txt"))
        },
    }
    files = [file for name in _FRAME_FOLDERS for file in files_under(draft / name)]
    with writing_to(out):
        in_parallel(
            lambda file: _move(file, out / file.parent.relative_to(draft) / (prefix + file.name)),
            files,
        )
    write_file(_list_file(out, part), json.dumps(listing) + "\n", overwrite=True)
    shutil.rmtree(room)


def mark_unfinished(out: Path, keep_splits: bool) -> None:
    """Make readers refuse `out` until it is merged again."""
    earlier = Manifest.of(out) if keep_splits else Manifest()
    write_file(out / MANIFEST_FILE, earlier.updated({"complete": False}).to_yaml(), overwrite=True)
    if not keep_splits:
        with writing_to(out):
            for path in split_files(out).values():
                path.unlink()


def set_edits_aside(out: Path, parts: Collection[str]) -> None:
    """Copy the labels that were changed since `parts` wrote them, as their frames are to go."""
    for part, listing in _lists(out, [p for p in sorted(parts) if _list_file(out, p).is_file()]):
        with expecting("a list of frames", _list_file(out, part)):
            written = dict(listing["labelled"])
            files = [out / "labels" / f"{record['name']}.txt" for record in listing["frames"]]
        files = [file for file in files if file.is_file()]
        marks = zip(files, in_parallel(lambda file: digest(file.read_bytes()), files), strict=True)
        if edited := {file.name: mark for file, mark in marks if mark != written.get(file.stem)}:
            folder = out / FOLDER / "edited" / f"{part}-{digest(edited)[:8]}"
            for path in (Path(kind, name) for kind in _LABEL_FOLDERS for name in edited):
                if (out / path).is_file():
                    write_file(folder / path, (out / path).read_bytes(), overwrite=True)
            logger.warning(
                "%s is made anew. Its %d edited label file(s) are kept in %s.",
                *(part, len(edited), folder),
            )
        with writing_to(out):
            _list_file(out, part).unlink()


def remove_frames(out: Path, is_stale: Callable[[str], bool]) -> None:
    """Remove the files of the frames whose names `is_stale` picks."""
    files = [file for name in _FRAME_FOLDERS for file in files_under(out / name)]
    with writing_to(out):
        in_parallel(lambda file: file.unlink(), [file for file in files if is_stale(file.stem)])


def merge(out: Path, parts: Sequence[str], val_fraction: float | None) -> None:
    """Write the frame list, split lists unless `val_fraction` is None, and last the manifest.

    What the lists and the manifest's classes, provenance and source say already is added to.
    """
    manifests: dict[str, Manifest] = {}
    frames: dict[str, list[str]] = {}
    labelled: dict[str, list[str]] = {}
    cameras: tuple[str, ...] = ()
    before = Manifest.of(out)
    with staged(out / FRAMES_FILE, overwrite=True) as draft, draft.open("w") as file:
        for part, listing in _lists(out, parts):
            with expecting("a list of frames", _list_file(out, part)):
                manifests[part] = Manifest.parse(listing["manifest"], part)
                frames[part] = [record["name"] for record in listing["frames"]]
                labelled[part] = list(listing["labelled"])
            own = manifests[part].cameras
            cameras += own[len(cameras) :] if own[: len(cameras)] == cameras else ()
            rig = {} if cameras[: len(own)] == own else {"cameras": own}
            file.writelines(json.dumps(record | rig) + "\n" for record in listing["frames"])
        # Before the frame list is replaced, since that tells which frames are new.
        source = dict(before.source)
        if val_fraction is not None:
            usable = labelled if any(labelled.values()) else frames
            earlier = source.get("bags", {}) if source.get("val_fraction") == val_fraction else None
            splits = update_lists(out, frames, usable, val_fraction, earlier)
            source |= {"val_fraction": val_fraction, "bags": splits}
    every = manifests.values()
    origins = (each.provenance for each in every if each.provenance not in before.provenance)
    merged = Manifest(
        version=max(each.version for each in every),
        provenance="; ".join(dict.fromkeys(filter(None, (before.provenance, *origins)))),
        classes=tuple(dict.fromkeys(name for each in (before, *every) for name in each.classes)),
        point_classes=manifests[parts[0]].point_classes,
        cameras=cameras,
        columns=manifests[parts[0]].columns,
        source=source,
    )
    write_file(out / MANIFEST_FILE, merged.to_yaml(), overwrite=True)
    shutil.rmtree(draft_of(out / FOLDER / "drafts"), ignore_errors=True)


def _move(file: Path, path: Path) -> None:
    if is_remote(path):
        upload_file(file, path)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(file, path)


def _list_file(out: Path, part: str) -> Path:
    return out / FOLDER / "frames" / f"{part}.json"


def _lists(out: Path, parts: Sequence[str]) -> Iterator[tuple[str, Any]]:
    for start in range(0, len(parts), _LISTS_AT_ONCE):
        some = parts[start : start + _LISTS_AT_ONCE]
        yield from zip(
            some, in_parallel(read_json, [_list_file(out, p) for p in some]), strict=True
        )
