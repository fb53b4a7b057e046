"""Keeping the images' evidence with the tracks, until newer images replace it or it fades."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.models.fusion.following import Follower
from det3d_core.models.fusion.scan import Scan
from det3d_core.models.fusion.witness import Testimony, Verdict

# Images in a row share their errors, so their evidence is averaged and not added.
_NEWEST_SHARE = 0.6
_SILENCE = Verdict(0.0)


@dataclass
class _Record:
    """One camera's verdicts and objects, with the times at which they came."""

    verdicts: dict[int, tuple[Verdict, float]] = field(default_factory=dict)
    added: list[Follower] = field(default_factory=list)
    time: float = 0.0


class Memory:
    """The testimony of all cameras.

    Attributes:
        span: Evidence counts in full for half of these seconds, and for nothing after them.
    """

    def __init__(self, span: float) -> None:
        self.span, self._time = span, 0.0
        self._records: dict[str, _Record] = {}

    def advance(self, scan: Scan) -> None:
        """Go on to the next scan."""
        self._time = scan.time
        for record in self._records.values():
            record.verdicts = {k: v for k, v in record.verdicts.items() if self._weight(v[1])}
            record.added = followed(record.added, [scan]) if self._weight(record.time) else []

    def learn(self, camera: str, testimony: Testimony) -> None:
        """Take what an image says. Its objects must have been followed to the present scan."""
        record = self._records.setdefault(camera, _Record())
        record.added, record.time = testimony.added, self._time
        for track, new in testimony.verdicts.items():
            old, time = record.verdicts.get(track, (new, self._time))
            kept = (1 - _NEWEST_SHARE) * self._weight(time)
            evidence = kept * old.evidence + (1 - kept) * new.evidence
            # An image that misses the object says nothing of its class.
            label = new.label if new.evidence > 0 else old.label
            record.verdicts[track] = Verdict(evidence, label), self._time

    def verdicts(self, tracks: Iterable[int]) -> tuple[FloatArray, list[str | None]]:
        """Return each track's evidence and any new class. A camera that sees it beats the rest."""
        best: dict[int, Verdict] = {}
        for record in self._records.values():
            for track, (verdict, time) in record.verdicts.items():
                evidence = verdict.evidence * self._weight(time)
                if track not in best or evidence > best[track].evidence:
                    best[track] = Verdict(evidence, verdict.label)
        chosen = [best.get(track, _SILENCE) for track in tracks]
        return np.array([each.evidence for each in chosen]), [each.label for each in chosen]

    def added(self) -> Boxes:
        """Return the objects that only the images have named, in the present scan."""
        return Boxes.from_list(
            replace(each.box, score=each.box.score * self._weight(record.time))
            for record in self._records.values()
            for each in record.added
            if not each.unseen
        )

    def _weight(self, time: float) -> float:
        age = self._time - time
        return 1.0 if age <= 0 else min(max(2 - 2 * age / max(self.span, 1e-9), 0.0), 1.0)


def followed(objects: list[Follower], scans: Sequence[Scan]) -> list[Follower]:
    """Take objects through those of `scans` that are later than their own. Lost ones drop out."""
    for scan in scans:
        objects = [moved for each in objects if (moved := each.into(scan))]
    return objects
