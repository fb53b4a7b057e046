"""Average precision by overlap or centre distance, for any data set."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from det3d_core.evaluation.frames import LabelledFrame
from det3d_core.evaluation.matching import area_under, envelope, precision_and_recall
from det3d_core.evaluation.scores import Curve, Scores, Table
from det3d_core.evaluation.selection import PlainConfig, select_objects

__all__ = ["PlainConfig", "score_plain"]


def score_plain(frames: Sequence[LabelledFrame], config: PlainConfig | None = None) -> Scores:
    """Score each class in percent: `figures["map"]`, and `figures["classes"]["car"]["ap"]`."""
    config = config or PlainConfig()
    classes, curves = {}, []
    for chosen in select_objects(frames, config):
        hits = chosen.hits[chosen.found.best_first()]
        precision, recall = precision_and_recall(hits, len(chosen.truths))
        classes[chosen.name] = {
            "ap": 100 * area_under(precision, recall),
            "recall": 100 * float(hits.sum()) / len(chosen.truths),
            "precision": 100 * float(hits.sum()) / max(len(hits), 1),
            "labels": len(chosen.truths),
            "detections": len(hits),
        }
        curves.append(Curve(config.title, chosen.name, recall, envelope(precision)))
    mean = float(np.mean([entry["ap"] for entry in classes.values()]))
    rows = [*((name, *entry.values()) for name, entry in classes.items()), ("mean", mean)]
    header = ("class", "AP", "recall", "precision", "labels", "detections")
    return Scores({"map": mean, "classes": classes}, [Table(config.title, header, rows)], curves)
