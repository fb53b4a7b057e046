"""Where the modules of earlier releases are now. Each still imports by its old path."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

_ROOT = "det3d_core."

MOVES = {
    "bench.timing": "runtime.timing",
    "cli.console": "console",
    "cloud.cluster": "models.geometric.cluster",
    "cloud.coloring": "cloud.toolbox.coloring",
    "cloud.fusion": "cloud.toolbox.fusion",
    "cloud.lshape": "models.geometric.lshape",
    "cloud.manifold": "cloud.toolbox.manifold",
    "cloud.meshing": "cloud.toolbox.meshing",
    "cloud.raster": "cloud.toolbox.raster",
    "cloud.rays": "models.geometric.rays",
    "cloud.summary": "cloud.toolbox.summary",
    "cloud.surfaces": "cloud.toolbox.surfaces",
    "cloud.umbrellas": "cloud.toolbox.umbrellas",
    "convert.cameras": "rig.bag_cameras",
    "convert.deskew": "rig.deskew",
    "datasets.argoverse2": "datasets.public.argoverse2",
    "datasets.box_fit": "datasets.checks.box_fit",
    "datasets.checking": "datasets.checks.checking",
    "datasets.copying": "datasets.stored.copying",
    "datasets.documents": "io.documents",
    "datasets.faults": "datasets.checks.faults",
    "datasets.info_files": "datasets.public.info_files",
    "datasets.kitti_calibration": "datasets.public.kitti.calibration",
    "datasets.kitti_days": "datasets.public.kitti.days",
    "datasets.kitti_labels": "datasets.public.kitti.labels",
    "datasets.kitti_object": "datasets.public.kitti.detection",
    "datasets.kitti_raw": "datasets.public.kitti.raw",
    "datasets.kitti_tracking": "datasets.public.kitti.tracking",
    "datasets.kitti_tracklets": "datasets.labelling.tracklets",
    "datasets.label_tools": "datasets.labelling.export",
    "datasets.labelcloud": "datasets.labelling.labelcloud",
    "datasets.manifest": "datasets.stored.manifest",
    "datasets.matrices": "io.matrices",
    "datasets.nuscenes": "datasets.public.nuscenes",
    "datasets.nuscenes_index": "datasets.public.nuscenes_index",
    "datasets.nuscenes_names": "datasets.public.nuscenes_names",
    "datasets.oxts": "datasets.public.kitti.oxts",
    "datasets.plain": "datasets.stored.plain",
    "datasets.plain_files": "datasets.stored.plain_files",
    "datasets.plots": "viz.label_plots",
    "datasets.quaternions": "datasets.public.quaternions",
    "datasets.semantic_kitti": "datasets.public.semantic_kitti",
    "datasets.statistics": "datasets.checks.statistics",
    "datasets.sustechpoints": "datasets.labelling.sustechpoints",
    "datasets.table": "io.table",
    "datasets.tool_folder": "datasets.labelling.tool_folder",
    "datasets.waymo": "datasets.public.waymo",
    "datasets.writer": "datasets.stored.writer",
    "deployment.camera_graphs": "nn.image.export",
    "deployment.polarnet": "models.polarnet.export",
    "deployment.workspace": "runtime.workspace",
    "detectors.camera.fcos3d": "models.fcos3d.inference",
    "detectors.camera.loading": "models.loading",
    "detectors.camera.petr": "models.petr.inference",
    "detectors.geometric": "models.geometric",
    "detectors.loading": "models.loading",
    "detectors.saved": "models.loading",
    "detectors.scout": "models.scout.inference",
    "detectors.voxelnet": "models.voxelnet.inference",
    "importers.autoware": "models.voxelnet.checkpoint.autoware",
    "importers.autoware_graphs": "models.voxelnet.checkpoint.autoware_graphs",
    "importers.backbone_names": "foreign.backbone_names",
    "importers.blueprint": "models.voxelnet.checkpoint.blueprint",
    "importers.camera": "detectors.camera.checkpoint",
    "importers.camera_weights": "models.fcos3d.checkpoint models.petr.checkpoint",
    "importers.conventions": "foreign.conventions",
    "importers.conversion": "models.voxelnet.checkpoint.conversion",
    "importers.foreign_graph": "foreign.graph",
    "importers.imported": "foreign.imported",
    "importers.layer_names": "models.voxelnet.checkpoint.layer_names",
    "importers.mmdet3d_config": "models.voxelnet.checkpoint.mmdet3d_config",
    "importers.openpcdet_config": "models.voxelnet.checkpoint.openpcdet_config",
    "importers.section": "foreign.section",
    "importers.torch_file": "foreign.torch_file",
    "models.camera": "nn.image",
    "models.camera.backend": "runtime.backend detectors.camera.inputs",
    "models.camera.cells": "nn.image.box_coder",
    "models.camera.config": "nn.image.config models.fcos3d.config models.petr.config",
    "models.camera.fcos3d": "models.fcos3d.network nn.image.dense_head",
    "models.camera.guide": "models.petr.guide",
    "models.camera.hints": "models.petr.hints",
    "models.camera.inputs": "detectors.camera.inputs",
    "models.camera.maps": "geometry.prediction",
    "models.camera.motion": "models.petr.motion",
    "models.camera.petr": "models.petr.network",
    "models.camera.positions": "models.petr.positions",
    "models.camera.timeline": "models.petr.timeline",
    "models.camera.transformer": "nn.transformer",
    "models.devices": "runtime.pytorch",
    "models.minkunet.engine": "models.minkunet.inference",
    "models.minkunet.plan": "models.minkunet.config nn.sparse_unet.plan",
    "models.onnx_graph": "nn.export",
    "models.point_cells": "segmenters.voxels",
    "models.point_networks": "runtime.pytorch",
    "models.polarnet.graph": "models.polarnet.inference",
    "models.scout.cells": "models.scout.pillars",
    "models.scout.graphs": "models.scout.export",
    "models.scout.wiring": "models.scout.stages",
    "models.sizes": "nn.sizes",
    "models.sparse_backbone": "nn.sparse_backbone",
    "models.voxelnet.backbone": "nn.bev.backbone",
    "models.voxelnet.coding": "nn.bev.box_coder",
    "models.voxelnet.encoders": "nn.bev.pillars",
    "models.voxelnet.graphs": "models.voxelnet.export",
    "models.voxelnet.head_config": "nn.bev.head_config",
    "models.voxelnet.heads": "nn.bev.heads",
    "models.voxelnet.layers": "nn.bev.backbone",
    "models.voxelnet.native_backend": "models.voxelnet.native.backend",
    "models.voxelnet.native_layers": "models.voxelnet.native.layers",
    "models.voxelnet.onnx_backend": "models.voxelnet.backend",
    "models.voxelnet.torch_backend": "runtime.pytorch",
    "models.weights": "nn.weights",
    "pipeline.camera_detection": "pipeline.config pipeline.released",
    "pipeline.camera_framing": "rig.camera_framing",
    "pipeline.camera_offline": "pipeline.painting",
    "pipeline.camera_sources": "rig.bag_images",
    "pipeline.camera_sync": "rig.camera_sync",
    "pipeline.framing": "rig.rig",
    "pipeline.segmentation": "pipeline.config pipeline.released pipeline.label_files rig.upright",
    "pipeline.sweeps": "detectors.sweeps detectors.base",
    "pipeline.upright": "rig.upright",
    "runtime.map_convolution": "models.voxelnet.native.map_convolution",
    "runtime.sparse_map": "models.voxelnet.native.sparse_map",
    "runtime.winograd": "models.voxelnet.native.winograd",
    "segmenters.loading": "models.loading",
    "training.augment": "augmentation.augmenter augmentation.config augmentation.scene",
    "training.balance": "tasks.balance",
    "training.camera": "tasks.camera",
    "training.camera.augment": "augmentation.images",
    "training.camera.fcos3d_task": "models.fcos3d.training",
    "training.camera.focal": "nn.losses.focal",
    "training.camera.map_targets": "models.petr.map_targets",
    "training.camera.petr_task": "models.petr.training",
    "training.camera.query_loss": "models.petr.losses",
    "training.camera.recipe": "tasks.camera.recipe models.fcos3d.training models.petr.training",
    "training.camera.validation": "tasks.validation",
    "training.config": "tasks.config",
    "training.object_bank": "augmentation.objects augmentation.config",
    "training.scout": "models.scout.training",
    "training.scout.distractions": "augmentation.distractions",
    "training.scout.views": "models.scout.training.targets",
    "training.segmentation": "tasks.segmentation",
    "training.segmentation.losses": "nn.losses.segmentation",
    "training.segmentation.mixing": "augmentation.mixing",
    "training.segmentation.recipe": (
        "tasks.segmentation.recipe models.minkunet.training models.polarnet.training"
    ),
    "training.segmentation.views": "augmentation.augmenter",
    "training.splits": "tasks.splits",
    "training.task": "tasks.base",
    "training.voxelnet": "models.voxelnet.training",
    "training.voxelnet.validation": "tasks.validation",
    "viz.viewer": "viewer",
}
"""Old path to new, both under `det3d_core`. A package takes along the modules that are not listed,
and a module that was split has several new paths."""


class MovedModules:
    """The import system's finder and loader for the old paths."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Claim `name` if it has moved."""
        if not name.startswith(_ROOT):
            return None
        old = name.removeprefix(_ROOT)
        package, _, module = old.rpartition(".")
        new = MOVES.get(old) or (package in MOVES and f"{MOVES[package]}.{module}")
        homes = [_ROOT + each for each in new.split()] if new else []
        if not homes or (old not in MOVES and not find_spec(homes[0])):
            return None
        return ModuleSpec(name, self, loader_state=homes)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        """Put the new module in its place, or make it a view of several, or of a package."""
        homes = self.view(module)
        if len(homes) == 1 and not hasattr(homes[0], "__path__"):
            sys.modules[module.__name__] = homes[0]

    def view(self, module: ModuleType) -> list[ModuleType]:
        """Give an old module the public names of its new homes, and return those."""
        assert module.__spec__ is not None
        homes = [import_module(name) for name in module.__spec__.loader_state]
        module.__path__ = []
        for home in reversed(homes):
            for name, value in vars(home).items():
                if not name.startswith("_") and not isinstance(value, ModuleType):
                    setattr(module, name, value)
        return homes
