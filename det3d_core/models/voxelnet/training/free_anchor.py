"""FreeAnchor's loss, under which each object chooses its anchors from a bag of the nearest."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from det3d_core.arrays import FloatArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.training.config import LossConfig
from det3d_core.models.voxelnet.training.losses import box_errors
from det3d_core.models.voxelnet.training.targets import inside_grid
from det3d_core.nn.bev.box_coder import AnchorCoder, direction_of
from det3d_core.nn.bev.head_config import AnchorHeadConfig

_BAG_WEIGHT = 0.5
_LARGEST_LOG_SIZE = 10


class FreeAnchorLoss:
    """For a head whose anchors belong to no class, on one level or several."""

    def __init__(self, config: VoxelNetConfig, loss: LossConfig) -> None:
        assert isinstance(config.head, AnchorHeadConfig)
        self._config, self._head, self._loss = config, config.head, loss
        coders = [config.anchor_coder(config.classes, level) for level in range(len(config.groups))]
        self._coder = coders[0]
        self._anchors = np.vstack([_all_anchors(coder) for coder in coders])

    def __call__(self, maps: Mapping[str, Tensor], frames: Sequence[Boxes]) -> dict[str, Tensor]:
        """Return the terms for the objects' bags, and for the background."""
        widths = {
            "scores": len(self._config.classes),
            "boxes": self._head.code_size,
            "directions": 2,
        }
        logits, codes, directions = (self._rows(maps, *each) for each in widths.items())
        anchors = logits.new_tensor(self._anchors)
        bags, background, count = logits.new_zeros(()), logits.new_zeros(()), 0
        for cloud, frame in enumerate(frames):
            boxes = inside_grid(frame[np.isin(frame.labels, self._config.classes)], self._config)
            classes = [self._config.classes.index(name) for name in boxes.labels.tolist()]
            labels = torch.tensor(classes, dtype=torch.int64, device=logits.device)
            truth, scores = anchors.new_tensor(boxes.geometry), logits[cloud].sigmoid()
            wrong = scores * (1 - self._claims(truth, labels, anchors, codes[cloud].detach()))
            background = (
                background - (wrong.square() * torch.log1p(-wrong.clamp(max=1 - 1e-7))).sum()
            )
            rows = _bags(truth, anchors, self._loss.bag_size)
            fits = self._fits(boxes, rows, codes[cloud, rows], directions[cloud, rows])
            bags = (
                bags - _mean_max(scores[rows, labels[:, None]] * fits).clamp(min=1e-30).log().sum()
            )
            count += len(boxes)
        return {
            "bag": _BAG_WEIGHT * bags / max(1, count),
            "background": (1 - _BAG_WEIGHT) * background / max(1, count * self._loss.bag_size),
        }

    def _rows(self, maps: Mapping[str, Tensor], name: str, width: int) -> Tensor:
        """Return (clouds, anchors, width), in the order of the coders' places."""
        levels = (maps[f"{name}_{level}"] for level in range(len(self._config.groups)))
        rows = [torch.unflatten(v, 1, (-1, width)).movedim(2, 4).flatten(1, 3) for v in levels]
        return torch.cat(rows, dim=1).float()

    def _claims(self, truth: Tensor, labels: Tensor, anchors: Tensor, codes: Tensor) -> Tensor:
        """Return (anchors, classes): from 0 to 1, how well an anchor's box fits such an object."""
        xy = anchors[:, :2] + codes[:, :2] * anchors[:, 3:5].norm(dim=1, keepdim=True)
        sizes = anchors[:, 3:6] * codes[:, 3:6].clamp(max=_LARGEST_LOG_SIZE).exp()
        boxes = torch.cat([xy, anchors[:, 2:3], sizes, anchors[:, 6:] + codes[:, 6:7]], dim=1)
        claims, least = codes.new_zeros(len(self._config.classes), len(codes)), self._loss.bag_iou
        for (rows, ious), label in zip(_overlaps(truth, boxes), labels.tolist(), strict=True):
            share = (ious - least) / (ious.max() - least).clamp(min=1e-6)
            claims[label, rows] = torch.maximum(claims[label, rows], share)
        return claims.T

    def _fits(self, boxes: Boxes, rows: Tensor, codes: Tensor, directions: Tensor) -> Tensor:
        """Return (objects, bag): the likelihood of each anchor's box and direction."""
        size, geometry = rows.shape[1], boxes.geometry
        anchors = self._anchors[rows.cpu().numpy().ravel()]
        wanted = self._coder.encode_from(anchors, geometry.repeat(size, axis=0))
        velocities = boxes.velocities[:, : 2 * self._head.velocity].repeat(size, axis=0)
        wanted = np.hstack([wanted, velocities], dtype=np.float32)
        errors = box_errors(codes.flatten(0, 1), wanted, self._head, self._loss)
        sides = direction_of(boxes.yaws, self._head.direction_offset).repeat(size)
        turned = functional.cross_entropy(
            directions.flatten(0, 1), torch.as_tensor(sides, device=rows.device), reduction="none"
        )
        costs = self._loss.box * errors.sum(dim=1) + self._loss.direction * turned
        return torch.exp(-costs).view(rows.shape)


def _bags(truth: Tensor, anchors: Tensor, size: int) -> Tensor:
    """Return (objects, size) rows of the anchors that overlap each most."""
    bags = torch.zeros(len(truth), size, dtype=torch.int64, device=truth.device)
    for number, (rows, ious) in enumerate(_overlaps(truth, anchors, size)):
        # Many lie wholly in or around the object, and tie. The nearest come first.
        near = anchors[rows].double()
        ties = (near[:, :2] - truth[number, :2]).norm(dim=1) + 1e-4 * near[:, 6]
        order = (ious.double().round(decimals=4) - 1e-6 * ties).topk(min(size, len(rows))).indices
        bags[number] = rows[order[torch.arange(size, device=rows.device) % len(order)]]
    return bags


def _overlaps(truth: Tensor, boxes: Tensor, at_least: int = 1) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield for each of (A, 7) objects the rows of (B, 7) boxes that may touch it, and their IoU.

    That is from above, with both turned to their nearest axes.
    """
    lows, highs = _extents(boxes)
    for low, high in zip(*(corners.T[..., None] for corners in _extents(truth)), strict=True):
        rows = ((lows[0] < high[0]) & (highs[0] > low[0])).nonzero()[:, 0]
        if len(rows) < at_least:
            rows = torch.arange(len(boxes), device=boxes.device)
        near_low, near_high = lows.index_select(1, rows), highs.index_select(1, rows)
        sides = (torch.minimum(near_high, high) - torch.maximum(near_low, low)).clamp(min=0)
        shared, own = sides[0] * sides[1], near_high - near_low
        yield rows, shared / (own[0] * own[1] + (high - low).prod() - shared)


def _extents(boxes: Tensor) -> tuple[Tensor, Tensor]:
    along_x = boxes[:, 6].cos().abs() >= boxes[:, 6].sin().abs()
    halves = torch.where(along_x, boxes[:, 3:5].T, boxes[:, 3:5].T.flip(0)) / 2
    return (boxes[:, :2].T - halves).contiguous(), (boxes[:, :2].T + halves).contiguous()


def _mean_max(likelihoods: Tensor) -> Tensor:
    """A bag's mean while all are unlikely, which turns into its maximum as one nears 1."""
    weights = 1 / (1 - likelihoods).clamp(min=1e-12)
    return (weights * likelihoods).sum(dim=1) / weights.sum(dim=1)


def _all_anchors(coder: AnchorCoder) -> FloatArray:
    return coder.anchors(np.arange(np.prod(coder.shape)))
