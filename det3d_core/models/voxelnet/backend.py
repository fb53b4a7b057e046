"""What runs a network, whether PyTorch, ONNX Runtime or our own kernels."""

from __future__ import annotations

from typing import Protocol

from det3d_core.arrays import FloatArray
from det3d_core.models.voxelnet.decoding import Maps
from det3d_core.models.voxelnet.inputs import Voxels


class Backend(Protocol):
    """Runs one cloud at a time. `device` is shown to users."""

    device: str

    def maps(self, voxels: Voxels) -> Maps:
        """Run the first stage on at least one voxel."""

    def refine(self, features: FloatArray, faces: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Run the second stage on the map `features` and (1, N, 5, 2) face centres."""
