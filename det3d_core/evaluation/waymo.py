"""AP and heading-weighted APH at two levels, by the rules of the Waymo Open Dataset."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.datasets.public.waymo_ranges import NO_LABEL_ZONE
from det3d_core.datasets.public.waymo_records import FEW_POINTS, WaymoRecordsDataset
from det3d_core.errors import InputError
from det3d_core.evaluation.frames import LabelledFrame
from det3d_core.evaluation.matching import Pairs, Pool, envelope
from det3d_core.evaluation.results import renamed
from det3d_core.evaluation.scores import Curve, Scores, Table
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import count_points
from det3d_core.geometry.overlap import iou_3d
from det3d_core.geometry.transform import wrap_angle
from det3d_core.tracking.assignment import assign

_OVERLAPS = {"vehicle": 0.7, "pedestrian": 0.5, "cyclist": 0.5}
VEHICLES = dict.fromkeys(("car", "van", "truck", "bus"), "vehicle")
_CUTOFFS = np.arange(100, -1, -1) / 100
_RECALL_STEP = 0.05


def score_waymo(frames: Sequence[LabelledFrame]) -> Scores:
    """Score in percent: `figures["vehicle"]["level_1"]` holds `ap` and `aph`."""
    seen = [frame.detections[frame.in_view()] for frame in frames]
    all_truths = Pool.of([renamed(frame.labels, VEHICLES) for frame in frames])
    all_found = Pool.of([renamed(boxes, VEHICLES) for boxes in seen])
    all_levels = np.concatenate(list(map(_levels, frames)))
    in_zone = np.concatenate(list(map(_in_no_label_zone, frames, seen)))
    figures: dict[str, Any] = {}
    curves = []
    for name, overlap in _OVERLAPS.items():
        wanted = (all_truths.boxes.labels == name) & (all_levels > 0)
        if not wanted.any():
            continue
        levels = {f"level_{level}": all_levels[wanted] <= level for level in (1, 2)}
        named = all_found.boxes.labels == name
        sides = all_truths.select(wanted), all_found.select(named)
        for level, (recall, precision, weighted) in _sample(
            *sides, overlap, levels, in_zone[named]
        ):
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


def _levels(frame: LabelledFrame) -> IntArray:
    """Return each label's level, or 0 if it has no point. Only the records hold Waymo's own."""
    if isinstance(frame.dataset, WaymoRecordsDataset):
        return frame.dataset.levels(frame.index)
    return (frame.point_counts > 0) * (1 + (frame.point_counts <= FEW_POINTS))


def _in_no_label_zone(frame: LabelledFrame, found: Boxes) -> BoolArray:
    if isinstance(frame.dataset, WaymoRecordsDataset) and len(found):
        cloud = frame.dataset.cloud(frame.index)
        if NO_LABEL_ZONE in cloud.fields:
            return count_points(cloud.xyz[cloud.fields[NO_LABEL_ZONE] > 0], found.geometry) > 0
    return np.zeros(len(found), bool)


def _sample(
    truths: Pool, found: Pool, overlap: float, levels: dict[str, BoolArray], excused: BoolArray
) -> Iterator[tuple[str, FloatArray]]:
    """Yield each level's (3, 101) recall, precision and weighted precision, by falling cutoff.

    An `excused` detection is right if it has a match, and otherwise is not counted.
    """
    pairs = truths.pairs(found, iou_3d, overlap)
    scores = found.boxes.scores
    samples = np.zeros((len(levels), 3, len(_CUTOFFS)))
    for step, cutoff in enumerate(_CUTOFFS):
        made = _match_optimally(pairs.select(scores[pairs.detections] >= cutoff), truths.frames)
        errors = wrap_angle(truths.boxes.yaws[made.truths] - found.boxes.yaws[made.detections])
        counted = ((scores >= cutoff) & ~excused).sum() + excused[made.detections].sum()
        correct, offered = len(errors), max(int(counted), 1)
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
