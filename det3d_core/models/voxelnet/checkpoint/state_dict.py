"""Importing an OpenPCDet or MMDetection3D checkpoint."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from det3d_core.config import suggest
from det3d_core.errors import ConfigError, ModelError
from det3d_core.foreign.conventions import Convention
from det3d_core.foreign.imported import ForeignModel, ImportedModel
from det3d_core.foreign.section import labels
from det3d_core.foreign.torch_file import TorchFile
from det3d_core.models.voxelnet.checkpoint.blueprint import Blueprint, Framework, published
from det3d_core.models.voxelnet.checkpoint.conversion import Conversion
from det3d_core.models.voxelnet.checkpoint.mmdet3d_config import parse_mmdet3d_config
from det3d_core.models.voxelnet.checkpoint.openpcdet_config import read_openpcdet_config
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.nn.bev.head_config import CenterHeadConfig, free_anchors
from det3d_core.text import read_text

logger = logging.getLogger(__name__)

_SHOWN_PROBLEMS = 4
_HEADS: dict[str, Framework] = {
    "dense_head": "OpenPCDet",
    "bbox_head": "MMDetection3D",
    "pts_bbox_head": "MMDetection3D",
}


def convert(foreign: ForeignModel) -> ImportedModel | None:
    """Convert every weight, or raise an error that names those that do not fit.

    Without a config from the user, it is the one inside the checkpoint, or else the published one
    that the weights fit.
    """
    framework = next(
        (_HEADS[root] for root in _HEADS if foreign.has_weights_under(f"{root}.")), None
    )
    if framework is None or foreign.has_weights_under("img_backbone.", "backbone.layer1."):
        return None
    file, path, meta = foreign.checkpoint, foreign.files[0], foreign.meta
    config, convention = next(iter(foreign.configs), None), foreign.convention
    if framework == "OpenPCDet" and convention is Convention.OLD:
        raise ConfigError(f"{path} is from OpenPCDet, which has one convention. Drop --convention.")
    if framework == "MMDetection3D" and convention is None:
        _refuse_signs_of_age(file, meta, path)
    convention = convention or Convention.NEW
    candidates = _candidates(framework, config, meta, path)
    name = _choose(candidates, file, path)
    model = _with_stored_classes(candidates[name].model, meta).updated(foreign.changes)
    conversion = Conversion(
        file.weights, candidates[name].model_copy(update={"model": model}), convention
    )
    if conversion.problems:
        raise _misfit(path, name, conversion.problems)
    if convention is Convention.OLD and not isinstance(model.head, CenterHeadConfig):
        raise ModelError(
            f"{path}: anchor heads of MMDetection3D 0.x cannot be imported. "
            "Use the checkpoint from its v1.0.0_models or v1.1.0_models folder."
        )
    if len(candidates) > 1:
        logger.warning(
            "The checkpoint holds no config, so %s's %s is assumed. "
            "If you trained it with other classes, range, voxels or anchors, pass --config FILE.",
            framework,
            name,
        )
    return ImportedModel(
        "voxelnet",
        model.classes,
        model,
        model.input.summary(),
        framework,
        name,
        [path],
        weights=conversion.weights,
    )


def _refuse_signs_of_age(file: TorchFile, meta: Mapping[str, Any], path: Path) -> None:
    signs = []
    if str(meta.get("mmdet3d_version")).startswith("0."):
        signs.append(f"it was saved by version {meta['mmdet3d_version']}")
    if date := re.search(r"_(202[01])\d{4}_\d{6}", path.name):
        signs.append(f"its name is dated {date[1]}")
    for prefix, width in (("", 9), ("pts_", 10)):
        name = f"{prefix}voxel_encoder.pfn_layers.0.linear.weight"
        if name in file.weights and file.weights[name].shape[-1:] == (width,):
            signs.append(f"{name} has {width} columns")
    if signs:
        raise ModelError(
            f"{path} looks like MMDetection3D before 1.0 ({'; '.join(signs)}), whose boxes are "
            "turned by 90 degrees. Pass --convention old if it is, or --convention new if not."
        )


def _candidates(
    framework: Framework, config: str | None, meta: Mapping[str, Any], path: Path
) -> dict[str, Blueprint]:
    if config is not None and Path(config).is_file():
        if framework == "OpenPCDet":
            return {Path(config).name: read_openpcdet_config(Path(config))}
        return {Path(config).name: parse_mmdet3d_config(read_text(Path(config)), config)}
    known = published(framework)
    if config is not None:
        if config not in known:
            raise ConfigError(
                f"--config {config} is no file, and no published config of {framework}. "
                f"{suggest(config, known)}"
            )
        return {config: known[config]}
    stored = meta.get("cfg", meta.get("config"))
    if framework == "MMDetection3D" and isinstance(stored, str):
        return {"the stored config": parse_mmdet3d_config(stored, f"the config in {path}")}
    return known


def _with_stored_classes(model: VoxelNetConfig, meta: Mapping[str, Any]) -> VoxelNetConfig:
    """MMDetection3D names its outputs by position, from the data set that it was trained on."""
    dataset = meta.get("dataset_meta")
    dataset = dataset if isinstance(dataset, dict) else {}
    stored: Any = dataset.get("classes", dataset.get("CLASSES", meta.get("CLASSES")))
    names = isinstance(stored, list | tuple) and all(isinstance(name, str) for name in stored)
    if not names or len(stored) != len(model.classes):
        return model
    renamed = dict(zip(model.classes, labels(stored), strict=True))
    head = model.head.model_dump()
    if isinstance(model.head, CenterHeadConfig):
        head["groups"] = [[renamed[name] for name in group] for group in model.groups]
    elif not free_anchors(model.head):
        head["anchors"] = {renamed[name]: head["anchors"][name] for name in model.classes}
    return model.updated({"classes": list(renamed.values()), "head": head})


def _choose(candidates: Mapping[str, Blueprint], file: TorchFile, path: Path) -> str:
    if len(candidates) == 1:
        return next(iter(candidates))
    problems = {
        name: Conversion(file.weights, blueprint, Convention.NEW).problems
        for name, blueprint in candidates.items()
    }
    fitting = [name for name in candidates if not problems[name]]
    if not fitting:
        nearest = min(problems, key=lambda name: len(problems[name]))
        raise _misfit(path, f"{nearest}, the nearest published config", problems[nearest])
    hinted = [
        name for name in fitting if any(hint in path.name for hint in candidates[name].file_hints)
    ]
    if len(hinted or fitting) > 1:
        raise ConfigError(
            f"{path} fits several configs, which differ in their voxels. Pass "
            f"{' or '.join(f'--config {name}' for name in fitting)}, or your own config's file."
        )
    return (hinted or fitting)[0]


def _misfit(path: Path, config: str, problems: list[str]) -> ModelError:
    shown, rest = problems[:_SHOWN_PROBLEMS], problems[_SHOWN_PROBLEMS:]
    return ModelError(
        f"{path} does not fit {config}: {'; '.join(shown)}"
        + (f"; and {len(rest)} more" if rest else "")
        + ". Pass the config that it was trained with as --config FILE, or get the file again."
    )
