"""Translating an OpenPCDet model YAML."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from det3d_core.config import read_yaml
from det3d_core.errors import ConfigError
from det3d_core.foreign.section import Section, labels, reading
from det3d_core.models.voxelnet.checkpoint.blueprint import SENSORS, UNKNOWN_SENSOR, Blueprint

Values = dict[str, Any]

_FEATURES = {"x": "x", "y": "y", "z": "z", "intensity": "intensity", "timestamp": "lag"}
_CENTER_BRANCHES = ["center", "center_z", "dim", "rot"]
_MULTI_BRANCHES = ["reg:2", "height:1", "size:3", "angle:2"]


def read_openpcdet_config(path: Path) -> Blueprint:
    """Read a model's YAML, and the data set YAML that it names, from an OpenPCDet checkout."""
    with reading(str(path)):
        root = Section(read_yaml(path), str(path))
        data, model = _data_config(root.section("DATA_CONFIG"), path), root.section("MODEL")
        model.choice("NAME", "PointPillar", "SECONDNet", "CenterPoint")
        steps = {step.get("NAME"): step for step in data.sections("DATA_PROCESSOR")}
        voxels = steps.get("transform_points_to_voxels_placeholder")
        voxels = voxels or steps["transform_points_to_voxels"]
        classes = labels(root.get("CLASS_NAMES"))
        values = {
            "classes": classes,
            "input": _input(data),
            "grid": {"range": data.get("POINT_CLOUD_RANGE"), "size": voxels.get("VOXEL_SIZE")},
            **_encoder(model, voxels),
            "backbone_2d": _backbone_2d(model.section("BACKBONE_2D")),
            **_head(model, classes),
        }
    return Blueprint.parse({"framework": "OpenPCDet", "model": values}, str(path))


def _data_config(data: Section, path: Path) -> Section:
    if "_BASE_CONFIG_" not in data:
        return data
    # OpenPCDet resolves the name from its tools folder, which lies above the model's file.
    name = Path(data.get("_BASE_CONFIG_"))
    places = [*(folder / name for folder in path.resolve().parents), path.with_name(name.name)]
    base = next((place for place in places if place.is_file()), None)
    if base is None:
        raise ConfigError(f"{path} builds on {name}, which is not found. Put that file beside it.")
    return Section(_merged(read_yaml(base), data.values), data.source, "DATA_CONFIG.")


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: _merged(base.get(key), value) for key, value in changes.items()}}


def _input(data: Section) -> Values:
    encoding = data.section("POINT_FEATURE_ENCODING")
    names = encoding.get("used_feature_list")
    if not set(names) <= set(_FEATURES):
        raise encoding.unsupported("used_feature_list", ", ".join(_FEATURES), names)
    return SENSORS.get(data.get("DATASET"), UNKNOWN_SENSOR) | {
        "features": [_FEATURES[name] for name in names],
        "sweeps": data.get("MAX_SWEEPS", 1),
    }


def _encoder(model: Section, voxels: Section) -> Values:
    encoder = model.section("VFE")
    name = encoder.choice("NAME", "PillarVFE", "DynPillarVFE", "MeanVFE")
    if name != "MeanVFE":
        encoder.choice("USE_ABSLOTE_XYZ", True)
        encoder.choice("WITH_DISTANCE", False)
    if name == "DynPillarVFE":
        *earlier, last = encoder.get("NUM_FILTERS")
        layers = [*(width // 2 for width in earlier), last]
        return {"encoder": {"kind": "dynamic_pillars", "layers": layers, "bound_z": False}}
    limits = {
        "max_points": voxels.get("MAX_POINTS_PER_VOXEL"),
        "max_voxels": voxels.section("MAX_NUMBER_OF_VOXELS").get("test"),
    }
    if name == "PillarVFE":
        *earlier, last = encoder.get("NUM_FILTERS")
        hidden = [width // 2 for width in earlier]
        return {"encoder": {"kind": "pillars", "channels": last, "hidden": hidden, **limits}}
    kind = model.section("BACKBONE_3D").choice("NAME", "VoxelBackBone8x", "VoxelResBackBone8x")
    residual = kind == "VoxelResBackBone8x"
    return {
        "encoder": {"kind": "mean_voxels", **limits},
        "backbone_3d": {"channels": (16, 32, 64, 128 if residual else 64), "residual": residual},
    }


def _backbone_2d(backbone: Section) -> Values:
    backbone.choice("NAME", "BaseBEVBackbone")
    backbone.choice("USE_CONV_FOR_NO_STRIDE", False, default=False)
    return {
        "layers": backbone.get("LAYER_NUMS"),
        "strides": backbone.get("LAYER_STRIDES"),
        "channels": backbone.get("NUM_FILTERS"),
        "neck_scales": backbone.get("UPSAMPLE_STRIDES"),
        "neck_channels": backbone.get("NUM_UPSAMPLE_FILTERS"),
    }


def _head(model: Section, classes: list[str]) -> Values:
    head = model.section("DENSE_HEAD")
    name = head.choice("NAME", "AnchorHeadSingle", "AnchorHeadMulti", "CenterHead")
    head.choice("CLASS_AGNOSTIC", False, default=False)
    if name == "CenterHead":
        return _center_head(head)
    after = model.section("POST_PROCESSING")
    selection = _selection(after)
    if after.section("NMS_CONFIG").get("MULTI_CLASSES_NMS"):
        most = selection["max_kept"] * len(classes)
        selection |= {"per_class": True, "best_class_only": False, "max_boxes": most}
    if name == "AnchorHeadMulti":
        after.section("NMS_CONFIG").choice("MULTI_CLASSES_NMS", True)
        return {"head": _multi_head(head), "selection": selection}
    head.choice("USE_DIRECTION_CLASSIFIER", True)
    offset = head.get("DIR_OFFSET") - math.pi * head.get("DIR_LIMIT_OFFSET")
    values = {"kind": "anchor", "direction_offset": offset, **_anchors(head, classes, False)}
    return {"head": values, "selection": selection}


def _multi_head(head: Section) -> Values:
    head.choice("SEPARATE_MULTIHEAD", True)
    head.choice("USE_DIRECTION_CLASSIFIER", False, default=False)
    branches = head.section("SEPARATE_REG_CONFIG")
    branches.choice("REG_LIST", _MULTI_BRANCHES, [*_MULTI_BRANCHES, "velo:2"])
    groups = [labels(group.get("HEAD_CLS_NAME")) for group in head.sections("RPN_HEAD_CFGS")]
    return {
        "kind": "multi_anchor",
        "groups": groups,
        "channels": head.get("SHARED_CONV_NUM_FILTER"),
        **_anchors(head, [name for group in groups for name in group], True),
    }


def _anchors(head: Section, classes: list[str], sine_and_cosine: bool) -> Values:
    assigner = head.section("TARGET_ASSIGNER_CONFIG")
    assigner.choice("BOX_CODER", "ResidualCoder")
    coder = assigner.section("BOX_CODER_CONFIG", {})
    coder.choice("encode_angle_by_sincos", sine_and_cosine, default=False)
    entries = head.sections("ANCHOR_GENERATOR_CONFIG")
    names = labels(entry.get("class_name") for entry in entries)
    if names != classes:
        raise head.unsupported("ANCHOR_GENERATOR_CONFIG", f"the order {classes}", names)
    rotations, centered = entries[0].get("anchor_rotations"), entries[0].get("align_center", False)
    anchors = {}
    for name, entry in zip(names, entries, strict=True):
        sizes, bottoms = entry.get("anchor_sizes"), entry.get("anchor_bottom_heights")
        entry.choice("anchor_sizes", sizes[:1])
        entry.choice("anchor_bottom_heights", bottoms[:1])
        entry.choice("anchor_rotations", rotations)
        entry.choice("align_center", centered, default=False)
        anchors[name] = {
            "size": sizes[0],
            "bottom": bottoms[0],
            "matched": entry.get("matched_threshold"),
            "unmatched": entry.get("unmatched_threshold"),
        }
    return {
        "anchors": anchors,
        "rotations": rotations,
        "placement": "centers" if centered else "ends",
        "velocity": coder.choice("code_size", 7, 9, default=7) == 9,
    }


def _center_head(head: Section) -> Values:
    branches = head.section("SEPARATE_HEAD_CFG")
    order = branches.choice("HEAD_ORDER", _CENTER_BRANCHES, [*_CENTER_BRANCHES, "vel"])
    head.choice("BN_EPS", 1e-5, default=1e-5)
    groups = [labels(group) for group in head.get("CLASS_NAMES_EACH_HEAD")]
    after = head.section("POST_PROCESSING")
    selection = _selection(after)
    return {
        "head": {
            "kind": "center",
            "groups": groups,
            "channels": head.get("SHARED_CONV_CHANNEL"),
            "velocity": "vel" in order,
        },
        "selection": selection
        | {
            "best_class_only": False,
            "max_candidates": min(after.get("MAX_OBJ_PER_SAMPLE"), selection["max_candidates"]),
            "center_range": after.get("POST_CENTER_LIMIT_RANGE"),
            "max_boxes": selection["max_kept"] * len(groups),
        },
    }


def _selection(after: Section) -> Values:
    suppression = after.section("NMS_CONFIG")
    suppression.choice("NMS_TYPE", "nms_gpu")
    return {
        "min_score": after.get("SCORE_THRESH"),
        "max_candidates": suppression.get("NMS_PRE_MAXSIZE"),
        "max_iou": suppression.get("NMS_THRESH"),
        "max_kept": suppression.get("NMS_POST_MAXSIZE"),
        "max_boxes": suppression.get("NMS_POST_MAXSIZE"),
    }
