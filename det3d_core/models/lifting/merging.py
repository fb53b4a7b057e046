"""One box for an object that several cameras see, or that was boxed twice."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from det3d_core.geometry.boxes import Boxes

_TWIN_SHARE = 0.1
_SAME_PLACE = 6.0
"""The squared Mahalanobis distance within which 95 % of an object's pairs of boxes lie."""


def without_twins(boxes: Boxes) -> Boxes:
    """Drop each box that lies where an earlier one of its class does."""
    gaps = np.linalg.norm(boxes.centers[:, None] - boxes.centers, axis=2)
    is_twin = gaps < _TWIN_SHARE * np.linalg.norm(boxes.sizes, axis=1)
    is_twin &= boxes.labels[:, None] == boxes.labels
    return boxes[np.flatnonzero(~np.triu(is_twin, k=1).any(axis=0))]


def without_repeats(parts: Sequence[Boxes]) -> Boxes:
    """Join each camera's boxes, best first. A box stands in for one of each other camera."""
    boxes = Boxes.concatenate(parts)
    order = np.argsort(-boxes.scores, kind="stable")
    cameras = np.repeat(np.arange(len(parts)), [len(part) for part in parts])[order]
    boxes = boxes[order]
    # A camera that sees only one end of an object misplaces it by a part of its size.
    spreads = boxes.covariances[:, :2, :2] + np.eye(2) * (boxes.sizes[:, :1, None] / 6) ** 2
    kept = np.ones(len(boxes), bool)
    for best in range(len(boxes) if len(parts) > 1 else 0):
        rivals = kept & (boxes.labels == boxes.labels[best]) & (cameras != cameras[best])
        rows = np.flatnonzero(rivals[best:] & kept[best]) + best
        offsets = (boxes.centers[rows, :2] - boxes.centers[best, :2])[..., None]
        gaps = (offsets * np.linalg.solve(spreads[rows] + spreads[best], offsets)).sum(axis=(1, 2))
        near = rows[np.argsort(gaps)][: np.count_nonzero(gaps < _SAME_PLACE)]
        kept[near[np.unique(cameras[near], return_index=True)[1]]] = False
    return boxes[kept]
