"""The Lyft benchmark: average precision over 3D IoUs from 0.5 to 0.95."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from det3d_core.errors import InputError
from det3d_core.evaluation.matching import (
    Pairs,
    Pool,
    area_under,
    envelope,
    match_greedily,
    precision_and_recall,
)
from det3d_core.evaluation.scores import Curve, Scores, Table
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.overlap import iou_3d

_OVERLAPS = tuple(percent / 100 for percent in range(50, 100, 5))


def score_lyft(labels: Sequence[Boxes], detections: Sequence[Boxes]) -> Scores:
    """Score each frame's boxes, from 0 to 1, for every class that has labels."""
    all_truths, all_found = Pool.of(labels), Pool.of(detections)
    if not len(all_truths):
        raise InputError("No frame has labels. Choose a labelled split.")
    classes: dict[str, Any] = {}
    curves = []
    for name in np.unique(all_truths.boxes.labels).tolist():
        truths, found = all_truths.named(name), all_found.named(name)
        pairs, order = _closest(truths.pairs(found, iou_3d, _OVERLAPS[0])), found.best_first()
        aps = {}
        for overlap in _OVERLAPS:
            hits = match_greedily(pairs.select(pairs.affinities > overlap), order) >= 0
            precision, recall = precision_and_recall(hits, len(truths))
            aps[str(overlap)] = area_under(precision, recall)
            curves.append(Curve(name, f"IoU {overlap}", recall, envelope(precision)))
        classes[name] = {"ap": sum(aps.values()) / len(aps), "ap_by_iou": aps}
    mean = sum(entry["ap"] for entry in classes.values()) / len(classes)
    rows = [
        (
            name,
            *(f"{ap:.4f}" for ap in (entry["ap"], *map(entry["ap_by_iou"].get, ("0.5", "0.75")))),
        )
        for name, entry in classes.items()
    ]
    table = Table(f"mAP {mean:.4f}", ("class", "AP", "at IoU 0.5", "at IoU 0.75"), rows)
    return Scores({"map": mean, "classes": classes}, [table], curves)


def _closest(pairs: Pairs) -> Pairs:
    """Keep each detection's closest label: if that is taken, the benchmark tries no other."""
    ranked = pairs.select(np.argsort(-pairs.affinities, kind="stable"))
    return ranked.select(np.unique(ranked.detections, return_index=True)[1])
