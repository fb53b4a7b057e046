"""What a batch notes in its output folder, so that it can go on from where it was stopped.

det3d_batch/batch.json      the command's settings, and each part's name and source
det3d_batch/done/NAME.json  written last by whoever finishes a part
"""

from __future__ import annotations

import json
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from det3d_core.datasets.files import folder_name
from det3d_core.errors import InputError, OutputError
from det3d_core.fleet.inputs import fingerprint
from det3d_core.io.documents import expecting, read_json
from det3d_core.io.output import write_file
from det3d_core.io.remote import as_path
from det3d_core.io.remote.uploads import files_under, in_parallel

logger = logging.getLogger(__name__)

FOLDER = "det3d_batch"
VERSION = 1

_BAG_ENDING = re.compile(r"\.(bag(\.active)?|(mcap|db3)(\.zstd?)?|pcap(ng)?)$", re.I)
_LONGEST_NAME = 50


@dataclass(frozen=True)
class Part:
    """One input or shard of a batch. A finished one is redone if its `fingerprint` changes."""

    name: str
    source: str
    fingerprint: str


@dataclass(frozen=True)
class Done:
    """A finished part. `counts` are its boxes or points by class."""

    fingerprint: str
    frames: int
    counts: Mapping[str, int]


class Ledger:
    """The notes in the folder `out`, as they were when this was made.

    Attributes:
        sources: By part, for all that were ever begun here.
        done: By part.
        starts_over: Whether all that is here was asked to go.
    """

    def __init__(self, out: Path) -> None:
        self.out, self.file = out, batch_file(out)
        self.settings: Mapping[str, Any] = {}
        self.sources: dict[str, str] = {}
        self.done: dict[str, Done] = {}
        self.starts_over = False
        if not self.file.is_file():
            return
        with expecting("a batch's notes", self.file):
            values = read_json(self.file)
            if values["version"] > VERSION:
                raise InputError(f"{self.file} was written by a newer release. Upgrade det3d.")
            self.settings = dict(values["settings"])
            self.sources = {name: str(source) for name, source in values["sources"].items()}
            if odd := [name for name in self.sources if not re.fullmatch(r"[\w-]+", name)]:
                raise ValueError(f"{odd[0]!r} names no part")
        files = [file for file in files_under(out / FOLDER / "done") if file.stem in self.sources]
        notes = zip(files, in_parallel(_read_done, files), strict=True)
        self.done = {file.stem: done for file, done in notes if done}

    def parts_for(self, paths: Sequence[Path]) -> list[Part]:
        """Name inputs. One that was here before keeps its name, even if it has moved since."""
        prints = dict(zip(paths, in_parallel(fingerprint, paths), strict=True))
        known = {source: name for name, source in self.sources.items()}
        names = {path: known[str(path)] for path in paths if str(path) in known}
        spare = defaultdict(list)
        for name in sorted(self.done.keys() - names.values()):
            spare[as_path(self.sources[name]).name, self.done[name].fingerprint].append(name)
        for path in (path for path in paths if path not in names):
            alike = spare[path.name, prints[path]]
            if moved := next((n for n in alike if not as_path(self.sources[n]).exists()), None):
                names[path] = moved
                alike.remove(moved)
        names |= _new_names([path for path in paths if path not in names], {FOLDER, *self.sources})
        parts = [Part(names[path], str(path), prints[path]) for path in paths]
        self._warn_of_copies(parts)
        return parts

    def is_done(self, part: Part) -> bool:
        """Tell whether a part is finished. An input that is gone by now has not changed."""
        done = self.done.get(part.name)
        return done is not None and part.fingerprint in ("", done.fingerprint)

    def check_settings(self, settings: Mapping[str, Any]) -> None:
        """Raise if results of other settings would be mixed with those that are here."""
        now = json.loads(json.dumps(settings))
        if self.done and (
            keys := [k for k in now | self.settings if now.get(k) != self.settings.get(k)]
        ):
            key = keys[0]
            raise OutputError(
                f"{self.out} holds results for which {key} was {self.settings.get(key)}, and is "
                f"now {now.get(key)}. Repeat that command, choose another path, or pass "
                "--overwrite to do all again."
            )

    def withdraw(self, names: Sequence[str]) -> None:
        """Count parts as unfinished again."""
        withdrawn = [name for name in names if self.done.pop(name, None)]
        in_parallel(lambda name: _done_file(self.out, name).unlink(missing_ok=True), withdrawn)

    def start_over(self) -> None:
        """Count all parts as unfinished again."""
        self.withdraw(list(self.done))
        self.starts_over = True

    def begin(self, settings: Mapping[str, Any], parts: Sequence[Part]) -> None:
        """Note the settings and the parts."""
        self.settings = settings
        self.sources = dict(sorted((self.sources | {p.name: p.source for p in parts}).items()))
        values = {"version": VERSION, "settings": settings, "sources": self.sources}
        write_file(self.file, json.dumps(values, indent=2) + "\n", overwrite=True)

    def _warn_of_copies(self, parts: Sequence[Part]) -> None:
        """A bag that is there twice counts twice, and may be in both train and val."""
        first = {done.fingerprint: name for name, done in self.done.items()}
        new = [part for part in parts if part.fingerprint and part.name not in self.done]
        if copies := [p for p in new if first.setdefault(p.fingerprint, p.name) != p.name]:
            logger.warning(
                "%d input(s) seem to be copies of others, such as %s of %s. All are done.",
                *(len(copies), copies[0].source, first[copies[0].fingerprint]),
            )


def batch_file(out: Path) -> Path:
    """Return the file that marks `out` as the output of a batch."""
    return out / FOLDER / "batch.json"


def mark_done(out: Path, name: str, done: Done) -> None:
    """Note that a part's files are all in place."""
    write_file(_done_file(out, name), json.dumps(vars(done), sort_keys=True) + "\n", overwrite=True)


def _done_file(out: Path, name: str) -> Path:
    return out / FOLDER / "done" / f"{name}.json"


def _read_done(file: Path) -> Done | None:
    """A note that was cut off only means that its part is done again."""
    try:
        values = read_json(file)
        counts = {str(name): int(count) for name, count in values["counts"].items()}
        return Done(str(values["fingerprint"]), int(values["frames"]), counts)
    except (InputError, LookupError, TypeError, ValueError, AttributeError, OverflowError):
        return None


def _new_names(paths: Sequence[Path], taken: set[str]) -> dict[Path, str]:
    """Name each by its file, and by as many of the folders above as tell it from the others."""

    def name_of(path: Path, depth: int) -> str:
        words = [*path.parts[-depth:-1], _BAG_ENDING.sub("", path.name)]
        return folder_name("_".join(words)[-_LONGEST_NAME:]) or "bag"

    names: dict[Path, str] = {}
    taken = {name.lower() for name in taken}
    for depth in range(1, 5):
        wanted = {path: name_of(path, depth) for path in paths if path not in names}
        uses = Counter(name.lower() for name in wanted.values())
        free = uses.keys() - taken
        names |= {p: n for p, n in wanted.items() if uses[n.lower()] == 1 and n.lower() in free}
        taken |= {name.lower() for name in names.values()}
    for path in sorted((path for path in paths if path not in names), key=str):
        numbered = (f"{name_of(path, 1)}-{number}" for number in range(1, len(taken) + 2))
        names[path] = next(name for name in numbered if name.lower() not in taken)
        taken.add(names[path].lower())
    return names
