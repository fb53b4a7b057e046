"""From the head's maps to boxes."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.nms import circle_nms, rotated_nms
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.nn.bev.box_coder import with_direction
from det3d_core.nn.bev.head_config import AnchorHeadConfig, SelectionConfig

Maps = Mapping[str, FloatArray]
"""The network's outputs by `VoxelNetConfig.map_names`, each (clouds, channels, rows, columns)."""


def sigmoid(logits: FloatArray) -> FloatArray:
    """The logistic function in float64, free of overflow."""
    return np.asarray(np.exp(-np.logaddexp(0, -logits.astype(np.float64))))


def decode(maps: Maps, config: VoxelNetConfig, min_score: float, cloud: int = 0) -> Boxes:
    """Return one cloud's first-stage boxes in the model's frame, best first."""
    # Boxes suppress each other within a group or one of its classes, across a pyramid's levels.
    rivals: dict[tuple[int, int], list[Boxes]] = {}
    for index in range(len(config.groups)):
        for scope, boxes in _Group(maps, config, index, cloud).select(min_score):
            rivals.setdefault((0 if config.backbone_2d.pyramid else index, scope), []).append(boxes)
    kept = [_suppress(parts, config.selection, group) for (group, _), parts in rivals.items()]
    boxes = Boxes.concatenate(kept)
    return boxes[np.argsort(-boxes.scores, kind="stable")[: config.selection.max_boxes]]


class _Group:
    """One group's maps. Only the places that score well enough are ever decoded."""

    def __init__(self, maps: Maps, config: VoxelNetConfig, index: int, cloud: int) -> None:
        self._maps, self._config, self._index, self._cloud = maps, config, index, cloud
        self._classes = np.array(config.groups[index])
        self._coder = config.coder(config.groups[index], index)

    def select(self, min_score: float) -> Iterator[tuple[int, Boxes]]:
        selection = self._config.selection
        places, labels, logits = self._candidates(min_score)
        scopes = labels if selection.per_class else np.zeros_like(labels)
        for scope in np.unique(scopes):
            members = np.flatnonzero(scopes == scope)
            best = members[_top(logits[members], selection.max_candidates)]
            yield scope, self._boxes(places[best], labels[best], logits[best])

    def _candidates(self, min_score: float) -> tuple[IntArray, IntArray, FloatArray]:
        selection, floor = self._config.selection, _logit(min_score)
        # Much faster than `max(axis=1)` where the classes lie next to each other in memory.
        best = functools.reduce(np.maximum, self._map("scores").swapaxes(0, 1)).ravel()
        places = np.flatnonzero(best >= floor)
        limit = selection.max_cells or len(places)
        if not selection.per_class:
            limit = min(limit, selection.max_candidates)
        places = places[_top(best[places], limit)]
        logits = self._at("scores", places)
        if selection.best_class_only:
            return places, logits.argmax(axis=1), best[places]
        rows, labels = np.nonzero(logits >= floor)
        return places[rows], labels, logits[rows, labels]

    def _boxes(self, places: IntArray, labels: IntArray, logits: FloatArray) -> Boxes:
        head, codes = self._config.head, self._at("boxes", places).astype(np.float64)
        geometry = self._coder.decode(places, codes)
        if isinstance(head, AnchorHeadConfig):
            directions = self._at("directions", places).argmax(axis=1)
            geometry[:, 6] = with_direction(geometry[:, 6], directions, head.direction_offset)
        velocities = np.pad(codes[:, -2:], ((0, 0), (0, 1))) if head.velocity else None
        boxes = Boxes(geometry, self._classes[labels], sigmoid(logits), velocities)
        keep = np.isfinite(codes).all(axis=1)
        if limits := self._config.selection.center_range:
            keep &= ((boxes.centers >= limits[:3]) & (boxes.centers <= limits[3:])).all(axis=1)
        return boxes[np.flatnonzero(keep)]

    def _map(self, name: str) -> FloatArray:
        """Return (templates, width, rows, columns)."""
        templates, rows, columns = self._coder.shape
        values: FloatArray = self._maps[f"{name}_{self._index}"][self._cloud]
        return values.reshape(templates, -1, rows, columns)

    def _at(self, name: str, places: IntArray) -> FloatArray:
        template, row, column = np.unravel_index(places, self._coder.shape)
        return self._map(name)[template, :, row, column]


def _suppress(levels: list[Boxes], selection: SelectionConfig, group: int) -> Boxes:
    boxes = levels[0]
    if len(levels) > 1:
        boxes = Boxes.concatenate(levels)
        boxes = boxes[_top(boxes.scores, selection.max_candidates)]
    if selection.radii:
        radius = selection.radii[min(group, len(selection.radii) - 1)]
        boxes = boxes[circle_nms(boxes.centers, boxes.scores, radius)]
    if selection.max_iou is not None:
        kept = rotated_nms(
            boxes.geometry, boxes.scores, selection.max_iou, limit=selection.max_kept
        )
        boxes = boxes[kept]
    return boxes[: selection.max_kept]


def _top(values: FloatArray, count: int) -> IntArray:
    """Return the indices of the `count` largest values, largest first."""
    chosen = np.arange(len(values))
    if len(values) > count:
        chosen = np.sort(np.argpartition(-values, count)[:count])
    return chosen[np.argsort(-values[chosen], kind="stable")]


def _logit(score: float) -> float:
    if not 0 < score < 1:
        return math.copysign(math.inf, score - 0.5)
    return math.log(score / (1 - score))
