"""The nuScenes detection benchmark: mAP, the five true-positive errors, and NDS."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.evaluation.matching import (
    Pool,
    match_greedily,
    negative_distance,
    precision_and_recall,
)
from det3d_core.evaluation.scores import Curve, Scores, Table
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import box_of_points
from det3d_core.geometry.transform import wrap_angle

CLASS_RANGES = {
    **dict.fromkeys(("car", "truck", "bus", "trailer", "construction_vehicle"), 50.0),
    **dict.fromkeys(("pedestrian", "motorcycle", "bicycle"), 40.0),
    **dict.fromkeys(("traffic_cone", "barrier"), 30.0),
}
"""The ten classes, and the metres from the vehicle within which each is scored."""

_DISTANCES = (0.5, 1.0, 2.0, 4.0)
_ERROR_DISTANCE = 2.0
_ERRORS = ("ate", "ase", "aoe", "ave", "aae")
_UNDEFINED = {"traffic_cone": ("aoe", "ave", "aae"), "barrier": ("ave", "aae")}

# Recalls and precisions up to 0.1 are left out as noise.
_RECALLS = np.linspace(0, 1, 101)
_FIRST_RECALL = 11
_LEAST_PRECISION = 0.1
_MAP_WEIGHT = 5


@dataclass(frozen=True, eq=False)
class NuScenesFrame:
    """One keyframe, all in the world frame.

    Attributes:
        labels: Those with at least one LiDAR or radar point.
        ego: (3,) the vehicle's position.
        racks: Bicycle racks, in which cycles are not scored.
    """

    labels: Boxes
    detections: Boxes
    ego: FloatArray
    racks: Boxes

    def scored(self, boxes: Boxes) -> Boxes:
        """Keep the boxes that the benchmark scores."""
        reach = np.array([CLASS_RANGES.get(label, 0.0) for label in boxes.labels.tolist()])
        near = np.linalg.norm((boxes.centers - self.ego)[:, :2], axis=1) < reach
        racked = box_of_points(boxes.centers, self.racks.geometry) >= 0
        kept: BoolArray = near & ~(racked & np.isin(boxes.labels, ("bicycle", "motorcycle")))
        return boxes[kept]


def score_nuscenes(frames: Sequence[NuScenesFrame]) -> Scores:
    """Score on the benchmark's own scale: mAP and NDS run from 0 to 1."""
    truths = Pool.of([frame.scored(frame.labels) for frame in frames])
    found = Pool.of([frame.scored(frame.detections) for frame in frames])
    classes, curves = {}, []
    for name in CLASS_RANGES:
        classes[name], class_curves = _score_class(name, truths.named(name), found.named(name))
        curves += class_curves
    means = {
        key: float(np.mean([entry[key] for entry in classes.values() if entry[key] is not None]))
        for key in ("ap", *_ERRORS)
    }
    merits = [max(1 - means[key], 0.0) for key in _ERRORS]
    nds = (_MAP_WEIGHT * means["ap"] + sum(merits)) / (_MAP_WEIGHT + len(merits))
    figures = {"nds": nds, **{f"m{key}": mean for key, mean in means.items()}, "classes": classes}
    rows = [
        (name, *("-" if entry[key] is None else f"{entry[key]:.4f}" for key in means))
        for name, entry in {**classes, "mean": means}.items()
    ]
    return Scores(
        figures, [Table(f"NDS {nds:.4f}", ("class", *map(str.upper, means)), rows)], curves
    )


def _score_class(name: str, truths: Pool, found: Pool) -> tuple[dict[str, Any], list[Curve]]:
    pairs = truths.pairs(found, negative_distance, -max(_DISTANCES))
    # Of equal scores, the benchmark takes the later detection first.
    order = np.argsort(found.boxes.scores, kind="stable")[::-1]
    matches = {d: match_greedily(pairs.select(-pairs.affinities < d), order) for d in _DISTANCES}
    aps, curves = {}, []
    for distance, matched in matches.items():
        precision, recall = precision_and_recall(matched >= 0, len(truths))
        sampled = _at_recalls(precision, recall)
        useful = np.maximum(sampled[_FIRST_RECALL:] - _LEAST_PRECISION, 0)
        aps[str(distance)] = float(useful.mean() / (1 - _LEAST_PRECISION))
        curves.append(Curve(name, f"{distance:g} m", _RECALLS, sampled))
    errors = _mean_errors(name, truths.boxes, found.boxes[order], matches[_ERROR_DISTANCE])
    undefined = dict.fromkeys(_UNDEFINED.get(name, ()))
    return {
        "ap": sum(aps.values()) / len(aps),
        "ap_by_distance": aps,
        **errors,
        **undefined,
    }, curves


def _at_recalls(values: FloatArray, recall: FloatArray) -> FloatArray:
    if not recall.any():
        return np.zeros(len(_RECALLS))
    return np.asarray(np.interp(_RECALLS, recall, values, right=0))


def _mean_errors(name: str, truths: Boxes, ranked: Boxes, matches: IntArray) -> dict[str, float]:
    """Average each error's running mean over the recalls reached. Too few give the worst, 1."""
    hits = matches >= 0
    scores = _at_recalls(ranked.scores, precision_and_recall(hits, len(truths))[1])
    scores = np.trim_zeros(scores[_FIRST_RECALL:], "b")
    means = dict.fromkeys(_ERRORS, 1.0)
    for key, errors in _errors(name, truths[matches[hits]], ranked[hits]).items():
        known = np.cumsum(~np.isnan(errors))
        if len(scores) and known.any():
            running = np.nancumsum(errors) / np.maximum(known, 1)
            means[key] = float(np.interp(scores, ranked.scores[hits][::-1], running[::-1]).mean())
    return means


def _errors(name: str, truths: Boxes, found: Boxes) -> dict[str, FloatArray]:
    """Return the errors of each matched pair; NaN where the label does not tell."""
    shared = np.minimum(truths.sizes, found.sizes).prod(axis=1)
    period = np.pi if name == "barrier" else 2 * np.pi
    return {
        "ate": np.linalg.norm((truths.centers - found.centers)[:, :2], axis=1),
        "ase": 1 - shared / (truths.sizes.prod(axis=1) + found.sizes.prod(axis=1) - shared),
        "aoe": np.abs(wrap_angle(truths.yaws - found.yaws, period)),
        "ave": np.linalg.norm((truths.velocities - found.velocities)[:, :2], axis=1),
        "aae": np.where(truths.attributes == "", np.nan, truths.attributes != found.attributes),
    }
