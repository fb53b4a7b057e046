"""The first stage's losses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor
from torch.nn import functional

from det3d_core.arrays import FloatArray
from det3d_core.models.voxelnet.training.config import LossConfig
from det3d_core.models.voxelnet.training.targets import IGNORED, GroupTargets
from det3d_core.nn.bev.box_coder import direction_of
from det3d_core.nn.bev.head_config import AnchorHeadConfig, CenterHeadConfig, HeadConfig
from det3d_core.nn.losses.focal import focal_loss, heat_map_loss

_SMOOTH_BELOW = 1 / 9


def head_losses(
    maps: Mapping[str, Tensor], targets: Sequence[GroupTargets], head: HeadConfig, loss: LossConfig
) -> dict[str, Tensor]:
    """Return the weighted terms, summed over the groups."""
    totals: dict[str, Tensor] = {}
    # Centres count within their own group, which is what gives rare classes an equal say.
    anchors = sum(len(group.codes) for group in targets)
    for index, group in enumerate(targets):
        logits = maps[f"scores_{index}"].float()
        wanted = torch.as_tensor(group.scores, device=logits.device)
        if isinstance(head, CenterHeadConfig):
            count, score = len(group.codes), heat_map_loss(logits, wanted)
        else:
            count, score = anchors, anchor_focal_loss(logits, wanted)
        codes = _at(maps[f"boxes_{index}"], group, head.code_size)
        terms = {"score": score, "box": loss.box * box_errors(codes, group.codes, head, loss).sum()}
        if isinstance(head, AnchorHeadConfig):
            bins = torch.as_tensor(direction_of(group.yaws, head.direction_offset))
            terms["direction"] = loss.direction * functional.cross_entropy(
                _at(maps[f"directions_{index}"], group, 2), bins.to(logits.device), reduction="sum"
            )
        for name, term in terms.items():
            totals[name] = totals.get(name, 0) + term / max(1, count)
    return totals


def anchor_focal_loss(logits: Tensor, states: Tensor) -> Tensor:
    """Sum the focal loss of (B, A * classes, H, W) logits for (B, A, H, W) anchor states."""
    logits = torch.unflatten(logits, 1, (states.shape[1], -1))
    classes = torch.arange(logits.shape[2], device=logits.device)
    is_object = states[:, :, None] == classes[:, None, None]
    return (focal_loss(logits, is_object.float()) * (states != IGNORED)[:, :, None]).sum()


def box_errors(codes: Tensor, targets: FloatArray, head: HeadConfig, loss: LossConfig) -> Tensor:
    """Return the loss of each of (N, code size) codes."""
    wanted = torch.as_tensor(targets, device=codes.device)
    weights = torch.ones_like(wanted)
    if head.velocity:
        weights[:, -2:] = loss.velocity * wanted[:, -2:].isfinite()
        wanted = torch.cat([wanted[:, :-2], wanted[:, -2:].nan_to_num(0, 0, 0)], dim=1)
    errors = codes - wanted
    if not isinstance(head, AnchorHeadConfig):
        return weights * errors.abs()
    # The sine makes a box and its reverse equally right. The classifier tells them apart.
    errors = torch.cat([errors[:, :6], errors[:, 6:7].sin(), errors[:, 7:]], dim=1)
    # MMDetection3D, which FreeAnchor follows, weighs the loss, and OpenPCDet the error.
    return weights * smooth_l1(errors) if head.free else smooth_l1(weights * errors)


def smooth_l1(errors: Tensor) -> Tensor:
    """Return each error's size, rounded off near 0."""
    zeros = torch.zeros_like(errors)
    return functional.smooth_l1_loss(errors, zeros, reduction="none", beta=_SMOOTH_BELOW)


def _at(values: Tensor, group: GroupTargets, width: int) -> Tensor:
    """Return the (N, width) values at a group's places."""
    cloud, template, row, column = torch.as_tensor(group.places, device=values.device)
    return torch.unflatten(values, 1, (-1, width))[cloud, template, :, row, column].float()
