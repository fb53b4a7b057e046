"""0.1.0's parts of the LiDAR models that need no PyTorch."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from det3d_core.arrays import FloatArray
from det3d_core.config import Config
from det3d_core.detectors.base import Detector
from det3d_core.errors import ModelError
from det3d_core.models import voxelnet
from det3d_core.models.loading import find_model, load_detector
from det3d_core.models.minkunet.config import MinkUNetConfig
from det3d_core.models.polarnet.config import GRAPH, PolarNetConfig
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.nn.bev import box_coder
from det3d_core.nn.bev.head_config import AnchorHeadConfig, Group, MultiHeadConfig
from det3d_core.nn.sparse_unet import plan
from det3d_core.runtime.backend import OnnxBackend
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.segmenters.voxels import Voxels

Opener = Callable[[SavedModel, str, Any], Detector]
CONFIGS = {"minkunet": MinkUNetConfig, "polarnet": PolarNetConfig}


def open_model(
    path: str | Path, device: str = "auto", settings: Mapping[str, Any] | None = None
) -> Detector:
    """Open a trained, imported or exported detector."""
    return load_detector(path, device=device, settings=settings)


def model_settings(path: str | Path) -> Config:
    """Return the defaults of the settings that may change without training the model again."""
    return find_model(path, "boxes", "points").architecture.settings.parse({})


def quantize_dense(model: SavedModel, data: Path) -> bytes:
    """Return the dense graph in INT8, with ranges measured on frames of `data`."""
    from det3d_core.deployment.int8 import quantize

    assert voxelnet.ARCHITECTURE.quantization
    return quantize(model, voxelnet.ARCHITECTURE.quantization, data)


class AnchorCoder(box_coder.AnchorCoder):
    """Made from the whole model's config."""

    def __init__(
        self, config: VoxelNetConfig, head: AnchorHeadConfig | MultiHeadConfig, group: Group
    ) -> None:
        super().__init__(config.grid, config.stride, head, group)


class CenterCoder(box_coder.CenterCoder):
    """Made from the whole model's config."""

    def __init__(self, config: VoxelNetConfig) -> None:
        super().__init__(config.grid, config.stride)


def coder_for(config: VoxelNetConfig, group: Group) -> AnchorCoder | CenterCoder:
    """Return the coder of one group of classes."""
    if isinstance(config.head, AnchorHeadConfig | MultiHeadConfig):
        return AnchorCoder(config, config.head, group)
    return CenterCoder(config)


def plan_layers(config: MinkUNetConfig) -> list[plan.Layer]:
    """Return the U-Net in the order in which it runs."""
    return config.layers()


def run_layers(
    layers: Sequence[plan.Layer],
    features: plan.Features,
    apply: Callable[[int, plan.Features, plan.Features | None], plan.Features],
) -> plan.Features:
    """Run Scout's U-Net. `apply(index, features, skip)` computes one layer."""
    return plan.run_layers(layers, features, lambda at, sources, skip: apply(at, sources[0], skip))


class GraphPolarNet:
    """Gives (M * slices, classes) logits for the M cells of one scan."""

    def __init__(self, saved: SavedModel, device: str) -> None:
        self._saved, self._config = saved, saved.config(PolarNetConfig)
        self._backend = OnnxBackend(saved, [GRAPH], device)
        self.device = self._backend.device

    def __call__(self, cells: Voxels) -> FloatArray:
        """Run the graph."""
        logits = self._backend.run(GRAPH, **self._config.graph_inputs(cells))["logits"]
        if logits.shape != (len(cells.coords) * self._config.slices, len(self._saved.classes)):
            raise ModelError(f"The graph in {self._saved.folder} is another model's. Export again.")
        return logits
