"""Which frames a data set keeps, and which split each belongs to."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.convert.config import SplitConfig
from det3d_core.geometry.transform import Transform

logger = logging.getLogger(__name__)

# Stamps jitter: of scans 0.0999 s apart, every fifth is what someone who asks for 0.5 s means.
_JITTER = 0.01


class Thinner:
    """Keeps a frame once `every` seconds have passed and `min_distance` metres were covered."""

    def __init__(self, every: float, min_distance: float) -> None:
        self._every, self._min_distance = every, min_distance
        self._sequence: str | None = None
        self._stamp_ns = 0
        self._place: FloatArray | None = None

    def keeps(self, sequence: str, stamp_ns: int, pose: Transform | None) -> bool:
        """Decide on the next frame. Thinning by distance drops frames that have no pose."""
        if self._min_distance and pose is None:
            return False
        place = None if pose is None else pose.translation
        if sequence == self._sequence:
            if (stamp_ns - self._stamp_ns) / 1e9 < self._every - _JITTER:
                return False
            if place is not None and self._place is not None:
                distance = np.linalg.norm(place - self._place)
                if distance < self._min_distance * (1 - 1e-9):
                    return False
        self._sequence, self._stamp_ns, self._place = sequence, stamp_ns, place
        return True


def split_by_time(
    names: Sequence[str], stamps_ns: Sequence[int], config: SplitConfig
) -> dict[str, list[str]]:
    """Give val the end of each long stretch of time, and train what is clear of val.

    Neighbouring frames show the same objects, so a val score on them would flatter the model.
    Frames are ordered by stamp, which keeps the repeats of a looped bag together.
    """
    stamps, slots = np.unique(np.array(stamps_ns, np.int64), return_inverse=True)
    times = (stamps - stamps[0]) / 1e9
    # Pauses in the recording hold no frames, so they count for little.
    duration = float(np.minimum(np.diff(times), config.stretch).sum())
    val_count = round(len(times) * config.val_fraction)
    cycles = int(np.clip(round(duration * config.val_fraction / config.stretch), 1, val_count or 1))
    val = np.zeros(len(times), bool)
    for cycle in np.array_split(np.arange(len(times)), cycles):
        val[cycle[len(cycle) - round(len(cycle) * config.val_fraction) :]] = True
    train = ~val & ~_near(times, val, config.gap, duration)
    if config.val_fraction and not (train.any() and val.any()):
        logger.warning("Too few frames to keep train and val apart: all go to train.")
        train, val = np.ones_like(val), np.zeros_like(val)
    chosen = {"train": train[slots], "val": val[slots]}
    return {
        split: [name for name, member in zip(names, members, strict=True) if member]
        for split, members in chosen.items()
        if members.any()
    }


def _near(times: FloatArray, val: BoolArray, gap: float, duration: float) -> BoolArray:
    """Mark what is within `gap` of val. A short bag gives up a tenth, or the direct neighbours."""
    edges = np.concatenate([[-np.inf], times[val], [np.inf]])
    after = np.searchsorted(edges, times)
    distance = np.minimum(times - edges[after - 1], edges[after] - times)
    padded = np.pad(val, 1)
    neighbour = padded[:-2] | padded[2:]
    return np.asarray(distance < np.where(neighbour, gap, min(gap, duration / 10)))
