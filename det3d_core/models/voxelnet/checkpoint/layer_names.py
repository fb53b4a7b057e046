"""What OpenPCDet and MMDetection3D call each of our layers."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from det3d_core.models.voxelnet.checkpoint.blueprint import Blueprint
from det3d_core.models.voxelnet.config import MeanVoxelsConfig, VoxelNetConfig
from det3d_core.nn.bev.config import PillarsConfig
from det3d_core.nn.bev.head_config import AnchorHeadConfig, CenterHeadConfig

_TORCH_EPS = 1e-5
_BRANCHES = ("scores", "offset", "z", "size", "heading", "velocity")
_OPENPCDET_CENTER = ("hm", "center", "center_z", "dim", "rot", "vel")
_MMDET3D_CENTER = ("heatmap", "reg", "height", "dim", "rot", "vel")
_MMDET3D_ADAPTERS = {"adapt_scores": "cls", "adapt_boxes": "reg"}
_OPENPCDET_MULTI = (
    "conv_cls",
    *(f"conv_box.conv_{name}" for name in ("reg", "height", "size", "angle", "velo")),
)


class Layer(NamedTuple):
    """Our convolution or linear layer, and the names of theirs and of the BatchNorm after it.

    Attributes:
        bias_group: Layers that may have a bias before their BatchNorm, either all or none of them.
    """

    ours: str
    theirs: str
    norm: str | None = None
    eps: float = 1e-3
    bias_group: str | None = None


def layers_of(blueprint: Blueprint) -> list[Layer]:
    """Return every layer with weights, in the order that they run."""
    if blueprint.framework == "OpenPCDet":
        return list(_openpcdet(blueprint.model))
    return list(_mmdet3d(blueprint.model, blueprint.hard_vfe))


def _openpcdet(config: VoxelNetConfig) -> Iterator[Layer]:
    if config.backbone_3d is None:
        yield from _pillars(config, "vfe.pfn_layers")
    else:
        stages = [f"backbone_3d.conv{stage}" for stage in (1, 2, 3, 4)]
        yield from _sparse(config, "backbone_3d", stages, downs_end_stages=False)
    # Each block starts with a padding layer.
    yield from _backbone_2d(config, "backbone_2d.blocks", "backbone_2d.deblocks", first=1)
    if isinstance(config.head, AnchorHeadConfig):
        yield from _anchor_head("dense_head", "conv_box")
    elif isinstance(config.head, CenterHeadConfig):
        yield _pair("head.shared", "dense_head.shared_conv", 0, _TORCH_EPS, "head")
        for ours, name in _branches(config, "dense_head.heads_list", _OPENPCDET_CENTER):
            yield _pair(f"{ours}.hidden", f"{name}.0", 0, _TORCH_EPS, "head")
            yield Layer(f"{ours}.output", f"{name}.1")
    else:
        yield _pair("head.shared", "dense_head.shared_conv")
        for ours, name in _branches(config, "dense_head.rpn_heads", _OPENPCDET_MULTI):
            yield _pair(f"{ours}.hidden", name, 0, _TORCH_EPS)
            yield Layer(f"{ours}.output", f"{name}.3")


def _mmdet3d(config: VoxelNetConfig, hard_vfe: bool) -> Iterator[Layer]:
    prefix = "" if isinstance(config.head, AnchorHeadConfig) and not hard_vfe else "pts_"
    if config.backbone_3d is None:
        yield from _pillars(config, f"{prefix}voxel_encoder.{'vfe' if hard_vfe else 'pfn'}_layers")
    else:
        root = f"{prefix}middle_encoder"
        stages = [f"{root}.encoder_layers.encoder_layer{stage}" for stage in (1, 2, 3, 4)]
        yield from _sparse(config, root, stages, downs_end_stages=config.backbone_3d.residual)
        if config.backbone_3d.auxiliary:
            for ours, theirs in (("hidden", "fc"), ("scores", "cls"), ("offsets", "reg")):
                yield Layer(f"auxiliary.{ours}", f"{root}.point_{theirs}")
    pyramid = config.backbone_2d.pyramid
    if pyramid and pyramid.group_width:
        yield from _regnet(config, f"{prefix}backbone")
    else:
        yield from _backbone_2d(
            config, f"{prefix}backbone.blocks", f"{prefix}neck.deblocks", first=0
        )
    for level in range(pyramid.levels if pyramid else 0):
        for ours, theirs in (("laterals", "lateral_convs"), ("outputs", "fpn_convs")):
            name = f"{prefix}neck.{theirs}.{level}"
            yield Layer(f"backbone_2d.{ours}.{level}.conv", f"{name}.conv", f"{name}.bn")
    if isinstance(config.head, AnchorHeadConfig):
        yield from _anchor_head(f"{prefix}bbox_head", "conv_reg")
    else:
        yield from _mmdet3d_center_head(config)


def _mmdet3d_center_head(config: VoxelNetConfig) -> Iterator[Layer]:
    tasks = "pts_bbox_head.task_heads"
    names: tuple[str, ...] = _MMDET3D_CENTER
    if isinstance(config.head, CenterHeadConfig) and config.head.deformable_groups:
        names = ("cls_head", *(f"task_head.{name}" for name in names[1:]))
        for group, (adapter, part) in product(range(len(config.groups)), _MMDET3D_ADAPTERS.items()):
            ours, theirs = f"head.groups.{group}.{adapter}", f"{tasks}.{group}.feature_adapt_{part}"
            yield from (Layer(ours, theirs), Layer(f"{ours}.offsets", f"{theirs}.conv_offset"))
    shared = "pts_bbox_head.shared_conv"
    yield Layer("head.shared.conv", f"{shared}.conv", f"{shared}.bn", _TORCH_EPS)
    for ours, name in _branches(config, tasks, names):
        yield Layer(f"{ours}.hidden.conv", f"{name}.0.conv", f"{name}.0.bn", _TORCH_EPS)
        yield Layer(f"{ours}.output", f"{name}.1")


def _pair(
    ours: str, sequence: str, index: int = 0, eps: float = 1e-3, bias_group: str | None = None
) -> Layer:
    """A convolution and its BatchNorm that are neighbours in an `nn.Sequential`."""
    return Layer(f"{ours}.conv", f"{sequence}.{index}", f"{sequence}.{index + 1}", eps, bias_group)


def _pillars(config: VoxelNetConfig, root: str) -> Iterator[Layer]:
    assert not isinstance(config.encoder, MeanVoxelsConfig)
    names = [f"encoder.layers.{index}" for index in range(len(config.encoder.layers))]
    if isinstance(config.encoder, PillarsConfig) and not config.encoder.hidden:
        names = ["encoder"]
    for index, ours in enumerate(names):
        yield Layer(f"{ours}.linear", f"{root}.{index}.linear", f"{root}.{index}.norm")


def _sparse(
    config: VoxelNetConfig, root: str, stages: list[str], downs_end_stages: bool
) -> Iterator[Layer]:
    assert config.backbone_3d is not None
    residual = config.backbone_3d.residual
    yield _pair("backbone_3d.stem", f"{root}.conv_input")
    for stage, name in enumerate(stages):
        ours, downs = f"backbone_3d.stages.{stage}", min(stage, 1)
        if downs:
            yield _pair(f"{ours}.0", f"{stages[stage - 1]}.2" if downs_end_stages else f"{name}.0")
        for block in range(2 if residual or downs else 1):
            theirs = f"{name}.{block if downs_end_stages else block + downs}"
            if residual:
                yield from _residual_block(f"{ours}.{block + downs}", theirs)
            else:
                yield _pair(f"{ours}.{block + downs}", theirs)
    yield _pair("backbone_3d.out", f"{root}.conv_out")


def _residual_block(ours: str, theirs: str) -> Iterator[Layer]:
    for number, half in ((1, "first"), (2, "second")):
        names = (f"{ours}.{half}.conv", f"{theirs}.conv{number}", f"{theirs}.bn{number}")
        yield Layer(*names, bias_group="residual")


def _backbone_2d(config: VoxelNetConfig, blocks: str, necks: str, first: int) -> Iterator[Layer]:
    for block, further in enumerate(config.backbone_2d.layers):
        for layer in range(further + 1):
            ours = f"backbone_2d.blocks.{block}.{layer}"
            yield _pair(ours, f"{blocks}.{block}", first + 3 * layer)
        if config.backbone_2d.pyramid is None:
            yield _pair(f"backbone_2d.necks.{block}", f"{necks}.{block}")


def _regnet(config: VoxelNetConfig, root: str) -> Iterator[Layer]:
    backbone = config.backbone_2d
    inputs = config.encoder.channels if isinstance(config.encoder, PillarsConfig) else None
    for stage, (further, width) in enumerate(zip(backbone.layers, backbone.channels, strict=True)):
        for block in range(further + 1):
            ours, theirs = f"backbone_2d.blocks.{stage}.{block}", f"{root}.layer{stage + 1}.{block}"
            for number, part in enumerate(("first", "grouped", "last"), 1):
                yield Layer(f"{ours}.{part}.conv", f"{theirs}.conv{number}", f"{theirs}.bn{number}")
            if block == 0 and (backbone.strides[stage], inputs) != (1, width):
                yield _pair(f"{ours}.skip", f"{theirs}.downsample")
        inputs = width


def _anchor_head(root: str, boxes: str) -> Iterator[Layer]:
    for ours, theirs in (("scores", "conv_cls"), ("boxes", boxes), ("directions", "conv_dir_cls")):
        yield Layer(f"head.{ours}", f"{root}.{theirs}")


def _branches(
    config: VoxelNetConfig, root: str, names: tuple[str, ...]
) -> Iterator[tuple[str, str]]:
    for group in range(len(config.groups)):
        for ours, theirs in zip(_BRANCHES, names, strict=True):
            if config.head.velocity or ours != "velocity":
                yield f"head.groups.{group}.{ours}", f"{root}.{group}.{theirs}"
