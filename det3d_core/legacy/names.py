"""Which module of 0.1.0 had which retired name, and the import hook that puts them back."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from det3d_core.moves import MovedModules

_ROOT = "det3d_core."

RETIRED: dict[str, dict[str, str]] = {
    "convert.deskew": {"legacy.frames": "deskew"},
    "datasets.faults": {"legacy.datasets": "class_faults"},
    "datasets.labelcloud": {
        "legacy.datasets": "write_frame=labelcloud_frame write_settings=labelcloud_settings"
    },
    "datasets.sustechpoints": {
        "legacy.datasets": "write_frame=sustech_frame write_settings=sustech_settings"
    },
    "deployment.camera_graphs": {"legacy.networks": "export_camera_graphs"},
    "deployment.int8": {"legacy.lidar": "quantize_dense"},
    "deployment.polarnet": {"legacy.networks": "export_polarnet"},
    "detectors.camera.base": {
        "detectors.camera.base": "Findings=BoxesAndMap Moment=MultiViewInput"
    },
    "detectors.camera.loading": {"legacy.cameras": "detector_for is_camera_model"},
    "detectors.saved": {"legacy.lidar": "Opener model_settings open_model"},
    "importers.camera": {"legacy.networks": "import_camera_checkpoint is_camera_checkpoint"},
    "io.messages.camera_topics": {"legacy.constants": "COMPRESSED_SUFFIX"},
    "models.camera": {"legacy.constants": "ARCHITECTURES=CAMERA_ARCHITECTURES FCOS3D PETR"},
    "models.camera.backend": {"legacy.cameras": "OnnxBackend camera_config open_backend"},
    "models.camera.cells": {
        "legacy.cameras": "decode",
        "nn.image.box_coder": "cell_grid=location_grid",
    },
    "models.camera.encoder": {"nn.image.encoder": "Pyramid=FPN"},
    "models.camera.guide": {"models.petr.guide": "Sightings=LiftedTokens"},
    "models.camera.hints": {"models.petr.hints": "LOOKS=APPEARANCE"},
    "models.camera.petr": {"models.petr.network": "Answers=DecoderOutput"},
    "models.camera.stages": {"legacy.networks": "Stage TorchBackend build_network load_network"},
    "models.minkunet.plan": {
        "legacy.constants": "KERNELS=UNET_KERNELS",
        "legacy.lidar": "plan_layers",
    },
    "models.point_cells": {
        "segmenters.voxels": "CellConfig=VoxelConfig Cells=Voxels stack_cells=stack_voxels"
    },
    "models.point_networks": {"legacy.networks": "TorchNetwork build_network=build_segmenter"},
    "models.polarnet.graph": {"legacy.lidar": "GraphPolarNet"},
    "models.scout.cells": {
        "models.scout.pillars": (
            "CELL=PILLAR CELL_FEATURES=PILLAR_FEATURES Cells=Pillars "
            "describe_cells=describe_pillars"
        )
    },
    "models.scout.config": {
        "legacy.constants": "ARCHITECTURE=SCOUT KERNELS=SCOUT_KERNELS NORM_EPSILON",
        "legacy.lidar": "run_layers",
        "nn.sparse_unet.plan": "Features LayerKind",
    },
    "models.scout.wiring": {"models.scout.stages": "wire=rulebooks_of"},
    "models.voxelnet": {"nn.bev.config": "NORM_EPS"},
    "models.voxelnet.coding": {"legacy.lidar": "AnchorCoder CenterCoder coder_for"},
    "models.voxelnet.config": {"nn.bev.config": "Scale Stride"},
    "pipeline.camera_detection": {"legacy.frames": "load_camera_pipeline"},
    "pipeline.camera_offline": {"legacy.frames": "RigPainter detect_images_to_folder"},
    "pipeline.camera_sources": {"legacy.frames": "CameraSource open_camera_frames"},
    "pipeline.framing": {"legacy.frames": "FrameBuilder"},
    "pipeline.recording": {"legacy.frames": "AnyFrame Recorder open_extras"},
    "segmenters.loading": {"legacy.constants": "SHIPPED", "legacy.lidar": "CONFIGS"},
    "sim.variety": {"sim.variety": "SCANS_A_SCENE=SCANS_PER_SCENE"},
    "sim.world": {"sim.world": "Moment=Snapshot"},
    "tracking.lifecycle": {"tracking.lifecycle": "carry_over=age_tracks"},
    "training.augment": {
        "augmentation.objects": "OBJECT_MARGIN=_OBJECT_MARGIN box_motion=_box_motion",
        "legacy.augmentation": (
            "AugmentConfig Axis Scene=PointsAndBoxes augment flip jitter_objects rotate scale "
            "transform translate"
        ),
    },
    "training.camera.augment": {"legacy.image_augmentation": "Augmentation ImageAugmentConfig"},
    "training.camera.frames": {"tasks.splits": "ImageDataConfig=DataConfig"},
    "training.camera.query_loss": {"legacy.networks": "query_losses"},
    "training.camera.validation": {"legacy.networks": "validate_network"},
    "training.recipes": {"legacy.networks": "TaskBuilder"},
    "training.scout.distractions": {"legacy.augmentation": "add_distractions"},
    "training.scout.views": {"legacy.views": "View draw_view=draw_scout_view"},
    "training.segmentation.examples": {"legacy.views": "Example"},
    "training.segmentation.views": {"legacy.views": "ViewConfig draw_view"},
    "training.splits": {"legacy.datasets": "open_named_splits open_splits"},
    "training.voxelnet.config": {"tasks.splits": "DataConfig"},
    "training.voxelnet.losses": {"models.voxelnet.training.losses": "focal_loss=anchor_focal_loss"},
    "training.voxelnet.scenes": {"legacy.augmentation": "LevelScene"},
}
"""By old module, and then by where they are now: names, as `OLD=NEW` where they differ."""


class ReleasedModules(MovedModules):
    """As `MovedModules`, and a module gives its retired names when they are asked for."""

    def find_spec(self, name: str, path: Any = None, target: object = None) -> ModuleSpec | None:
        """Claim `name` if it has moved, or has retired names."""
        if (spec := super().find_spec(name)) or not _retired_from(name):
            return spec
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _InPlace(name, spec.origin)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Make an old path a view, in which a retired name hides one that has taken its place."""
        if not (retired := _retired_from(module.__name__)):
            super().exec_module(module)
            return
        homes = self.view(module)
        for name in retired:
            vars(module).pop(name, None)
        vars(module)["__getattr__"] = partial(_look_up, module, homes)


class _InPlace(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, module, ())
        super().exec_module(module)


def _retired_from(module: str) -> dict[str, tuple[str, str]]:
    """Return each retired name's module and name of today."""
    places = RETIRED.get(module.removeprefix(_ROOT), {}) if module.startswith(_ROOT) else {}
    return {
        entry.partition("=")[0]: (_ROOT + home, entry.rpartition("=")[2])
        for home, entries in places.items()
        for entry in entries.split()
    }


def _look_up(module: ModuleType, homes: Sequence[ModuleType], name: str) -> Any:
    retired = _retired_from(module.__name__)
    if name in retired:
        home, new = retired[name]
        return getattr(import_module(home), new)
    if name == "__all__":  # For `import *`.
        return [*(key for key in vars(module) if not key.startswith("_")), *retired]
    for owner in homes:
        if name in vars(owner) and not name.startswith("__"):
            return vars(owner)[name]
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
