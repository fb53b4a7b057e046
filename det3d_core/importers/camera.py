"""Importing MMDetection3D's FCOS3D and PETR, and the PETR project's PETR and PETRv2."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from det3d_core.arrays import Array
from det3d_core.config import read_yaml
from det3d_core.errors import ConfigError, ModelError
from det3d_core.importers.camera_weights import fcos3d_weights, petr_weights
from det3d_core.importers.conventions import Convention
from det3d_core.importers.imported import ImportedModel
from det3d_core.importers.section import labels
from det3d_core.importers.torch_file import TorchFile
from det3d_core.models.camera.config import Fcos3dConfig, PetrConfig
from det3d_core.models.camera.stages import build_network
from det3d_core.models.weights import load_weights, weights_of
from det3d_core.recipes import FOLDER

_SUPPORTED = (
    "Supported are FCOS3D on a Caffe-style ResNet-50 or 101, and PETR and PETRv2 on VoVNet-99, "
    "with the published layers."
)
_IMAGE_SIZE = re.compile(r"final_dim\W+(\d+),\s*(\d+)")


def is_camera_checkpoint(weights: Mapping[str, Array]) -> bool:
    """Tell whether a detector's weights are for images."""
    return any(name.startswith(("img_backbone.", "backbone.layer1.")) for name in weights)


def import_camera_checkpoint(
    file: TorchFile, path: Path, convention: Convention | None, changes: Mapping[str, Any]
) -> ImportedModel:
    """Convert every weight. What weights cannot tell is as published, unless `changes` set it."""
    meta = file.contents.get("meta")
    meta = meta if isinstance(meta, dict) else {}
    stored = str(meta.get("cfg", meta.get("config", "")))
    config: Fcos3dConfig | PetrConfig
    try:
        if "bbox_head.conv_centerness.weight" in file.weights:
            if re.search(r"style\W+pytorch", stored):
                raise ValueError("its ResNet has the PyTorch style")
            recipe, framework = "fcos3d", "MMDetection3D"
            config = _fcos3d_config(file.weights, meta).updated(changes)
            weights = fcos3d_weights(file.weights)
        else:
            temporal = "pts_bbox_head.fpe.conv_reduce.weight" in file.weights
            recipe = "petrv2" if temporal else "petr"
            config = _petr_config(recipe, file.weights, meta, stored).updated(changes)
            convention = convention or (Convention.OLD if temporal else _convention(meta, path))
            framework = "the PETR project" if convention is Convention.OLD else "MMDetection3D"
            weights = petr_weights(file.weights, config, convention)
    except (LookupError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ModelError(f"{path} is another camera network: {cause}. {_SUPPORTED}") from error
    network = build_network(config)
    load_weights(network, weights, f"{path}, read as {recipe}")
    return ImportedModel(config, framework, recipe, [path], weights=weights_of(network))


def _published(recipe: str) -> Any:
    return read_yaml(FOLDER / f"{recipe}.yaml")["model"]


def _fcos3d_config(weights: Mapping[str, Array], meta: Mapping[str, Any]) -> Fcos3dConfig:
    config = Fcos3dConfig.parse(_published("fcos3d"))
    stages = [n for n in range(1, 5) if f"backbone.layer{n}.0.conv2.conv_offset.bias" in weights]
    deep = "backbone.layer3.22.conv1.weight" in weights
    return config.updated(
        {
            "classes": _classes(meta, len(weights["bbox_head.conv_cls.bias"]), config.classes),
            "encoder.backbone": "resnet101" if deep else "resnet50",
            "encoder.deformable": stages,
            "head.deformable": "bbox_head.cls_convs.1.conv.conv_offset.bias" in weights,
        }
    )


def _petr_config(
    recipe: str, weights: Mapping[str, Array], meta: Mapping[str, Any], stored: str
) -> PetrConfig:
    if not any(name.startswith("img_backbone.stem.") for name in weights):
        raise ValueError("its backbone is no VoVNet")
    config = PetrConfig.parse(_published(recipe))
    count = len(weights["pts_bbox_head.cls_branches.0.6.bias"])
    changes: dict[str, Any] = {
        "classes": _classes(meta, count, config.classes),
        "queries": len(weights["pts_bbox_head.reference_points.weight"]),
    }
    if size := _IMAGE_SIZE.search(stored):
        changes["input.size"] = int(size[2]), int(size[1])
    return config.updated(changes)


def _classes(meta: Mapping[str, Any], count: int, published: tuple[str, ...]) -> list[str]:
    dataset = meta.get("dataset_meta")
    stored = dataset.get("classes") if isinstance(dataset, dict) else meta.get("CLASSES")
    if isinstance(stored, list | tuple) and len(stored) == count:
        return list(labels([str(name) for name in stored]))
    return list(published) if count == len(published) else [f"class_{n}" for n in range(count)]


def _convention(meta: Mapping[str, Any], path: Path) -> Convention:
    """The two PETRs have the same weights' names, and length and width the other way round."""
    if str(meta.get("mmdet3d_version")).startswith("0."):
        return Convention.OLD
    if "dataset_meta" in meta or "mmengine_version" in meta:
        return Convention.NEW
    raise ConfigError(
        f"{path} does not say which PETR wrote it. Pass --convention new for MMDetection3D's, or "
        "--convention old for the PETR project's."
    )
