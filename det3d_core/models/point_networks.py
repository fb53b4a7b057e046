"""The segmentation networks in PyTorch, by their config."""

from __future__ import annotations

import torch
from torch import nn

from det3d_core.arrays import FloatArray
from det3d_core.models.devices import torch_device
from det3d_core.models.minkunet.config import MinkUNetConfig
from det3d_core.models.minkunet.network import MinkUNet
from det3d_core.models.point_cells import CellConfig, Cells
from det3d_core.models.polarnet.config import PolarNetConfig
from det3d_core.models.polarnet.network import PolarNet
from det3d_core.models.weights import loaded
from det3d_core.runtime.saved_model import SavedModel


def build_network(config: CellConfig, classes: int) -> nn.Module:
    """Return a new network, which takes `Cells` and gives logits."""
    if isinstance(config, PolarNetConfig):
        return PolarNet(config, classes)
    assert isinstance(config, MinkUNetConfig)
    return MinkUNet(config, classes)


class TorchNetwork:
    """A saved network in eager PyTorch, behind NumPy arrays."""

    def __init__(self, saved: SavedModel, config: CellConfig, device: str) -> None:
        self.device = torch_device(device)
        self.network = loaded(lambda: build_network(config, len(saved.classes)), saved)
        self.network.to(self.device)

    def __call__(self, cells: Cells) -> FloatArray:
        """Return (M * slices, classes) logits."""
        with torch.no_grad():
            logits: FloatArray = self.network(cells).cpu().numpy()
        return logits
