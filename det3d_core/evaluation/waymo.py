"""AP and heading-weighted APH at two levels, by the rules of the Waymo Open Dataset."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.errors import InputError
from det3d_core.evaluation.frames import LabelledFrame
from det3d_core.evaluation.matching import Pairs, Pool, envelope
from det3d_core.evaluation.results import renamed
from det3d_core.evaluation.scores import Curve, Scores, Table
from det3d_core.geometry.overlap import iou_3d
from det3d_core.geometry.transform import wrap_angle
from det3d_core.tracking.assignment import assign

_OVERLAPS = {"vehicle": 0.7, "pedestrian": 0.5, "cyclist": 0.5}
_VEHICLES = dict.fromkeys(("car", "van", "truck", "bus"), "vehicle")
_LEAST_POINTS = {"level_1": 6, "level_2": 1}
_CUTOFFS = np.arange(100, -1, -1) / 100
_RECALL_STEP = 0.05


def score_waymo(frames: Sequence[LabelledFrame]) -> Scores:
    """Score in percent: `figures["vehicle"]["level_1"]` holds `ap` and `aph`."""
    all_truths = Pool.of([renamed(frame.labels, _VEHICLES) for frame in frames])
    all_found = Pool.of([renamed(frame.detections[frame.in_view()], _VEHICLES) for frame in frames])
    points = np.concatenate([frame.point_counts for frame in frames])
    figures: dict[str, Any] = {}
    curves = []
    for name, overlap in _OVERLAPS.items():
        wanted = (all_truths.boxes.labels == name) & (points > 0)
        if not wanted.any():
            continue
        truths, found = all_truths.select(wanted), all_found.named(name)
        levels = {level: points[wanted] >= least for level, least in _LEAST_POINTS.items()}
        for level, (recall, precision, weighted) in _sample(truths, found, overlap, levels):
            entry = {"ap": _area(recall, precision), "aph": _area(recall, weighted)}
            figures.setdefault(name, {})[level] = entry
            curves.append(Curve(name, level, recall[recall > 0], envelope(precision[recall > 0])))
    if not figures:
        raise InputError(
            f"No label with points is one of: {', '.join(_OVERLAPS)}. Rename with --map OLD=NEW."
        )
    rows = [
        (name, *(value for entry in levels.values() for value in entry.values()))
        for name, levels in figures.items()
    ]
    header = ("class", "level 1 AP", "APH", "level 2 AP", "APH")
    return Scores(figures, [Table("", header, rows)], curves)


def _sample(
    truths: Pool, found: Pool, overlap: float, levels: dict[str, BoolArray]
) -> Iterator[tuple[str, FloatArray]]:
    """Yield each level's (3, 101) recall, precision and weighted precision, by falling cutoff."""
    pairs = truths.pairs(found, iou_3d, overlap)
    scores = found.boxes.scores
    samples = np.zeros((len(levels), 3, len(_CUTOFFS)))
    for step, cutoff in enumerate(_CUTOFFS):
        made = _match_optimally(pairs.select(scores[pairs.detections] >= cutoff), truths.frames)
        errors = wrap_angle(truths.boxes.yaws[made.truths] - found.boxes.yaws[made.detections])
        correct, offered = len(errors), max(int((scores >= cutoff).sum()), 1)
        weighted = (1 - np.abs(errors) / np.pi).sum()
        for sample, required in zip(samples, levels.values(), strict=True):
            # A harder label is not missed, but finding it still counts.
            missed = required.sum() - required[made.truths].sum()
            recall = correct / max(correct + missed, 1)
            sample[:, step] = recall, correct / offered, weighted / offered
    yield from zip(levels, samples, strict=True)


def _match_optimally(pairs: Pairs, truth_frames: IntArray) -> Pairs:
    """Keep the pairs with the highest total IoU. Most have no rival, and need no search."""
    rivals = [np.bincount(side)[side] > 1 for side in (pairs.truths, pairs.detections)]
    made = ~(rivals[0] | rivals[1])
    contested = np.flatnonzero(~made)
    frame_starts = np.flatnonzero(np.diff(truth_frames[pairs.truths[contested]])) + 1
    for group in np.split(contested, frame_starts):
        rows = np.unique(pairs.truths[group], return_inverse=True)[1]
        columns = np.unique(pairs.detections[group], return_inverse=True)[1]
        gains = np.zeros((rows.max(initial=0) + 1, columns.max(initial=0) + 1))
        gains[rows, columns] = pairs.affinities[group]
        made[group] = assign(gains)[rows] == columns
    return pairs.select(made)


def _area(recall: FloatArray, precision: FloatArray) -> float:
    """Integrate in percent. A gap in recall takes the lower precision, but for its first step."""
    order = np.lexsort((-precision, recall))
    order = order[recall[order] > 0]
    gaps, heights = np.diff(recall[order], prepend=0.0), envelope(precision[order])
    sloping = gaps - _RECALL_STEP * np.maximum(np.ceil((gaps - 1e-6) / _RECALL_STEP) - 1, 0)
    before = heights[np.searchsorted(recall[order], np.roll(recall[order], 1))]
    drops = np.maximum(before - heights, 0)
    return 100 * float(gaps @ heights + sloping @ drops / 2)
