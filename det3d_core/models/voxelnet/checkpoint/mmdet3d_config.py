"""Translating an MMDetection3D config. It is Python source, which is parsed and never run."""

from __future__ import annotations

import ast
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from det3d_core.errors import ConfigError
from det3d_core.foreign.section import Section, labels, reading
from det3d_core.models.voxelnet.checkpoint.blueprint import SENSORS, UNKNOWN_SENSOR, Blueprint

Values = dict[str, Any]

_FLAT_REMEDY = (
    "Pass the flat config that training writes into its work folder, or a published config's name."
)
_COLUMNS = ("x", "y", "z", "intensity", "lag")
_ENCODERS = {
    "VoxelNet": ("PillarFeatureNet", "HardSimpleVFE"),
    "CenterPoint": ("PillarFeatureNet", "HardSimpleVFE"),
    "DynamicVoxelNet": ("DynamicSimpleVFE",),
    "SASSD": ("HardSimpleVFE",),
    "MVXFasterRCNN": ("HardVFE",),
}
# Each stage's blocks after the first, the stages' widths, and the width of a group.
_REGNETS = {
    "regnetx_400mf": ((0, 1, 6, 11), (32, 64, 160, 384), 16),
    "regnetx_1.6gf": ((1, 3, 9, 1), (72, 168, 408, 912), 24),
    "regnetx_3.2gf": ((1, 5, 14, 1), (96, 192, 432, 1008), 48),
}
_PLAIN_PADDINGS = [[1], [1, 1, 1], [1, 1, 1], [[0, 1, 1], 1, 1]]
_RESIDUAL_PADDINGS = [[0, 0, 1], [0, 0, 1], [0, 0, [0, 1, 1]], [0, 0]]


def parse_mmdet3d_config(text: str, source: str) -> Blueprint:
    """Translate a config that MMDetection3D dumped, to a file or into a checkpoint."""
    with reading(source):
        root = Section(_literals(text, source), source)
        model = root.section("model")
        kind = model.choice("type", *_ENCODERS)
        prefix = "pts_" if kind in ("CenterPoint", "MVXFasterRCNN") else ""
        parts = ("voxel_encoder", "middle_encoder", "backbone", "neck", "bbox_head")
        encoder, middle, backbone, neck, head = (model.section(prefix + part) for part in parts)
        for part in (encoder, middle, backbone, neck):
            part.section("norm_cfg", {"eps": 1e-3}).choice("eps", 1e-3, default=1e-5)
        encoder.choice("type", *_ENCODERS[kind])
        voxels = _voxel_layer(model, prefix, "dynamic" if kind == "DynamicVoxelNet" else "hard")
        limits, test = voxels.get("point_cloud_range"), model.section("test_cfg")
        test = test.section("pts") if prefix else test
        values = {
            "input": _input(root),
            "grid": {"range": limits, "size": voxels.get("voxel_size")},
            **_encoder(encoder, middle, voxels),
            "backbone_2d": _backbone_2d(backbone, neck),
            **(
                _center_head(head, test, limits)
                if kind == "CenterPoint"
                else _anchor_head(head, test, labels(root.get("class_names")), limits)
            ),
        }
        quirks = {
            "legacy_pillars": encoder.get("legacy", encoder.get("type") == "PillarFeatureNet"),
            "hard_vfe": encoder.get("type") == "HardVFE",
            "transposed_neck": not neck.get("use_conv_for_no_stride", False),
        }
    return Blueprint.parse({"framework": "MMDetection3D", "model": values, **quirks}, source)


def _literals(text: str, source: str) -> Values:
    """Return the top-level names that are given plain data."""
    try:
        statements = ast.parse(text).body
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ConfigError(f"{source} is not a Python config ({error}). {_FLAT_REMEDY}") from error
    values: Values = {}
    for statement in statements:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if name != "_base_":
                values[name] = None  # An error only if the importer needs it.
                with suppress(ValueError, RecursionError):
                    values[name] = _literal(value)
            case _:
                raise ConfigError(
                    f"{source}:{statement.lineno}: inherits or computes settings, and is not run. "
                    f"{_FLAT_REMEDY}"
                )
    if values.get("model") is None:
        raise ConfigError(f"{source} does not give `model` as plain data. {_FLAT_REMEDY}")
    return values


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Call(func=ast.Name(id="dict"), args=[], keywords=keywords):
            return {keyword.arg: _literal(keyword.value) for keyword in keywords}
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_literal(item) for item in items]
    return ast.literal_eval(node)


def _voxel_layer(model: Section, prefix: str, kind: str) -> Section:
    if "data_preprocessor" not in model:  # Version 1.0.
        return model.section(f"{prefix}voxel_layer")
    model.section("data_preprocessor").choice("voxel_type", kind, default="hard")
    return model.section("data_preprocessor").section("voxel_layer")


def _input(root: Section) -> Values:
    dataset = root.section("test_dataloader", {}).section("dataset", {})
    pipeline = (
        dataset.sections("pipeline") if "pipeline" in dataset else root.sections("test_pipeline")
    )
    steps = {step.get("type"): step for step in pipeline}
    sweeps = steps.get("LoadPointsFromMultiSweeps")
    loader = sweeps or steps["LoadPointsFromFile"]
    used = loader.get("use_dim", [0, 1, 2, 4] if sweeps else 3)
    columns = range(used) if isinstance(used, int) else used
    if not all(0 <= column <= (4 if sweeps else 3) for column in columns):
        raise loader.unsupported("use_dim", "x, y, z, intensity and the lag of sweeps", used)
    return SENSORS.get(dataset.get("type", root.get("dataset_type", "")), UNKNOWN_SENSOR) | {
        "features": [_COLUMNS[column] for column in columns],
        "sweeps": 1 + sweeps.get("sweeps_num", 10) if sweeps else 1,
    }


def _encoder(encoder: Section, middle: Section, voxels: Section) -> Values:
    most = voxels.get("max_voxels", 20000)
    limits = {
        "max_points": voxels.get("max_num_points"),
        "max_voxels": most if isinstance(most, int) else most[1],
    }
    kind = encoder.get("type")
    if kind == "DynamicSimpleVFE":
        limits = {"dynamic": True}
    if kind in ("PillarFeatureNet", "HardVFE"):
        encoder.choice("mode", "max", default="max")
        encoder.choice("with_distance", False, default=False)
        for key in ("with_cluster_center", "with_voxel_center"):
            encoder.choice(key, True, default=kind == "PillarFeatureNet")
        for key, default in (("voxel_size", (0.2, 0.2, 4)), ("point_cloud_range", None)):
            encoder.choice(key, voxels.get(key), default=default)
        *earlier, last = encoder.get("feat_channels", [64])
        hidden = [width if kind == "HardVFE" else width // 2 for width in earlier]
        return {"encoder": {"kind": "pillars", "channels": last, "hidden": hidden, **limits}}
    auxiliary = middle.choice("type", "SparseEncoder", "SparseEncoderSASSD") != "SparseEncoder"
    middle.choice("order", ["conv", "norm", "act"], default=["conv", "norm", "act"])
    residual = middle.get("block_type", "conv_module") == "basicblock"
    paddings = _RESIDUAL_PADDINGS if residual else _PLAIN_PADDINGS
    middle.choice("encoder_paddings", paddings, default=_PLAIN_PADDINGS)
    stages = middle.get("encoder_channels", [[16], [32], [64], [64]])
    return {
        "encoder": {"kind": "mean_voxels", **limits},
        "backbone_3d": {
            "channels": [stage[0] for stage in stages],
            "out_channels": middle.get("output_channels", 128),
            "residual": residual,
            "auxiliary": auxiliary,
        },
    }


def _backbone_2d(backbone: Section, neck: Section) -> Values:
    if backbone.choice("type", "SECOND", "NoStemRegNet") == "SECOND":
        keys = {"layers": "layer_nums", "strides": "layer_strides", "channels": "out_channels"}
        blocks, group_width = {ours: backbone.get(theirs) for ours, theirs in keys.items()}, None
        if neck.choice("type", "SECONDFPN", "mmdet.FPN") == "SECONDFPN":
            scales, channels = neck.get("upsample_strides"), neck.get("out_channels")
            return blocks | {"neck_scales": scales, "neck_channels": channels}
    else:
        neck.choice("type", "mmdet.FPN")
        backbone.choice("style", "pytorch", default="pytorch")
        layers, channels, group_width = _REGNETS[backbone.choice("arch", *_REGNETS)]
        blocks = {"layers": layers, "strides": backbone.get("strides"), "channels": channels}
    levels = neck.get("num_outs")
    neck.choice("in_channels", blocks["channels"][-levels:])
    neck.choice("start_level", 0, default=0)
    neck.section("act_cfg").choice("type", "ReLU")
    pyramid = {"levels": levels, "channels": neck.get("out_channels"), "group_width": group_width}
    return blocks | {"pyramid": pyramid}


def _anchor_head(head: Section, test: Section, classes: list[str], grid: Sequence[float]) -> Values:
    head.choice("type", "Anchor3DHead", "FreeAnchor3DHead")
    head.choice("num_classes", len(classes))
    test.choice("use_rotate_nms", True)
    generator = head.section("anchor_generator")
    kind = generator.choice("type", "Anchor3DRangeGenerator", "AlignedAnchor3DRangeGenerator")
    generator.choice("align_corner", False, default=False)
    sizes, scales, ranges = (
        generator.get("sizes"),
        generator.get("scales", [1]),
        generator.get("ranges"),
    )
    bottoms, area = [limits[2] for limits in ranges], [*ranges[0][:2], *ranges[0][3:5]]
    generator.choice("ranges", [[*area[:2], z, *area[2:], z] for z in bottoms])
    free = len(sizes) != len(classes) or len(scales) > 1 or head.get("type") == "FreeAnchor3DHead"
    names = [f"anchor_{number}" for number in range(len(sizes))] if free else classes
    shapes = zip(names, sizes, bottoms * len(sizes) if len(bottoms) == 1 else bottoms, strict=True)
    offset = head.get("dir_offset", -math.pi / 2) - math.pi * head.get("dir_limit_offset", 0)
    return {
        "classes": classes,
        "head": {
            "kind": "anchor",
            "anchors": {name: {"size": size, "bottom": bottom} for name, size, bottom in shapes},
            "rotations": generator.get("rotations", [0, 1.5707963]),
            "placement": "centers" if kind.startswith("Aligned") else "ends",
            "velocity": head.section("bbox_coder").choice("code_size", 7, 9, default=7) == 9,
            "direction_offset": offset,
            "free": free,
            "scales": scales,
            "area": None if area == [*grid[:2], *grid[3:5]] else area,
        },
        "selection": {
            "min_score": test.get("score_thr", 0),
            "max_cells": test.get("nms_pre"),
            "best_class_only": False,
            "per_class": True,
            "max_candidates": test.get("nms_pre") * len(scales),
            "max_iou": test.get("nms_thr"),
            "max_kept": test.get("max_num"),
            "max_boxes": test.get("max_num"),
        },
    }


def _center_head(head: Section, test: Section, grid: Sequence[float]) -> Values:
    head.choice("type", "CenterHead")
    head.choice("norm_bbox", True, default=True)
    branches, deformable_groups = head.section("separate_head"), None
    if branches.choice("type", "SeparateHead", "DCNSeparateHead") == "DCNSeparateHead":
        deformable = branches.section("dcn_config")
        deformable.choice("type", "DCN")
        deformable_groups = deformable.get("groups", 1)
    head.section("norm_cfg", {}).choice("eps", 1e-5, default=1e-5)
    groups = [labels(task.get("class_names")) for task in head.sections("tasks")]
    coder = head.section("bbox_coder")
    coder.choice("pc_range", grid[:2], grid)
    selection = {
        "min_score": coder.get("score_threshold", 0),
        "best_class_only": False,
        "max_candidates": coder.get("max_num", 100),
        "center_range": coder.get("post_center_range"),
        "max_kept": test.get("post_max_size"),
        "max_boxes": test.get("post_max_size") * len(groups),
    }
    if test.choice("nms_type", "circle", "rotate") == "circle":
        # Despite its name, the setting is compared with a squared distance.
        selection |= {"radii": list(map(math.sqrt, test.get("min_radius"))), "max_iou": None}
    else:
        selection["min_score"] = max(selection["min_score"], test.get("score_threshold"))
        selection["max_candidates"] = min(selection["max_candidates"], test.get("pre_max_size"))
        selection["max_iou"] = test.get("nms_thr")
    return {
        "classes": [name for group in groups for name in group],
        "head": {
            "kind": "center",
            "groups": groups,
            "channels": head.get("share_conv_channel", 64),
            "velocity": "vel" in head.section("common_heads"),
            "deformable_groups": deformable_groups,
        },
        "selection": selection,
    }
