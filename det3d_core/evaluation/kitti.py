"""The KITTI object benchmark: 2D, orientation, bird's-eye and 3D average precision."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.datasets.public.kitti.detection import KittiObjectDataset
from det3d_core.datasets.public.kitti.labels import DONT_CARE, KittiObjects
from det3d_core.datasets.sample import Dataset
from det3d_core.errors import InputError
from det3d_core.evaluation.kitti_curves import (
    COUNTED,
    IGNORED,
    RECALLS,
    UNRELATED,
    Side,
    sample_curves,
)
from det3d_core.evaluation.matching import (
    Measure,
    Pairs,
    envelope,
    find_pairs,
    frame_indices,
    match_greedily,
    negative_distance,
    precision_and_recall,
)
from det3d_core.evaluation.scores import Curve, Scores, Table
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.image_boxes import image_cover, image_iou
from det3d_core.geometry.overlap import bev_iou, iou_3d

OVERLAPS = {"car": (0.7, 0.5), "pedestrian": (0.5, 0.25), "cyclist": (0.5, 0.25)}
"""The strict (official) and the loose IoU that a match must exceed."""

DIFFICULTIES = {"easy": (40, 0, 0.15), "moderate": (25, 1, 0.3), "hard": (25, 2, 0.5)}
"""The height in pixels that a label must exceed, and its greatest occlusion and truncation."""

_LOOKALIKES = {"car": "van", "pedestrian": "person_sitting"}
_LEAST_OVERLAP = min(map(min, OVERLAPS.values()))


def score_detections(dataset: Dataset, detections: Mapping[str, Boxes]) -> Scores:
    """Score LiDAR-frame boxes, by frame name, on every labelled frame of a KITTI object data set.

    Boxes outside the camera's image are left out, since nothing was labelled there.
    """
    return score_objects(*_rows(dataset, detections))


def moderate_ap_by_distance(
    dataset: Dataset,
    detections: Mapping[str, Boxes],
    limits: Mapping[str, float],
    max_range: float = math.inf,
    *,
    dont_care: bool = False,
) -> dict[str, float]:
    """Return each class's AP40 in percent, where a match has its centre within `limits` metres.

    KITTI's rules say which objects count as moderate and which are ignored, as are those beyond
    `max_range`. Precision is interpolated at each recall, so that few labels can reach 100 too.

    Args:
        dont_care: Excuse a box that lies mostly in a DontCare region, as KITTI's 2D metric does.
    """
    comparison = _Comparison(*map(_pooled, _rows(dataset, detections)))
    return {
        name: comparison.ap_by_distance(name, limits[name], max_range, dont_care) for name in limits
    }


def _rows(
    dataset: Dataset, detections: Mapping[str, Boxes]
) -> tuple[list[KittiObjects], list[KittiObjects]]:
    if not isinstance(dataset, KittiObjectDataset):
        raise InputError(
            f"The KITTI metric needs KITTI's object layout, and this is {dataset.kind or 'not'}. "
            "Use `det3d eval plain`."
        )
    labels = {
        i: objects for i in range(len(dataset)) if (objects := dataset.objects(i)) is not None
    }
    results = [as_result(dataset, i, detections.get(dataset.scan(i).name, Boxes())) for i in labels]
    return list(labels.values()), results


def as_result(dataset: KittiObjectDataset, index: int, boxes: Boxes) -> KittiObjects:
    """Turn one frame's LiDAR boxes into the rows of its result file."""
    view = dataset.labelled_view(index)
    assert view is not None
    assert view.size is not None
    objects = KittiObjects.from_boxes(boxes, dataset.calibration(index), view.size)
    return objects.select(objects.in_image())


def score_objects(labels: Sequence[KittiObjects], results: Sequence[KittiObjects]) -> Scores:
    """Score each frame's result rows against its label rows.

    Returns:
        Percentages as `figures["car"]["3d@0.7"]["ap40"] = [easy, moderate, hard]`, and `ap11`.
    """
    if not labels:
        raise InputError("No frame has labels. Choose a labelled split, such as val.")
    comparison = _Comparison(_pooled(labels), _pooled(results))
    figures: dict[str, Any] = {name: {} for name in OVERLAPS}
    tables, curves = [], []
    for name, entries in figures.items():
        for metric, values in comparison.curves(name):
            entries[metric] = {
                "ap40": (100 * values[:, 1:].mean(axis=1)).tolist(),
                "ap11": (100 * values[:, ::4].mean(axis=1)).tolist(),
            }
            if values.any():
                levels = zip(DIFFICULTIES, values, strict=True)
                curves += [Curve(f"{name} {metric}", level, RECALLS, row) for level, row in levels]
        tables.append(_table(name, entries, comparison.label_counts(name)))
    return Scores(figures, tables, curves)


class _Comparison:
    """The labels and results of all frames, with their overlaps worked out once."""

    def __init__(self, labels: KittiObjects, results: KittiObjects) -> None:
        self.labels, self.results = labels.select(labels.names != DONT_CARE), results
        truths, found = self.labels.to_boxes().geometry, results.to_boxes().geometry
        self.pairs = {
            "3d": self._pair(self.labels, truths, found, iou_3d),
            "bev": self._pair(self.labels, truths, found, bev_iou),
            "2d": self._pair(self.labels, self.labels.boxes_2d, results.boxes_2d, image_iou),
        }
        regions = labels.select(labels.names == DONT_CARE)
        self.covered = self._pair(regions, regions.boxes_2d, results.boxes_2d, image_cover)

    def curves(self, name: str) -> Iterator[tuple[str, FloatArray]]:
        """Yield each metric's name with its (3, 41) curves."""
        sides = [(self._truths(name, level), self._found(name, level)) for level in DIFFICULTIES]
        for overlap in OVERLAPS[name]:
            for metric, pairs in self.pairs.items():
                # DontCare regions have no 3D box, so the benchmark applies them in the image only.
                excused = np.zeros(len(self.results), bool)
                excused[self.covered.detections[self.covered.affinities > overlap]] = metric == "2d"
                close = pairs.select(pairs.affinities > overlap)
                values = np.array([sample_curves(*side, close, excused) for side in sides])
                yield f"{metric}@{overlap}", values[:, 0]
                if metric == "2d":
                    yield f"aos@{overlap}", values[:, 1]

    def ap_by_distance(self, name: str, limit: float, max_range: float, dont_care: bool) -> float:
        """Return the moderate AP40 with matches by the distance of centres, seen from above."""
        sides = self._truths(name, "moderate"), self._found(name, "moderate")
        boxes = self.labels.to_boxes().geometry, self.results.to_boxes().geometry
        ours, theirs = (np.hypot(*each[:, :2].T) <= max_range for each in boxes)
        theirs[self.covered.detections[self.covered.affinities > 0.5]] &= not dont_care
        counted = ours & (sides[0].roles == COUNTED)
        pairs = find_pairs(
            boxes[0], self.labels.frames, boxes[1], self.results.frames, negative_distance, -limit
        )
        named = self.results.names == name
        pairs = pairs.select((sides[0].roles[pairs.truths] != UNRELATED) & named[pairs.detections])
        order = np.argsort(-sides[1].scores, kind="stable")
        matches = match_greedily(pairs, order)
        hits = np.append(counted, False)[matches]
        false = (matches < 0) & (theirs & (sides[1].roles == COUNTED))[order]
        precision, recall = precision_and_recall(hits[hits | false], int(counted.sum()))
        reached = np.searchsorted(recall, RECALLS[1:] - 1e-9)
        return 100 * float(np.append(envelope(precision), 0)[reached].mean())

    def label_counts(self, name: str) -> list[int]:
        """Return how many labels count at each difficulty."""
        return [int((self._truths(name, level).roles == COUNTED).sum()) for level in DIFFICULTIES]

    def _pair(
        self, owner: KittiObjects, ours: FloatArray, theirs: FloatArray, measure: Measure
    ) -> Pairs:
        return find_pairs(ours, owner.frames, theirs, self.results.frames, measure, _LEAST_OVERLAP)

    def _truths(self, name: str, level: str) -> Side:
        labels, (height, occlusion, truncation) = self.labels, DIFFICULTIES[level]
        clear = (labels.occlusion <= occlusion) & (labels.truncation <= truncation)
        counted = (labels.names == name) & clear & (_heights(labels) > height)
        related = np.isin(labels.names, (name, _LOOKALIKES.get(name, name)))
        roles = np.select([counted, related], [COUNTED, IGNORED], UNRELATED)
        return Side(roles, labels.alpha, labels.scores)

    def _found(self, name: str, level: str) -> Side:
        small = _heights(self.results) < DIFFICULTIES[level][0]
        roles = np.select([small, self.results.names == name], [IGNORED, COUNTED], UNRELATED)
        return Side(roles, self.results.alpha, np.nan_to_num(self.results.scores, nan=1.0))


def _pooled(frames: Sequence[KittiObjects]) -> KittiObjects:
    columns = ([getattr(frame, column.name) for frame in frames] for column in fields(KittiObjects))
    pooled = KittiObjects(*map(np.concatenate, columns))
    return replace(pooled, frames=frame_indices([len(frame) for frame in frames]))


def _table(name: str, entries: dict[str, Any], counts: list[int]) -> Table:
    header = ("", "AP40 easy", "moderate", "hard", "AP11 easy", "moderate", "hard")
    rows = [(metric, *entry["ap40"], *entry["ap11"]) for metric, entry in entries.items()]
    title = f"{name}: {counts[0]} easy, {counts[1]} moderate and {counts[2]} hard labels"
    if 0 < min(filter(None, counts), default=0) < len(RECALLS):
        title += f" (AP cannot reach 100 with fewer than {len(RECALLS)})"
    return Table(title, header, rows)


def _heights(objects: KittiObjects) -> FloatArray:
    return np.asarray(np.abs(objects.boxes_2d[:, 3] - objects.boxes_2d[:, 1]))
