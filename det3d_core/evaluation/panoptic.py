"""Panoptic quality, as the benchmarks of SemanticKITTI and nuScenes compute it."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.datasets.sample import Dataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.errors import InputError
from det3d_core.evaluation.results import choose_frames
from det3d_core.evaluation.scores import Scores, Table
from det3d_core.evaluation.segmentation import IGNORED, PointResults, SharedClasses

logger = logging.getLogger(__name__)

MIN_POINTS = {"semantic_kitti": 50, "nuscenes": 15}
"""By kind of data set: an unmatched segment with fewer points is neither missed nor false."""

_ID_BITS = 32


class Segments(NamedTuple):
    """(N,) class indices and (N,) ids under 2**32. Points that agree in both are one segment."""

    labels: IntArray
    ids: IntArray


def score_panoptic(
    frames: Iterable[tuple[Segments, Segments]],
    classes: Sequence[str],
    things: Collection[str],
    min_points: int,
    scored: Collection[str] | None = None,
) -> Scores:
    """Score (true, predicted) segments, in percent. Points that are `unlabeled` are left out.

    Args:
        scored: The classes that the means run over, with or without points. By default, all.
    """
    counted = np.array([name != IGNORED for name in classes])
    totals = np.zeros((6, len(classes)))
    for truth, predicted in frames:
        kept = counted[truth.labels]
        totals += _tally(_keys(truth)[kept], _keys(predicted)[kept], min_points, len(classes))
    matched, overlap, false, missed, correct, union = totals
    if not union.any():
        raise InputError("No point has a label. Choose a data set and split with point labels.")
    sq = overlap / np.maximum(matched, 1)
    rq = matched / np.maximum(matched + (false + missed) / 2, 0.5)
    shares = {"pq": sq * rq, "sq": sq, "rq": rq, "iou": correct / np.maximum(union, 1)}
    counts = {"tp": matched, "fp": false, "fn": missed}
    entries = {
        name: {key: 100 * float(values[i]) for key, values in shares.items()}
        | {key: int(values[i]) for key, values in counts.items()}
        for i, name in enumerate(classes)
        if counted[i] and name in (scored or classes)
    }
    groups = {
        "things": [entries[name] for name in entries if name in things],
        "stuff": [entries[name] for name in entries if name not in things],
        "all": list(entries.values()),
    }
    means = {
        group: {key: float(np.mean([entry[key] for entry in members])) for key in shares}
        for group, members in groups.items()
        if members
    }
    dagger = float(np.mean([row["pq" if n in things else "iou"] for n, row in entries.items()]))
    rows = [(name, *row.values()) for name, row in (*entries.items(), *means.items())]
    table = Table(f"PQ† {dagger:.2f}", ("class", "PQ", "SQ", "RQ", "IoU", "TP", "FP", "FN"), rows)
    return Scores({**means, "pq_dagger": dagger, "classes": entries}, [table])


def _keys(segments: Segments) -> IntArray:
    return segments.labels.astype(np.int64) << _ID_BITS | segments.ids


def _tally(truth: IntArray, predicted: IntArray, min_points: int, size: int) -> FloatArray:
    """Return (6, size): matches, their IoUs, false and missed segments, right points, and union."""
    ours, our_rows, our_sizes = np.unique(truth, return_inverse=True, return_counts=True)
    theirs, their_rows, their_sizes = np.unique(predicted, return_inverse=True, return_counts=True)
    ours, theirs, agree = ours >> _ID_BITS, theirs >> _ID_BITS, (truth ^ predicted) >> _ID_BITS == 0
    pairs, shared = np.unique((our_rows * len(theirs) + their_rows)[agree], return_counts=True)
    true, found = np.divmod(pairs, max(len(theirs), 1))
    ious = shared / (our_sizes[true] + their_sizes[found] - shared)
    # No segment can overlap two others by more than half.
    hits = ious > 0.5
    missed, false = our_sizes >= min_points, their_sizes >= min_points
    missed[true[hits]] = false[found[hits]] = False

    def by_class(labels: IntArray, weights: Array) -> Array:
        return np.bincount(labels, weights, size).astype(np.float64)

    correct = by_class(ours[true], shared)
    union = by_class(ours, our_sizes) + by_class(theirs, their_sizes) - correct
    matches = by_class(ours[true], hits), by_class(ours[true], ious * hits)
    return np.array([*matches, by_class(theirs, false), by_class(ours, missed), correct, union])


def evaluate_panoptic(
    dataset: Dataset, folder: Path, renames: Mapping[str, str], *, whole: bool
) -> Scores:
    """Score what `det3d segment --panoptic` wrote. Classes are matched by name, after `renames`."""
    if not (isinstance(dataset, ScanDataset) and dataset.thing_classes):
        raise InputError(
            "The data set has no instance labels. Give SemanticKITTI, or nuScenes with its "
            "panoptic archive unpacked into it."
        )
    results = PointResults(folder)
    shared = SharedClasses(dataset.point_classes, results.classes, renames)
    is_thing = np.isin(dataset.point_classes, dataset.thing_classes)
    things = {shared.names[index] for index in shared.from_labels[is_thing]}
    # Stuff that `renames` joins is one segment.
    is_joined = ~is_thing & (np.bincount(shared.from_labels)[shared.from_labels] > 1)
    indices = {name: index for index, name in enumerate(dataset.names)}

    def frames() -> Iterator[tuple[Segments, Segments]]:
        has_ids = False
        for name in choose_frames(list(indices), results.files, whole=whole):
            truth = dataset.panoptic_labels(indices[name], len(dataset.cloud(indices[name])))
            if truth is None:
                continue
            labels, ids = truth
            found = Segments(np.zeros_like(labels), np.zeros_like(labels))
            if name in results.files:
                classes, numbers = results.read_panoptic(name, len(labels))
                has_ids |= bool(numbers.any())
                # Other programs number each class on its own.
                unique = (numbers * len(results.classes) + classes) * (numbers > 0)
                found = Segments(shared.from_results[classes], unique)
            yield Segments(shared.from_labels[labels], ids * ~is_joined[labels]), found
        if not has_ids:
            logger.warning("The results hold no instance ids. Segment with --panoptic.")

    scores = score_panoptic(
        frames(), shared.names, things, MIN_POINTS[dataset.kind], scored=shared.labelled
    )
    shared.warn_of_unshared(shared.labelled, shared.predicted)
    return scores
