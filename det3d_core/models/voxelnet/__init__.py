"""PointPillars, SECOND, CenterPoint and other descendants of VoxelNet: one network with slots."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from det3d_core.errors import ModelError
from det3d_core.models.architecture import Architecture, Quantization, Training
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inference import VoxelNetDetector, VoxelNetSettings, canvases, flops
from det3d_core.runtime.model import Export

if TYPE_CHECKING:
    from det3d_core.foreign.imported import ForeignModel, ImportedModel
    from det3d_core.runtime.saved_model import SavedModel


def _training() -> Training:
    from det3d_core.models.voxelnet.training.recipe import VoxelNetRecipe
    from det3d_core.models.voxelnet.training.task import VoxelNetTask

    return Training(VoxelNetRecipe, VoxelNetTask)


def _export(saved: SavedModel) -> Export:
    if saved.config(VoxelNetConfig).backbone_3d is not None:
        raise ModelError(
            "ONNX has no sparse convolution, so only pillar models can be exported. "
            f"Run this one as it is, with --model {saved.folder}."
        )
    from det3d_core.models.voxelnet.export import export

    return export(saved)


def _checkpoint(foreign: ForeignModel) -> ImportedModel | None:
    if foreign.is_onnx:
        from det3d_core.models.voxelnet.checkpoint.autoware import import_autoware

        configs = list(map(Path, foreign.configs))
        return import_autoware(foreign.files, configs, foreign.convention, foreign.changes)
    from det3d_core.models.voxelnet.checkpoint.state_dict import convert

    return convert(foreign)


ARCHITECTURE = Architecture(
    name="voxelnet",
    title="PointPillars, SECOND, CenterPoint, SA-SSD, FreeAnchor",
    inputs=("points",),
    output="boxes",
    config=VoxelNetConfig,
    settings=VoxelNetSettings,
    open=VoxelNetDetector.open,
    training=_training,
    export=_export,
    quantization=Quantization("dense", canvases),
    checkpoint=_checkpoint,
    imports=("OpenPCDet", "MMDetection3D", "Autoware"),
    flops=flops,
)
