"""Scout's losses. The refiner learns from the proposals that the voter makes in the same step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.geometry.overlap import bev_iou, paired_iou_3d
from det3d_core.models.scout.config import VEHICLE_LENGTH
from det3d_core.models.scout.crops import crop, decode_fits, encode_fits, join_crops
from det3d_core.models.scout.network import Refiner, Scout
from det3d_core.models.scout.training.targets import BACKGROUND, IGNORED, Targets
from det3d_core.models.scout.views import describe_fleet, surround
from det3d_core.models.scout.votes import encode_votes, propose

_PROPOSALS_PER_SCAN = 22
_MATCH, _NEAR_MISS = 0.25, 0.1


class Batch(NamedTuple):
    """Augmented scans, and a seed for the draws that follow the first stage."""

    scans: Sequence[Targets]
    seed: int


def scout_losses(network: Scout, batch: Batch, device: torch.device) -> dict[str, Tensor]:
    """Run both stages and return the weighted terms."""
    scans, rng = batch.scans, np.random.default_rng(batch.seed)
    features = np.concatenate([scan.pillars.features for scan in scans])
    coords = np.concatenate([scan.pillars.coords for scan in scans])
    coords[:, 0] = np.repeat(np.arange(len(scans)), [len(scan.owners) for scan in scans])
    logits, votes = network.voter(_tensor(features, device), torch.from_numpy(coords), len(scans))
    ends = np.cumsum([len(scan.owners) for scan in scans])[:-1]
    scan_logits, scan_votes = (
        np.split(out.detach().cpu().numpy(), ends) for out in (logits, votes)
    )
    drawn = (_proposals(scan, scan_logits[i], scan_votes[i], rng) for i, scan in enumerate(scans))
    proposals, fleets = zip(*drawn, strict=True)
    return {
        **_voter_losses(scans, logits, votes),
        **_refiner_losses(network.refiner, scans, proposals, fleets, device),
    }


def _voter_losses(scans: Sequence[Targets], logits: Tensor, votes: Tensor) -> dict[str, Tensor]:
    parts = zip(*map(_pillar_targets, scans), strict=True)
    classes, weights, targets = (_tensor(np.concatenate(part), logits.device) for part in parts)
    on_object = classes > BACKGROUND
    total = weights[on_object].sum().clamp(min=10)
    surprise = functional.cross_entropy(logits, classes, ignore_index=IGNORED, reduction="none")
    focal = surprise * (1 - torch.exp(-surprise))
    # Errors count relative to the object's size, and a person's outline hardly shows a heading.
    length = targets[:, 3:4].exp()
    offset, heading = 1.5 * length.rsqrt(), (length / 5).clamp(max=0.8)
    scale = torch.cat(
        [offset.expand(-1, 2), torch.ones_like(targets[:, :4]), heading.expand(-1, 2)], 1
    )
    errors = ((votes[on_object] - targets).abs() * scale).sum(dim=1)
    return {
        "cell_class": 2 * (weights * focal).sum() / total,
        "vote": (weights[on_object] * errors).sum() / total,
    }


def _pillar_targets(scan: Targets) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return each pillar's class and weight, and the votes wanted of the pillars on objects."""
    classes = np.append(scan.classes, BACKGROUND)[scan.owners]
    on_object = classes > BACKGROUND
    owners = scan.owners[on_object]
    # A near truck has a hundred times the pillars of a far person, and must not drown it.
    weights = np.full(len(classes), 0.4)
    weights[on_object] = np.bincount(owners)[owners] ** -0.5
    return classes, weights, encode_votes(scan.pillars.anchors[on_object], scan.boxes[owners])


def _proposals(
    scan: Targets, logits: FloatArray, votes: FloatArray, rng: Generator
) -> tuple[FloatArray, FloatArray]:
    """Return a random share of the proposals with shaken copies of the vehicles', and the fleet."""
    boxes, chances = propose(scan.pillars.anchors, np.nan_to_num(logits), np.nan_to_num(votes), 64)
    fleet = describe_fleet(boxes, chances)
    boxes = boxes[rng.permutation(len(boxes))[:_PROPOSALS_PER_SCAN]]
    shaken = boxes[boxes[:, 3] > VEHICLE_LENGTH]
    noise = rng.normal(0, 1, shaken.shape) * rng.uniform(0.3, 1.5, (len(shaken), 1))
    shaken[:, [0, 1, 2, 6]] += noise[:, [0, 1, 2, 6]] * (0.15, 0.15, 0.06, 0.08)
    shaken[:, 3:6] *= np.exp(0.05 * noise[:, 3:6])
    return np.concatenate([boxes, shaken]), fleet


def _match(scan: Targets, proposals: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return each proposal's class, true box and weight. Without a match the box is its own."""
    if not len(scan.boxes) or not len(proposals):
        return np.full(len(proposals), BACKGROUND), proposals, np.zeros(len(proposals))
    overlaps = bev_iou(proposals, scan.boxes)
    best, overlap = overlaps.argmax(axis=1), overlaps.max(axis=1)
    unmatched = np.where(overlap < _NEAR_MISS, BACKGROUND, IGNORED)
    classes = np.where(overlap >= _MATCH, scan.classes[best], unmatched)
    # Few points leave a box open to guesswork, which should not blur the boxes that can be known.
    weights = np.clip(scan.counts[best] / 25, 0.3, 1) * (classes > BACKGROUND)
    return classes, scan.boxes[best], weights


def _refiner_losses(
    refiner: Refiner,
    scans: Sequence[Targets],
    proposals: Sequence[FloatArray],
    fleets: Sequence[FloatArray],
    device: torch.device,
) -> dict[str, Tensor]:
    boxes = np.concatenate(proposals)
    if not len(boxes):
        return dict.fromkeys(("class", "fit", "heading", "overlap"), torch.zeros((), device=device))
    crops = join_crops([crop(scan.grid, own) for scan, own in zip(scans, proposals, strict=True)])
    looks = zip(scans, fleets, proposals, strict=True)
    around = (surround(scan.rays, fleet, own) for scan, fleet, own in looks if scan.rays)
    parts = (*crops, *map(np.concatenate, zip(*around, strict=True)))
    logits, fits = refiner(*(_tensor(part, device) for part in parts))
    classes, truths, weights = map(np.concatenate, zip(*map(_match, scans, proposals), strict=True))
    changes, backwards = encode_fits(boxes, truths)
    overlaps = paired_iou_3d(decode_fits(boxes, np.nan_to_num(fits.detach().cpu().numpy())), truths)
    faces = np.tile(np.maximum(truths[:, 3:6], 1.5) ** -0.5, 2)
    scale = np.column_stack([faces, np.clip(truths[:, 3] - 0.5, 0.2, 3.0)])

    def mean(terms: Tensor, shares: Array) -> Tensor:
        return (terms * _tensor(shares, device)).sum() / max(float(shares.sum()), 4.0)

    def binary(column: int, targets: Array) -> Tensor:
        wanted = _tensor(targets.astype(np.float32), device)
        return functional.binary_cross_entropy_with_logits(
            fits[:, column], wanted, reduction="none"
        )

    surprise = functional.cross_entropy(
        logits, _tensor(classes, device), ignore_index=IGNORED, reduction="none"
    )
    errors = (fits[:, :7] - _tensor(changes, device)).abs() * _tensor(scale, device)
    return {
        "class": mean(surprise, classes != IGNORED),
        "fit": 2 * mean(errors.sum(dim=1), weights),
        "heading": 0.3 * mean(binary(7, backwards), weights),
        "overlap": 1.5 * mean(binary(8, overlaps), classes > BACKGROUND),
    }


def _tensor(array: Array, device: torch.device) -> Tensor:
    tensor = torch.from_numpy(array)
    return tensor.to(device, torch.float32 if tensor.is_floating_point() else tensor.dtype)
