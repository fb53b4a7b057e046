"""Pairing detections with labels over a whole data set, and the curves that follow."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.jit import kernel

Measure = Callable[[FloatArray, FloatArray], FloatArray]
"""Takes (N, K) labels and (M, K) detections to (N, M) affinities: higher is closer."""


@dataclass(frozen=True, eq=False)
class Pool:
    """The boxes of many frames, in frame order. `frames` gives each box's frame index."""

    boxes: Boxes
    frames: IntArray

    @classmethod
    def of(cls, frames: Sequence[Boxes]) -> Pool:
        """Join each frame's boxes."""
        return cls(Boxes.concatenate(frames), frame_indices([len(boxes) for boxes in frames]))

    def __len__(self) -> int:
        return len(self.frames)

    def select(self, which: Array) -> Pool:
        """Keep the boxes given by a mask."""
        return Pool(self.boxes[which], self.frames[which])

    def named(self, label: str) -> Pool:
        """Keep one class."""
        return self.select(self.boxes.labels == label)

    def best_first(self) -> IntArray:
        """Return the indices by falling score. Equal scores keep their order."""
        return np.argsort(-self.boxes.scores, kind="stable")

    def pairs(self, detections: Pool, measure: Measure, least: float) -> Pairs:
        """Pair these labels with the detections of their frames whose affinity reaches `least`."""
        ours, theirs = self.boxes.geometry, detections.boxes.geometry
        return find_pairs(ours, self.frames, theirs, detections.frames, measure, least)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Possible matches as parallel arrays, sorted by label index and then by detection index."""

    truths: IntArray
    detections: IntArray
    affinities: FloatArray

    def select(self, which: Array) -> Pairs:
        """Keep the pairs given by a mask or indices."""
        return Pairs(self.truths[which], self.detections[which], self.affinities[which])


def frame_indices(counts: Sequence[int]) -> IntArray:
    """Return each item's frame index, given how many items each frame has."""
    return np.repeat(np.arange(len(counts)), np.asarray(counts, np.int64))


def find_pairs(
    truths: FloatArray,
    truth_frames: IntArray,
    detections: FloatArray,
    detection_frames: IntArray,
    measure: Measure,
    least: float,
) -> Pairs:
    """Find the rows of one frame whose affinity reaches `least`. Frame indices must ascend."""
    shared = np.intersect1d(truth_frames, detection_frames)
    bounds = [
        np.searchsorted(frames, shared + step).tolist()
        for frames in (truth_frames, detection_frames)
        for step in (0, 1)
    ]
    found: list[tuple[Array, ...]] = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for top, bottom, left, right in zip(*bounds, strict=True):
        affinities = measure(truths[top:bottom], detections[left:right])
        rows, columns = np.nonzero(affinities >= least)
        found.append((rows + top, columns + left, affinities[rows, columns]))
    return Pairs(*(np.concatenate(column) for column in zip(*found, strict=True)))


def negative_distance(truths: FloatArray, detections: FloatArray) -> FloatArray:
    """The `Measure` of centre distance seen from above."""
    offsets = truths[:, None, :2] - detections[:, :2]
    return np.asarray(-np.linalg.norm(offsets, axis=2))


def match_greedily(pairs: Pairs, order: IntArray) -> IntArray:
    """Let the detections, in `order`, each take the closest label that is still free.

    Returns:
        The label index, or -1, for each entry of `order`, which lists every detection once.
    """
    ranks = np.argsort(order)[pairs.detections]
    turns = np.lexsort((-pairs.affinities, ranks))
    taken = np.zeros(pairs.truths.max(initial=0) + 1, np.bool_)
    matches = np.full(len(order), -1, np.int64)
    _take_in_turn(ranks[turns], pairs.truths[turns], taken, matches)
    return matches


def precision_and_recall(hits: Array, truth_count: int) -> tuple[FloatArray, FloatArray]:
    """Return both after each detection, given which of them, best first, are correct."""
    found = np.cumsum(hits, dtype=np.float64)
    return found / np.arange(1, len(hits) + 1), found / max(truth_count, 1)


def envelope(precision: FloatArray) -> FloatArray:
    """Raise each precision to the best that any later point reaches."""
    return np.asarray(np.maximum.accumulate(precision[::-1])[::-1])


def area_under(precision: FloatArray, recall: FloatArray) -> float:
    """Return the average precision over all recall points, from 0 to 1."""
    return float(envelope(precision) @ np.diff(recall, prepend=0.0))


@kernel
def _take_in_turn(ranks: IntArray, truths: IntArray, taken: Array, matches: IntArray) -> None:
    for i in range(len(ranks)):
        if matches[ranks[i]] < 0 and not taken[truths[i]]:
            matches[ranks[i]] = truths[i]
            taken[truths[i]] = True
