"""Camera networks as the stages that `backend.py` names, to run in PyTorch or to export."""

from __future__ import annotations

from typing import TypeAlias

import torch
from torch import Tensor, nn

from det3d_core.arrays import Array
from det3d_core.models.camera.backend import camera_config
from det3d_core.models.camera.config import Fcos3dConfig, PetrConfig
from det3d_core.models.camera.fcos3d import Fcos3d
from det3d_core.models.camera.petr import Petr
from det3d_core.models.devices import torch_device
from det3d_core.models.weights import load_weights
from det3d_core.runtime.saved_model import SavedModel

CameraNetwork: TypeAlias = Fcos3d | Petr


def build_network(config: Fcos3dConfig | PetrConfig) -> CameraNetwork:
    """Return the network with random weights, laid out as its images are."""
    network = Fcos3d(config) if isinstance(config, Fcos3dConfig) else Petr(config)
    network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    return network


def load_network(saved: SavedModel) -> CameraNetwork:
    """Return a saved model's network, on the CPU and in eval mode."""
    network = build_network(camera_config(saved))
    load_weights(network, saved.weights(), str(saved.folder))
    return network.eval()


class Stage(nn.Module):
    """One stage of a network. `outputs` names what it returns."""

    def __init__(self, network: CameraNetwork, name: str) -> None:
        super().__init__()
        self.network, self._name = network, name
        self.outputs = {
            "cells": ["cells"],
            "encoder": ["features", "hints"],
            "decoder": ["scores", "boxes", *["map"] * bool(getattr(network, "map", None))],
        }[name]

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        if isinstance(self.network, Fcos3d):
            return (self.network(*inputs),)
        if self._name == "encoder":
            return self.network.encode(*inputs)[:2]
        scores, boxes, bev, _ = self.network.decode(*inputs)
        return (scores[-1], boxes[-1]) if bev is None else (scores[-1], boxes[-1], bev)


class TorchBackend:
    """Runs a network in eval mode, on the device that holds it."""

    def __init__(self, network: CameraNetwork) -> None:
        self.network, self._device = network, next(network.parameters()).device
        self.device = str(self._device)

    @classmethod
    def open(cls, saved: SavedModel, device: str, threads: int | None) -> TorchBackend:
        """Load a saved model's weights."""
        if threads:
            torch.set_num_threads(threads)
        return cls(load_network(saved).to(torch_device(device)))

    def run(self, stage: str, **inputs: Array) -> dict[str, Array]:
        """Return the stage's outputs by name. The inputs come in the stage's own order."""
        module = Stage(self.network, stage)
        with torch.inference_mode():
            outputs = module(*(torch.tensor(x, device=self._device) for x in inputs.values()))
        arrays = [output.contiguous().cpu().numpy() for output in outputs]
        return dict(zip(module.outputs, arrays, strict=True))
