"""Which labels and detections count on a data set that has no rules of its own."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, model_validator

from det3d_core.arrays import BoolArray
from det3d_core.config import Config, suggest
from det3d_core.errors import InputError
from det3d_core.evaluation.frames import LabelledFrame
from det3d_core.evaluation.matching import Measure, Pool, match_greedily, negative_distance
from det3d_core.geometry.overlap import bev_iou, iou_3d

logger = logging.getLogger(__name__)

_MEASURES: Mapping[str, Measure] = {"distance": negative_distance, "bev": bev_iou, "3d": iou_3d}


class PlainConfig(Config):
    """What counts as a match, and which objects count."""

    match: Literal["distance", "bev", "3d"] = Field(
        default="distance",
        description="Match by centre distance from above, bird's-eye IoU or 3D IoU.",
    )
    threshold: float | None = Field(
        default=None,
        gt=0,
        description="The greatest distance (default 2 m) or the least IoU (0.5).",
    )
    max_range: float | None = Field(
        default=None, gt=0, description="Metres from the sensor, from above."
    )
    min_points: int = Field(
        default=0, ge=0, description="Labels that hold fewer points are ignored."
    )
    classes: tuple[str, ...] = Field(
        default=(), description="Those to score. Default: all in the labels."
    )

    @model_validator(mode="after")
    def _check_overlap(self) -> PlainConfig:
        if self.match != "distance" and self.limit > 1:
            raise ValueError(f"an IoU cannot reach {self.threshold}. Give a threshold up to 1.")
        return self

    @property
    def limit(self) -> float:
        """The threshold, with its default filled in."""
        return self.threshold or (2.0 if self.match == "distance" else 0.5)

    @property
    def measure(self) -> Measure:
        """The affinity of labels and detections."""
        return _MEASURES[self.match]

    @property
    def title(self) -> str:
        """The rules in words."""
        rule = "centres within {:g} m" if self.match == "distance" else self.match + " IoU {:g}"
        reach = f", up to {self.max_range:g} m away" if self.max_range else ""
        points = f", {self.min_points} points or more" if self.min_points else ""
        return rule.format(self.limit) + reach + points


@dataclass(frozen=True, eq=False)
class Selection:
    """One class's labels and detections that count. `hits` tells which detections are correct."""

    name: str
    truths: Pool
    found: Pool
    hits: BoolArray


def select_objects(frames: Sequence[LabelledFrame], config: PlainConfig) -> Iterator[Selection]:
    """Apply the filters, class by class.

    A label that they ignore is not missed, and a detection of it is not false. Nor is an unmatched
    detection that is out of range or out of the labelled view.
    """
    truths = Pool.of([frame.labels for frame in frames])
    found = Pool.of([frame.detections for frame in frames])
    counted = _in_range(truths, config)
    if config.min_points:
        counted &= np.concatenate([frame.point_counts for frame in frames]) >= config.min_points
    liable = _in_range(found, config) & np.concatenate([frame.in_view() for frame in frames])
    for name in _classes(truths, counted, found, config):
        ours, theirs = truths.boxes.labels == name, found.boxes.labels == name
        hits, excused = _match(truths.select(ours), counted[ours], found.select(theirs), config)
        kept = hits | (liable[theirs] & ~excused)
        yield Selection(
            name, truths.select(ours & counted), found.select(theirs).select(kept), hits[kept]
        )


def _match(
    truths: Pool, counted: BoolArray, found: Pool, config: PlainConfig
) -> tuple[BoolArray, BoolArray]:
    """Tell which detections take a label that counts, and which of the rest an ignored one."""
    least = -config.limit if config.match == "distance" else config.limit
    pairs, order = truths.pairs(found, config.measure, least), found.best_first()
    hits, excused = np.zeros((2, len(found)), bool)
    hits[order] = match_greedily(pairs.select(counted[pairs.truths]), order) >= 0
    left_over = pairs.select(~hits[pairs.detections] & ~counted[pairs.truths])
    excused[order] = match_greedily(left_over, order) >= 0
    return hits, excused


def _classes(truths: Pool, counted: BoolArray, found: Pool, config: PlainConfig) -> list[str]:
    labelled = set(truths.boxes.labels[counted].tolist())
    if not labelled:
        raise InputError("No label is left to score. Check the split, the range and the points.")
    wanted = [name.lower() for name in config.classes]
    if not wanted and (strays := set(found.boxes.labels.tolist()) - set(truths.boxes.labels)):
        logger.warning(
            "No label has the detected classes %s. If the labels name them otherwise, join them: "
            "with --map OLD=NEW in det3d eval, or with the recipe's `rename` in training.",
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
