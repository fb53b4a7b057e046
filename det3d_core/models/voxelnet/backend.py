"""What runs a network, whether PyTorch, ONNX Runtime or our own kernels."""

from __future__ import annotations

from typing import Protocol

from det3d_core.arrays import FloatArray
from det3d_core.errors import require_extra
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.decoding import Maps
from det3d_core.models.voxelnet.inputs import Voxels
from det3d_core.models.voxelnet.native_backend import NativeBackend, needs_torch
from det3d_core.runtime.device import Precision, weights_run_on_cpu
from det3d_core.runtime.saved_model import SavedModel


class Backend(Protocol):
    """Runs one cloud at a time. `device` is shown to users."""

    device: str

    def maps(self, voxels: Voxels) -> Maps:
        """Run the first stage on at least one voxel."""

    def refine(self, features: FloatArray, faces: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Run the second stage on the map `features` and (1, N, 5, 2) face centres."""


def open_backend(
    saved: SavedModel, device: str, precision: Precision = "fp32", threads: int | None = None
) -> Backend:
    """Run graphs in ONNX Runtime, and weights on our CPU kernels or else in PyTorch."""
    if saved.graphs:
        from det3d_core.models.voxelnet.onnx_backend import OnnxBackend

        return OnnxBackend(saved, device, threads)
    config = saved.config(VoxelNetConfig)
    native = precision == "fp32" and weights_run_on_cpu(device)
    if native and not needs_torch(config):
        return NativeBackend(config, saved.weights(), str(saved.folder), threads)

    require_extra("torch", "torch", f"Running {saved.folder} on {device} in {precision}")
    import torch

    from det3d_core.models.devices import torch_device
    from det3d_core.models.voxelnet.network import VoxelNet
    from det3d_core.models.voxelnet.torch_backend import TorchBackend

    if threads:
        torch.set_num_threads(threads)
    backend = TorchBackend(VoxelNet.load(saved).to(torch_device(device)), precision)
    if native:
        return NativeBackend(config, saved.weights(), str(saved.folder), threads, backend)
    return backend
