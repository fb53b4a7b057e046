"""Finding the moments at which a fleet's results hold some kind of object."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from det3d_core.arrays import FloatArray
from det3d_core.config import suggest
from det3d_core.errors import InputError
from det3d_core.fleet.inputs import expand
from det3d_core.fleet.ledger import Ledger, batch_file
from det3d_core.geometry.frame_names import is_world
from det3d_core.io.detections import FILE_NAME, Detections, read_detections

logger = logging.getLogger(__name__)


class Results(NamedTuple):
    """One input's `detections.jsonl`, and the input itself where that is known."""

    name: str
    file: Path
    source: str | None


class Mark(NamedTuple):
    """A frame's name and stamp."""

    frame: str
    stamp_ns: int | None


@dataclass(frozen=True)
class Moment:
    """A run of frames that hold a match.

    Attributes:
        start: Seconds from the first frame of the results; None without stamps.
        frames: How many of its frames hold a match.
        distance: Of the nearest match, in metres, whose `label` and `score` these are.
    """

    results: Results
    first: Mark
    last: Mark
    start: float | None
    frames: int
    label: str
    distance: float
    score: float

    @property
    def seconds(self) -> float | None:
        """From the first frame to the last."""
        return _seconds(self.first, self.last)


class Search:
    """What to look for.

    Args:
        classes: Any of these. Empty: all.
        within: Most metres from the origin of the results' frame to a box's footprint.
        gap: Matches at most this many seconds apart are one moment.
    """

    def __init__(
        self,
        classes: Collection[str] = (),
        within: float | None = None,
        min_score: float = 0.0,
        gap: float = 1.0,
    ) -> None:
        self._classes, self._within, self._min_score, self._gap = classes, within, min_score, gap
        self._seen: set[str] = set()

    def moments(self, results: Results) -> Iterator[Moment]:
        """Yield one input's moments in the order of its frames."""
        origin: Mark | None = None
        moment: Moment | None = None
        for detections in read_detections(results.file):
            mark = Mark(detections.frame, detections.stamp_ns)
            origin = origin or mark
            if not (match := self._nearest(detections, results.file)):
                continue
            new = Moment(results, mark, mark, _seconds(origin, mark), 1, *match)
            pause = _seconds(moment.last, mark) if moment else None
            if moment and pause is not None and 0 <= pause <= self._gap:
                nearer = min(moment, new, key=lambda each: each.distance)
                moment = replace(
                    nearer,
                    first=moment.first,
                    last=mark,
                    start=moment.start,
                    frames=moment.frames + 1,
                )
            else:
                yield from [moment] if moment else ()
                moment = new
        yield from [moment] if moment else ()

    def warn_of_absent_classes(self) -> None:
        """A misspelt class must not pass for a fleet that has met none."""
        for name in sorted(set(self._classes) - self._seen):
            hint = suggest(name, self._seen) if self._seen else ""
            logger.warning("The results hold no %s at all. %s", name, hint)

    def _nearest(self, detections: Detections, file: Path) -> tuple[str, float, float] | None:
        boxes = detections.boxes
        if self._within is not None and is_world(detections.frame_id):
            raise InputError(
                f"{file} is in the fixed frame {detections.frame_id}, which does not tell how near "
                "the vehicle was. Detect with --target-frame base_link, or leave out --within."
            )
        self._seen.update(boxes.labels.tolist())
        wanted = boxes.scores >= self._min_score
        if self._classes:
            wanted &= np.isin(boxes.labels, list(self._classes))
        if not wanted.any():
            return None
        distances = np.where(wanted, footprint_distances(detections), np.inf)
        index = int(distances.argmin())
        if self._within is not None and distances[index] > self._within:
            return None
        return str(boxes.labels[index]), float(distances[index]), float(boxes.scores[index])


def footprint_distances(detections: Detections) -> FloatArray:
    """Return (N,) level metres from the frame's origin to the nearest point of each box."""
    boxes = detections.boxes
    if detections.orientations is None:
        turns = Rotation.from_rotvec(np.outer(boxes.yaws, (0, 0, 1)))
    else:
        turns = Rotation.from_quat(detections.orientations)
    outside = np.abs(turns.apply(boxes.centers, inverse=True)) - boxes.sizes / 2
    return np.asarray(np.linalg.norm(outside[:, :2].clip(min=0), axis=1))


def find_results(paths: Iterable[Path]) -> list[Results]:
    """Return the results in the outputs of batches and of single runs, or in patterns of them."""
    found = []
    for path in (match for given in paths for match in expand(given)):
        if batch_file(path).is_file():
            found += _of_batch(Ledger(path))
            continue
        file = path / FILE_NAME if path.is_dir() else path
        name = file.resolve().parent.name if file.name == FILE_NAME else file.stem
        found.append(Results(name, file, None))
    return list({results.file.resolve(): results for results in found}.values())


def _of_batch(ledger: Ledger) -> list[Results]:
    if ledger.settings.get("command") != "detect":
        raise InputError(f"{ledger.out} holds no detections. Give what `det3d detect` wrote.")
    if lacking := sorted(ledger.sources.keys() - ledger.done.keys()):
        logger.warning(
            "%d input(s) of %s are not finished, first %s, and are not searched.",
            *(len(lacking), ledger.out, lacking[0]),
        )
    names = sorted(ledger.done)
    return [Results(name, ledger.out / name / FILE_NAME, ledger.sources[name]) for name in names]


def _seconds(first: Mark, last: Mark) -> float | None:
    if first.stamp_ns is None or last.stamp_ns is None:
        return None
    return (last.stamp_ns - first.stamp_ns) / 1e9
