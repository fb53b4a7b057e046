"""Test-time augmentation: any LiDAR model's results on flipped and scaled clouds, merged."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.augmentation.scene import Scene, mirror
from det3d_core.config import Config
from det3d_core.errors import ConfigError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.overlap import bev_iou
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.prediction import Prediction
from det3d_core.geometry.transform import Transform, wrap_angle
from det3d_core.runtime.model import Model
from det3d_core.segmenters.base import Segmenter

_SAME_OBJECT_IOU = 0.2


class TtaConfig(Config):
    """The model runs once for every combination, and the results are merged."""

    flip: tuple[Literal["x", "y"], ...] = Field(
        default=(), description="y swaps left and right, and x front and back."
    )
    scales: tuple[Annotated[float, Field(ge=0.5, le=2)], ...] = Field(
        default=(), max_length=8, description="Factors beside 1, such as [0.95, 1.05]."
    )

    @property
    def active(self) -> bool:
        """Whether there is more than the plain run."""
        return bool(self.flip or self.scales)

    def check(self, model: Model) -> None:
        """Refuse a model whose input cannot be augmented."""
        if self.active and model.inputs != ("points",):
            raise ConfigError("tta is for models that read only points. Leave it out.")


class _Variant(NamedTuple):
    """A reflection or half turn, which is its own inverse, and a scale."""

    flip: Transform
    scale: float

    def of_frame(self, frame: Frame) -> Frame:
        sweeps = tuple(replace(each, cloud=self._of_cloud(each.cloud)) for each in frame.sweeps)
        ground_z = frame.ground_z and frame.ground_z * self.scale
        return replace(frame, cloud=self._of_cloud(frame.cloud), sweeps=sweeps, ground_z=ground_z)

    def undo(self, boxes: Boxes) -> Boxes:
        return Scene(boxes=boxes.transformed(self.flip)).scaled(np.full(3, 1 / self.scale)).boxes

    def _of_cloud(self, cloud: PointCloud) -> PointCloud:
        with np.errstate(over="ignore", invalid="ignore"):
            return replace(cloud, xyz=self.flip.apply(cloud.xyz) * self.scale)


def predict_augmented(
    model: Model, frame: Frame, config: TtaConfig, min_score: float | None = None
) -> Prediction:
    """As `model.predict`. Boxes are fused, and a segmenter's probabilities are averaged."""
    if not config.active:
        return model.predict(frame, min_score)
    config.check(model)
    variants = list(_variants(config, frame.forward_yaw))
    frames = (variant.of_frame(frame) for variant in variants)
    if isinstance(model, Segmenter):
        return Prediction(point_labels=_likeliest(model.probabilities(f.cloud) for f in frames))
    threshold = model.min_score if min_score is None else min_score
    # A box just under the threshold in one run still supports those of the others.
    runs = [model.predict(each, threshold / 2) for each in frames]
    boxes = labels = None
    if runs[0].boxes is not None:
        boxes = fuse_boxes(
            [v.undo(r.boxes or Boxes()) for v, r in zip(variants, runs, strict=True)]
        )
        boxes = model.sure(boxes, min_score)
    if runs[0].point_labels is not None:
        votes = np.eye(len(model.classes), dtype=np.float32)
        labels = _likeliest(votes[run.point_labels] for run in runs)
    return Prediction(boxes, labels, runs[0].map)


def fuse_boxes(runs: Sequence[Boxes]) -> Boxes:
    """Merge several runs' boxes, best first, by weighted box fusion.

    The best box left takes from each other run the box of its class that overlaps it most. Their
    mean is weighted by score, and a run that has no such box adds a score of 0.
    """
    boxes, run_of = Boxes.concatenate(runs), np.repeat(range(len(runs)), list(map(len, runs)))
    order = np.argsort(-boxes.scores, kind="stable")
    boxes, run_of = boxes[order], run_of[order]
    leader_of = np.full(len(boxes), -1)
    for leader in range(len(boxes)):
        if leader_of[leader] >= 0:
            continue
        free = np.flatnonzero((leader_of < 0) & (boxes.labels == boxes.labels[leader]))
        ious = bev_iou(boxes.geometry[[leader]], boxes.geometry[free])[0]
        ious[0] = np.inf
        near = free[np.argsort(-ious, kind="stable")[: (ious >= _SAME_OBJECT_IOU).sum()]]
        leader_of[near[np.unique(run_of[near], return_index=True)[1]]] = leader
    fused = _weighted_means(boxes, leader_of)
    fused = replace(fused, scores=fused.scores / len(runs))
    return fused[np.argsort(-fused.scores, kind="stable")]


def _weighted_means(boxes: Boxes, leader_of: IntArray) -> Boxes:
    """Return a box for each leader, with the sum of its members' scores."""
    leaders, group_of = np.unique(leader_of, return_inverse=True)
    weights = np.maximum(boxes.scores, 1e-12)

    def summed(values: FloatArray) -> FloatArray:
        totals = np.zeros((len(leaders), values.shape[1]))
        np.add.at(totals, group_of, values * weights[:, None])
        return totals

    # A box may describe the same footprint from a quarter or half turn away.
    geometry, offsets = boxes.geometry.copy(), boxes.yaws - boxes.yaws[leader_of]
    quarters = np.round(offsets / (np.pi / 2))
    geometry[:, 3:5] = np.where(quarters[:, None] % 2, geometry[:, [4, 3]], geometry[:, 3:5])
    geometry[:, 6] -= quarters * np.pi / 2
    total, facing = summed(np.column_stack([np.ones(len(boxes)), np.cos(offsets)])).T
    geometry = summed(geometry) / total[:, None]
    geometry[:, 6] = wrap_angle(geometry[:, 6] + np.pi * (facing < 0))
    velocities = summed(boxes.velocities) / total[:, None]
    scores = np.bincount(group_of, boxes.scores, len(leaders)).astype(np.float64)
    return replace(boxes[leaders], geometry=geometry, velocities=velocities, scores=scores)


def _variants(config: TtaConfig, forward_yaw: float) -> Iterator[_Variant]:
    flips = [Transform()]
    for axis in dict.fromkeys(config.flip):
        flips += [mirror(axis, forward_yaw) @ flip for flip in flips]
    for scale, flip in itertools.product(dict.fromkeys((1.0, *config.scales)), flips):
        yield _Variant(flip, scale)


def _likeliest(runs: Iterator[FloatArray]) -> IntArray:
    """The plain run comes first. It breaks ties, and says which points stay unlabelled."""
    plain = next(runs)
    total = sum(runs, plain * np.float32(1.001))
    return np.where(plain[:, 0] < 1, total[:, 1:].argmax(axis=1) + 1, 0).astype(np.uint32)
