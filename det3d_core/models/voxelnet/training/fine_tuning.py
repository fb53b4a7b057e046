"""Carrying a head's weights over to other classes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from itertools import islice

from det3d_core.arrays import Array
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.nn.bev.head_config import (
    AnchorHeadConfig,
    CenterHeadConfig,
    Group,
    branch_widths,
    free_anchors,
)
from det3d_core.nn.weights import copy_matching_rows, weights_of


def adapt_head(
    weights: Mapping[str, Array], old: VoxelNetConfig, network: VoxelNet
) -> dict[str, Array]:
    """Return `weights` with a head that fits `network`.

    Classes are matched by name. What only new classes use keeps `network`'s initial values.
    """
    new, fresh = network.config, weights_of(network)
    adapted = {name: value for name, value in weights.items() if not name.startswith("head.")}
    if type(old.head) is not type(new.head):
        return adapted
    adapted |= {name: value for name, value in weights.items() if name.startswith("head.shared")}
    for index, group in enumerate(new.groups):
        shared = [len(set(group) & set(other)) for other in old.groups]
        source = shared.index(max(shared))
        old_rows, old_prefix = _rows(old, old.groups[source]), _prefix(old, source)
        new_rows, prefix = _rows(new, group), _prefix(new, index)
        for name in (name for name in fresh if name.startswith(prefix)):
            suffix = name.removeprefix(prefix)
            value, layer = weights.get(old_prefix + suffix), suffix.rpartition(".")[0]
            if value is None or value.shape[1:] != fresh[name].shape[1:]:
                continue
            if layer in new_rows:
                copy_matching_rows(value, fresh[name], old_rows[layer], new_rows[layer])
                value = fresh[name]
            adapted[name] = value
    return adapted


def _prefix(config: VoxelNetConfig, group: int) -> str:
    return "head." if isinstance(config.head, AnchorHeadConfig) else f"head.groups.{group}."


def _rows(config: VoxelNetConfig, group: Group) -> dict[str, list[Hashable]]:
    """Return what each output channel of a group's last layers stands for."""
    head = config.head
    templates: list[Hashable] = ["any"]
    if not isinstance(head, CenterHeadConfig):
        names = free_anchors(head) or group
        templates = [(name, rotation) for name in names for rotation in head.rotations]
    scores: list[Hashable] = [(template, name) for template in templates for name in group]
    boxes: list[Hashable] = [(t, value) for t in templates for value in range(head.code_size)]
    if isinstance(head, AnchorHeadConfig):
        directions: list[Hashable] = [(t, side) for t in templates for side in (0, 1)]
        return {"scores": scores, "boxes": boxes, "directions": directions}
    keys = iter(scores + boxes)
    widths = branch_widths(head, len(group))
    return {f"{branch}.output": list(islice(keys, width)) for branch, width in widths.items()}
