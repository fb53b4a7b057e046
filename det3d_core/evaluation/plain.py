"""Average precision by overlap or centre distance, for any data set."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from det3d_core.arrays import BoolArray
from det3d_core.config import Config, suggest
from det3d_core.errors import InputError
from det3d_core.evaluation.frames import LabelledFrame
from det3d_core.evaluation.matching import (
    Measure,
    Pool,
    area_under,
    envelope,
    match_greedily,
    negative_distance,
    precision_and_recall,
)
from det3d_core.evaluation.scores import Curve, Scores, Table
from det3d_core.geometry.overlap import bev_iou, iou_3d

logger = logging.getLogger(__name__)

_MEASURES: Mapping[str, Measure] = {"distance": negative_distance, "bev": bev_iou, "3d": iou_3d}


class PlainConfig(Config):
    """What counts as a match, and which objects count."""

    match: Literal["distance", "bev", "3d"] = Field(
        "distance", description="Match by centre distance from above, bird's-eye IoU or 3D IoU."
    )
    threshold: float | None = Field(
        None, gt=0, description="The greatest distance (default 2 m) or the least IoU (0.5)."
    )
    max_range: float | None = Field(None, gt=0, description="Metres from the sensor, from above.")
    min_points: int = Field(0, ge=0, description="Labels that hold fewer points are ignored.")
    classes: tuple[str, ...] = Field((), description="Those to score. Default: all in the labels.")

    @model_validator(mode="after")
    def _check_overlap(self) -> PlainConfig:
        if self.match != "distance" and self.limit > 1:
            raise ValueError(f"an IoU cannot reach {self.threshold}. Give a threshold up to 1.")
        return self

    @property
    def limit(self) -> float:
        """The threshold, with its default filled in."""
        return self.threshold or (2.0 if self.match == "distance" else 0.5)


def score_plain(frames: Sequence[LabelledFrame], config: PlainConfig | None = None) -> Scores:
    """Score each class, in percent.

    Labels that the filters ignore are not missed, and a detection of one is not false. Nor is an
    unmatched detection that is out of range or out of the labelled view.
    """
    config = config or PlainConfig()
    truths = Pool.of([frame.labels for frame in frames])
    found = Pool.of([frame.detections for frame in frames])
    counted = _in_range(truths, config)
    if config.min_points:
        counted &= np.concatenate([frame.point_counts for frame in frames]) >= config.min_points
    liable = _in_range(found, config) & np.concatenate([frame.in_view() for frame in frames])

    classes: dict[str, Any] = {}
    curves = []
    for name in _classes(truths, counted, found, config):
        counts = counted[truths.boxes.labels == name]
        hits = _hits(
            truths.named(name),
            counts,
            found.named(name),
            liable[found.boxes.labels == name],
            config,
        )
        precision, recall = precision_and_recall(hits, int(counts.sum()))
        classes[name] = {
            "ap": 100 * area_under(precision, recall),
            "recall": 100 * float(recall.max(initial=0)),
            "precision": 100 * float(hits.sum() / max(len(hits), 1)),
            "labels": int(counts.sum()),
            "detections": len(hits),
        }
        curves.append(Curve(_title(config), name, recall, envelope(precision)))
    mean = float(np.mean([entry["ap"] for entry in classes.values()]))
    rows = [*((name, *entry.values()) for name, entry in classes.items()), ("mean", mean)]
    header = ("class", "AP", "recall", "precision", "labels", "detections")
    return Scores({"map": mean, "classes": classes}, [Table(_title(config), header, rows)], curves)


def _hits(
    truths: Pool, counted: BoolArray, found: Pool, liable: BoolArray, config: PlainConfig
) -> BoolArray:
    """Tell for each detection that counts, best first, whether it is correct."""
    least = -config.limit if config.match == "distance" else config.limit
    pairs = truths.pairs(found, _MEASURES[config.match], least)
    order = np.argsort(-found.boxes.scores, kind="stable")
    hits = match_greedily(pairs.select(counted[pairs.truths]), order) >= 0
    left_over = np.isin(pairs.detections, order[~hits])
    excused = match_greedily(pairs.select(left_over & ~counted[pairs.truths]), order) >= 0
    return np.asarray(hits[hits | (liable[order] & ~excused)])


def _classes(truths: Pool, counted: BoolArray, found: Pool, config: PlainConfig) -> list[str]:
    labelled = set(truths.boxes.labels[counted].tolist())
    if not labelled:
        raise InputError("No label is left to score. Check the split, the range and the points.")
    wanted = [name.lower() for name in config.classes]
    if not wanted and (strays := set(found.boxes.labels.tolist()) - set(truths.boxes.labels)):
        logger.warning(
            "No label has the detected classes %s. Join classes with --map OLD=NEW.",
            ", ".join(sorted(strays)),
        )
    for name in wanted:
        if name not in labelled:
            logger.warning("No %r label counts, so it has no AP. %s", name, suggest(name, labelled))
    chosen = [name for name in dict.fromkeys(wanted or sorted(labelled)) if name in labelled]
    if not chosen:
        raise InputError(
            f"None of these classes has labels. Choose from: {', '.join(sorted(labelled))}."
        )
    return chosen


def _in_range(pool: Pool, config: PlainConfig) -> BoolArray:
    distances = np.linalg.norm(pool.boxes.centers[:, :2], axis=1)
    return np.asarray(distances <= (config.max_range or np.inf))


def _title(config: PlainConfig) -> str:
    rule = "centres within {:g} m" if config.match == "distance" else config.match + " IoU {:g}"
    reach = f", up to {config.max_range:g} m away" if config.max_range else ""
    points = f", {config.min_points} points or more" if config.min_points else ""
    return rule.format(config.limit) + reach + points
