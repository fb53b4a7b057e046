"""0.1.0's ways to build, run, score, import and export networks in PyTorch."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from det3d_core.arrays import Array, FloatArray
from det3d_core.datasets.scans import ScanDataset
from det3d_core.errors import ModelError
from det3d_core.evaluation.plain import PlainConfig
from det3d_core.foreign.conventions import Convention
from det3d_core.foreign.imported import ForeignModel, ImportedModel
from det3d_core.foreign.torch_file import TorchFile
from det3d_core.legacy.cameras import camera_config, detector_for
from det3d_core.legacy.constants import CAMERA_ARCHITECTURES, FCOS3D, PETR
from det3d_core.models import MODELS
from det3d_core.models.fcos3d.config import Fcos3dConfig
from det3d_core.models.fcos3d.network import Fcos3d
from det3d_core.models.minkunet.config import MinkUNetConfig
from det3d_core.models.minkunet.network import MinkUNet
from det3d_core.models.petr import losses
from det3d_core.models.petr.config import PetrConfig
from det3d_core.models.petr.network import DecoderOutput, Petr
from det3d_core.models.polarnet import export as polarnet_export
from det3d_core.models.polarnet.config import GRAPH, PolarNetConfig
from det3d_core.models.polarnet.network import PolarNet
from det3d_core.nn.image import stages
from det3d_core.nn.weights import loaded, weights_of
from det3d_core.runtime import pytorch
from det3d_core.runtime.saved_model import SavedModel, save_model
from det3d_core.runtime.workspace import workspace
from det3d_core.segmenters.voxels import VoxelConfig, Voxels
from det3d_core.tasks.base import Task
from det3d_core.tasks.validation import validate_detector

TaskBuilder = Callable[[Any, Path], Task[Any, Any]]


def build_network(config: Fcos3dConfig | PetrConfig) -> Fcos3d | Petr:
    """Return a camera network with random weights."""
    return Fcos3d(config) if isinstance(config, Fcos3dConfig) else Petr(config)


def load_network(saved: SavedModel) -> Fcos3d | Petr:
    """Return a saved camera model's network, on the CPU and in eval mode."""
    network = build_network(camera_config(saved))
    stages.load_network(lambda: network, saved)
    return network


class Stage(nn.Module):
    """One stage of a camera network. `outputs` names what it returns."""

    def __init__(self, network: Fcos3d | Petr, name: str) -> None:
        super().__init__()
        self.network, self._name, self.outputs = network, name, list(network.stages[name])

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(self.network.run_stage(self._name, *inputs))


class TorchBackend(pytorch.TorchBackend):
    """Runs a camera network in eval mode, on the device that holds it."""

    @classmethod
    def open(cls, saved: SavedModel, device: str, threads: int | None) -> TorchBackend:
        """Load a saved model's weights."""
        torch.set_num_threads(threads or torch.get_num_threads())
        return cls(load_network(saved).to(pytorch.torch_device(device)))


def validate_network(
    network: Fcos3d | Petr,
    dataset: ScanDataset,
    renames: Mapping[str, str],
    max_range: float | None,
) -> dict[str, float]:
    """Return nuScenes' figures on nuScenes, and else AP by centre distance, in percent."""
    detector = detector_for(network.config, TorchBackend(network))
    plain = PlainConfig(max_range=max_range)
    return validate_detector(detector, dataset, renames, plain, ["nuscenes"], min_score=0.01)


def query_losses(
    answers: DecoderOutput,
    targets: losses.QueryTargets,
    velocity_factor: float,
    config: losses.QueryLossConfig,
) -> dict[str, Tensor]:
    """Return PETR's losses for one frame."""
    return losses.query_losses(answers, targets, velocity_factor, config)


def export_camera_graphs(network: Fcos3d | Petr) -> tuple[dict[str, bytes], float]:
    """Return each stage's graph, and the largest error against PyTorch."""
    name, config = FCOS3D if isinstance(network, Fcos3d) else PETR, network.config
    export = MODELS[name]().export
    assert export
    with workspace() as folder:
        save_model(folder / name, name, config.classes, config, weights=weights_of(network))
        return export(SavedModel.open(folder / name))


def export_polarnet(saved: SavedModel) -> tuple[bytes, float]:
    """Return the graph, and its error against PyTorch."""
    graphs, error = polarnet_export.export(saved)
    return graphs[GRAPH], error


def is_camera_checkpoint(weights: Mapping[str, Array]) -> bool:
    """Tell whether a detector's weights are for images."""
    return any(name.startswith(("img_backbone.", "backbone.layer1.")) for name in weights)


def import_camera_checkpoint(
    file: TorchFile, path: Path, convention: Convention | None, changes: Mapping[str, Any]
) -> ImportedModel:
    """Convert every weight of an FCOS3D or a PETR."""
    foreign = ForeignModel([path], (), convention, changes)
    vars(foreign)["checkpoint"] = file  # It has been read already.
    for name in CAMERA_ARCHITECTURES:
        if (convert := MODELS[name]().checkpoint) and (imported := convert(foreign)):
            return imported
    raise ModelError(f"{path} holds no FCOS3D or PETR. Try det3d import.")


def build_segmenter(config: VoxelConfig, classes: int) -> nn.Module:
    """Return a new network, which takes voxels and gives logits."""
    if isinstance(config, MinkUNetConfig):
        return MinkUNet(config, classes)
    assert isinstance(config, PolarNetConfig)
    return PolarNet(config, classes)


class TorchNetwork:
    """A saved segmenter's network in eager PyTorch, behind NumPy arrays."""

    def __init__(self, saved: SavedModel, config: VoxelConfig, device: str) -> None:
        self.device = pytorch.torch_device(device)
        network = loaded(lambda: build_segmenter(config, len(saved.classes)), saved)
        self.network = network.to(self.device)

    @torch.no_grad()
    def __call__(self, cells: Voxels) -> FloatArray:
        """Return (M * slices, classes) logits."""
        logits: FloatArray = self.network(cells).cpu().numpy()
        return logits
