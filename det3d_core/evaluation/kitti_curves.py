"""The KITTI evaluator's matching and its 41-point curves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.evaluation.matching import Pairs, envelope
from det3d_core.jit import kernel

RECALLS = np.linspace(0, 1, 41)

COUNTED, IGNORED, UNRELATED = 0, 1, 2
"""An ignored object may use up a partner but scores nothing. An unrelated one takes no part."""


@dataclass(frozen=True, eq=False)
class Side:
    """The labels or the detections, as one class and difficulty see them.

    Attributes:
        roles: (N,) `COUNTED`, `IGNORED` or `UNRELATED`.
        alphas: (N,) observation angles.
        scores: (N,) on any scale.
    """

    roles: IntArray
    alphas: FloatArray
    scores: FloatArray


def sample_curves(
    truths: Side, detections: Side, pairs: Pairs, excused: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Return (41,) precision and (41,) orientation similarity, from 0 to 1.

    Args:
        pairs: Those that overlap enough.
        excused: The detections that are not false when left unmatched, being in DontCare regions.
    """
    related = truths.roles[pairs.truths] != UNRELATED
    pairs = pairs.select(related & (detections.roles[pairs.detections] != UNRELATED))
    counted = detections.roles == COUNTED
    scoring = (truths.roles[pairs.truths] == COUNTED) & counted[pairs.detections]
    scores = detections.scores[pairs.detections]
    similarity = (1 + np.cos(truths.alphas[pairs.truths] - detections.alphas[pairs.detections])) / 2

    # Thresholds come from matching by score; the counts at each, from matching by overlap.
    chosen = _choose(pairs.truths, pairs.detections, scores, len(counted))
    thresholds = _thresholds(scores[chosen & scoring], int((truths.roles == COUNTED).sum()))
    preference = np.where(counted[pairs.detections], pairs.affinities, 0.0)
    liable = counted & ~excused

    precision, orientation = np.zeros((2, len(RECALLS)))
    for index, threshold in enumerate(thresholds):
        offered = np.where(scores >= threshold, preference, -math.inf)
        chosen = _choose(pairs.truths, pairs.detections, offered, len(counted))
        correct = chosen & scoring
        false = np.count_nonzero(liable & (detections.scores >= threshold))
        false -= np.count_nonzero(liable[pairs.detections[chosen]])
        total = max(correct.sum() + false, 1)
        precision[index] = correct.sum() / total
        orientation[index] = similarity[correct].sum() / total
    return envelope(precision), envelope(orientation)


def _thresholds(scores: FloatArray, truth_count: int) -> list[float]:
    """Pick the score nearest to each recall step. No score serves twice, as in the original."""
    thresholds, target = [], 0.0
    for found, score in enumerate(np.sort(scores)[::-1].tolist(), start=1):
        next_is_nearer = (found + 1) / truth_count - target < target - found / truth_count
        if found == len(scores) or not next_is_nearer:
            thresholds.append(score)
            target += 1 / (len(RECALLS) - 1)
    return thresholds


@kernel
def _choose(
    truths: IntArray, detections: IntArray, preference: FloatArray, detection_count: int
) -> BoolArray:
    """Mark the pairs made when each label in turn takes its most preferred free detection."""
    chosen = np.zeros(len(truths), np.bool_)
    taken = np.zeros(detection_count, np.bool_)
    best, highest = -1, -math.inf
    for i in range(len(truths)):
        if preference[i] > highest and not taken[detections[i]]:
            best, highest = i, preference[i]
        if best >= 0 and (i + 1 == len(truths) or truths[i + 1] != truths[i]):
            chosen[best] = taken[detections[best]] = True
            best, highest = -1, -math.inf
    return chosen
