"""Upright rectangles in an image, as 2D detectors give them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.geometry.overlap import over_union

_LEAST_AREA = 1e-12


@dataclass(frozen=True, eq=False, init=False)
class ImageBoxes:
    """N objects in one image, as columns. Index with a mask, indices or a slice for a subset.

    Attributes:
        corners: (N, 4) float64 left, top, right, bottom, in pixels of the image as it was
            recorded: not scaled, and not undistorted.
        labels: (N,) lower-case class names.
        scores: (N,) float64 confidence, from 0 to 1.
    """

    corners: FloatArray
    labels: Array
    scores: FloatArray

    def __init__(
        self, corners: ArrayLike = (), labels: ArrayLike = (), scores: ArrayLike | None = None
    ) -> None:
        count = np.size(labels)
        given = np.asarray(corners, float), np.ones(count) if scores is None else np.asarray(scores)
        if (given[0].shape, given[1].shape) != ((count, 4), (count,)) and (count or given[0].size):
            raise ValueError(
                f"{count} labels need corners of shape {(count, 4)} and as many scores, not "
                f"{given[0].shape} and {given[1].shape}"
            )
        vars(self).update(
            corners=given[0].reshape(count, 4),
            labels=np.asarray(labels, np.str_).reshape(count),
            scores=given[1].astype(np.float64).reshape(count),
        )

    @classmethod
    def from_centers(cls, rows: ArrayLike, labels: ArrayLike, scores: ArrayLike) -> ImageBoxes:
        """Build them from (N, 4) centre x, centre y, width and height."""
        center, size = np.hsplit(np.asarray(rows, float).reshape(-1, 4), 2)
        return cls(np.hstack([center - size / 2, center + size / 2]), labels, scores)

    @classmethod
    def concatenate(cls, parts: Sequence[ImageBoxes]) -> ImageBoxes:
        """Join boxes of the same image."""
        columns = zip(*((part.corners, part.labels, part.scores) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @property
    def centers(self) -> FloatArray:
        """(N, 2) x and y."""
        return np.asarray((self.corners[:, :2] + self.corners[:, 2:]) / 2)

    @property
    def sizes(self) -> FloatArray:
        """(N, 2) width and height."""
        return np.asarray(self.corners[:, 2:] - self.corners[:, :2])

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: slice | Array | list[int]) -> ImageBoxes:
        return ImageBoxes(self.corners[index], self.labels[index], self.scores[index])

    def scaled(self, factor: ArrayLike, shift: ArrayLike = 0.0) -> ImageBoxes:
        """Multiply x and y by `factor`, and then add `shift`. Each is one number or two."""
        corners = self.corners.reshape(-1, 2, 2) * np.asarray(factor) + np.asarray(shift)
        return ImageBoxes(corners.reshape(-1, 4), self.labels, self.scores)

    def clipped(self, size: tuple[int, int]) -> ImageBoxes:
        """Cut them to an image of this width and height. Drop what is not finite or has no area."""
        whole = self[np.isfinite(self.corners).all(axis=1) & np.isfinite(self.scores)]
        cut = ImageBoxes(whole.corners.clip(0, np.tile(size, 2)), whole.labels, whole.scores)
        return cut[np.flatnonzero((cut.sizes > 0).all(axis=1))]


def image_iou(a: FloatArray, b: FloatArray) -> FloatArray:
    """Return (N, M) intersection over union of (N, 4) and (M, 4) corners."""
    return over_union(_shared_areas(a, b), _areas(a)[:, None], _areas(b))


def image_cover(regions: FloatArray, boxes: FloatArray) -> FloatArray:
    """Return (N, M): the share of each of (M, 4) `boxes` that lies in each of (N, 4) `regions`."""
    return np.asarray(_shared_areas(regions, boxes) / np.maximum(_areas(boxes), _LEAST_AREA))


def image_nms(boxes: ImageBoxes, max_iou: float, groups: Array | None = None) -> IntArray:
    """Return the indices, best first, of boxes that no better one of their group overlaps more.

    The groups are the labels unless (N,) others are given.
    """
    groups = boxes.labels if groups is None else groups
    pending, kept = np.argsort(-boxes.scores, kind="stable"), []
    while len(pending):
        best, pending = pending[0], pending[1:]
        kept.append(best)
        overlaps = image_iou(boxes.corners[best, None], boxes.corners[pending])[0]
        pending = pending[(overlaps <= max_iou) | (groups[pending] != groups[best])]
    return np.array(kept, np.int64)


def _areas(boxes: FloatArray) -> FloatArray:
    return np.asarray((boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1]))


def _shared_areas(a: FloatArray, b: FloatArray) -> FloatArray:
    sides = np.minimum(a[:, None, 2:], b[:, 2:]) - np.maximum(a[:, None, :2], b[:, :2])
    return np.asarray(np.maximum(sides, 0).prod(axis=2))
