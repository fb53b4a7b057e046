"""The weights of MMDetection3D's FCOS3D and PETR and of the PETR project, in our layout."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from det3d_core.arrays import Array
from det3d_core.importers.backbone_names import backbone_weights
from det3d_core.importers.conventions import Convention
from det3d_core.models.camera.config import PetrConfig

Weights = dict[str, Array]
_Rule = tuple[str, str | Callable[[re.Match[str]], str]]

_KINDS = ("weight", "bias")
_NECK: Sequence[_Rule] = (
    (r"^(img_)?neck\.lateral_convs\.(\d)\.conv\.", r"encoder.pyramid.laterals.\2."),
    (r"^(img_)?neck\.fpn_convs\.(\d)\.conv\.", r"encoder.pyramid.outputs.\2."),
)
_FCOS3D: Sequence[_Rule] = (
    (r"^bbox_head\.", "head."),
    (r"\.cls_convs\.", ".class_tower."),
    (r"\.reg_convs\.", ".box_tower."),
    (r"\.conv_reg_prevs\.(\d)\.0\.", r".box_outputs.\1.branch."),
    (r"\.conv_regs\.(\d)\.", r".box_outputs.\1.linear."),
    *(
        rule
        for theirs, ours in (
            ("dir_cls", "box_outputs.5"),
            ("centerness", "box_outputs.6"),
            ("cls", "class_outputs.0"),
            ("attr", "class_outputs.1"),
        )
        for rule in (
            (rf"\.conv_{theirs}_prev\.0\.", f".{ours}.branch."),
            (rf"\.conv_{theirs}\.", f".{ours}.linear."),
        )
    ),
    (r"\.conv\.", ".0."),
    (r"\.gn\.", ".1."),
    (r"\.conv_offset\.", ".offsets."),
)
_PETR: Sequence[_Rule] = (
    (r"^pts_bbox_head\.", ""),
    (r"^input_proj\.", "project."),
    (r"^position_encoder\.", "positions.frustum."),
    (r"^adapt_pos3d\.", "positions.view."),
    (r"^fpe\.conv_reduce\.", "positions.gate.0."),
    (r"^fpe\.conv_expand\.", "positions.gate.2."),
    (r"^reference_points\.weight", "decoder.anchors"),
    (r"^query_embedding\.", "decoder.embed."),
    (r"^cls_branches\.", "decoder.scores."),
    (r"^reg_branches\.", "decoder.boxes."),
    (r"\.reg_branch\.(\d)\.", lambda match: f".{int(match[1]) // 3 * 2}."),
    (r"^transformer\.decoder\.(post_)?", "decoder."),
    (r"\.attentions\.0\.attn\.", ".among_queries."),
    (r"\.attentions\.1\.attn\.", ".to_images."),
    (r"\.out_proj\.", ".output."),
    (r"\.ffns\.0\.layers\.0\.0\.", ".expand."),
    (r"\.ffns\.0\.layers\.1\.", ".shrink."),
)


def fcos3d_weights(given: Mapping[str, Array]) -> Weights:
    """Convert FCOS3D. Raises `LookupError` or `ValueError` if it is another network."""
    weights = _renamed(given, _FCOS3D)
    levels = sum(name.startswith("encoder.pyramid.outputs") for name in weights) // 2
    scales = [f"head.scales.{level}.{part}.scale" for level in range(levels) for part in range(3)]
    weights["head.scales"] = np.array([weights.pop(name) for name in scales], np.float32)
    for kind in _KINDS:
        # Their offset leads from the centre to the cell, and their sizes are length, height, width.
        offset, size = (f"head.box_outputs.{number}.linear.{kind}" for number in (0, 2))
        weights[offset], weights[size] = -weights[offset], weights[size][[0, 2, 1]]
    return weights


def petr_weights(given: Mapping[str, Array], config: PetrConfig, convention: Convention) -> Weights:
    """Convert PETR or PETRv2. Raises `LookupError` or `ValueError` if it is another network."""
    weights = _renamed(given, _PETR)
    weights.pop("code_weights", None)
    for name in [name for name in weights if ".in_proj_" in name]:
        layer, _, kind = name.rpartition("in_proj_")
        parts = zip(("query", "key", "value"), np.split(weights.pop(name), 3), strict=True)
        weights |= {f"{layer}{part}.{kind}": value for part, value in parts}
    # They embed an anchor's y before its x, and interleave sines with cosines.
    first = weights["decoder.embed.0.weight"]
    waves = first.reshape(len(first), 3, -1, 2)[:, [1, 0, 2]].swapaxes(2, 3)
    weights["decoder.embed.0.weight"] = waves.reshape(first.shape)
    for number in range(config.decoder.layers):
        _convert_boxes(weights, f"decoder.boxes.{number}", config, convention)
    if config.decoder.shared_outputs:
        last = f".{config.decoder.layers - 1}."
        for name in [name for name in weights if re.match(r"decoder\.(scores|boxes)\.", name)]:
            value, (_, head, layer, rest) = weights.pop(name), name.split(".", 3)
            if f".{layer}." == last:
                weights[f"shared.{head}.0.{rest}"] = value
    return {re.sub("^shared", "decoder", name): value for name, value in weights.items()}


def _convert_boxes(weights: Weights, head: str, config: PetrConfig, convention: Convention) -> None:
    if f"{head}.task_heads.0.0.weight" in weights:
        _join_task_heads(weights, head)
    # Theirs are x, y, two sizes, z, height, the sine and cosine of -yaw - pi/2, vx and vy.
    length, width = (3, 2) if convention is Convention.OLD else (2, 3)
    order = [0, 1, 4, length, width, 5, 6, 7, 8, 9]
    per_second = 1 / config.temporal.lag if config.temporal else 1
    factors = np.array([1, 1, 1, 1, 1, 1, -1, -1, per_second, per_second], np.float32)
    for kind in _KINDS:
        name = f"{head}.{2 * len(config.decoder.box_layers)}.{kind}"
        weights[name] = (weights[name][order].T * factors).T


def _join_task_heads(weights: Weights, head: str) -> None:
    """Five small heads side by side are one wide head, whose last matrix is block diagonal."""
    from scipy.linalg import block_diag

    def parts(layer: int, kind: str) -> list[Array]:
        return [weights.pop(f"{head}.task_heads.{task}.{layer}.{kind}") for task in range(5)]

    weights |= {f"{head}.4.{kind}": np.concatenate(parts(0, kind)) for kind in _KINDS}
    weights[f"{head}.6.weight"] = block_diag(*parts(2, "weight"))
    weights[f"{head}.6.bias"] = np.concatenate(parts(2, "bias"))


def _renamed(given: Mapping[str, Array], rules: Sequence[_Rule]) -> Weights:
    backbone = backbone_weights(given, blue_first=True)
    weights = {f"encoder.backbone.{name}": value for name, value in backbone.items()}
    for name, value in given.items():
        if not name.startswith(("backbone.", "img_backbone.")):
            for pattern, replacement in (*_NECK, *rules):
                name = re.sub(pattern, replacement, name)
            # Outside the pyramid, our 1x1 convolutions are linear layers.
            is_linear = value.shape[2:] == (1, 1) and not name.startswith("encoder.")
            weights[name] = value[:, :, 0, 0] if is_linear else value
    return weights
