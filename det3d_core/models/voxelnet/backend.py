"""VoxelNet's stages, and the graphs that they are exported as.

maps          `Voxels.inputs` of one cloud -> the maps of `VoxelNetConfig.map_names`
second_stage  features (1, C, rows, columns), faces (1, N, 5, 2) -> logits (N,), corrections (N, 7)

Exported, `maps` is two graphs with a scatter between them:

encoder       pillars: points (V, slots, F) -> pillars (V, C)
              dynamic pillars: points (P, F), owners (P,), coords (V, 4) -> pillars (V, C)
dense         canvas (1, C, rows, columns) -> the maps
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.errors import ModelError
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inputs import Voxels, random_points, voxelize
from det3d_core.models.voxelnet.native.backend import NativeBackend, needs_torch
from det3d_core.models.voxelnet.refinement import FACES
from det3d_core.nn.bev.config import PillarsConfig
from det3d_core.runtime.backend import Backend, OnnxBackend, open_backend, open_pytorch
from det3d_core.runtime.device import Precision
from det3d_core.runtime.full_scan import full_scan
from det3d_core.runtime.saved_model import SavedModel

if TYPE_CHECKING:
    from det3d_core.runtime.pytorch import StagedNetwork

_PROBED_BOXES = 500


def open_voxelnet(
    saved: SavedModel, device: str, precision: Precision = "fp32", threads: int | None = None
) -> Backend:
    """Run graphs in ONNX Runtime, and weights on our CPU kernels or else in PyTorch."""
    config = saved.config(VoxelNetConfig)

    def load() -> StagedNetwork:
        from det3d_core.models.voxelnet.network import VoxelNet

        return VoxelNet.load(saved)

    def kernels() -> Backend:
        helper = open_pytorch(saved, load, "cpu", threads) if needs_torch(config) else None
        return NativeBackend(config, saved.weights(), str(saved.folder), threads, helper)

    return open_backend(
        saved,
        device,
        partial(_probe, config),
        network=load,
        graphs=partial(PillarGraphs, saved),
        kernels=kernels,
        threads=threads,
        precision=precision,
    )


def _probe(config: VoxelNetConfig, backend: Backend) -> dict[str, Array]:
    """Run both stages on a full scan that is stretched to fill the grid."""
    xyz = full_scan()[:, :3]
    low, high = np.reshape(config.grid.range, (2, 3))
    points = random_points(config, len(xyz))
    points[:, :3] = low + (high - low) * (xyz - xyz.min(axis=0)) / np.ptp(xyz, axis=0)
    voxels = voxelize(points, config)
    if not len(voxels.coords):  # The model's field of view misses its grid.
        return {}
    maps = backend.run("maps", **voxels.inputs())
    if config.second_stage is None:
        return maps
    faces = np.random.default_rng(0).uniform(-1, 1, (1, _PROBED_BOXES, len(FACES), 2))
    return maps | backend.run("second_stage", features=maps["features"], faces=faces.astype("f4"))


class PillarGraphs(OnnxBackend):
    """Runs an exported pillar network."""

    def __init__(self, saved: SavedModel, device: str, threads: int | None = None) -> None:
        self._config, self._folder = saved.config(VoxelNetConfig), saved.folder
        further = ["second_stage"] if self._config.second_stage else []
        super().__init__(saved, ["dense", "encoder", *further], device, threads)

    def canvas(self, voxels: Voxels) -> FloatArray:
        """Return the (1, C, rows, columns) input of the dense graph."""
        (pillars,) = self.run("encoder", **encoder_inputs(voxels, self._config)).values()
        canvas = np.zeros((1, pillars.shape[1], *self._config.grid.shape[1:]), np.float32)
        canvas[0, :, voxels.coords[:, 2], voxels.coords[:, 3]] = pillars
        return canvas

    def run(self, stage: str, **inputs: Array) -> dict[str, Array]:
        if stage != "maps":
            return super().run(stage, **inputs)
        maps = super().run("dense", canvas=self.canvas(Voxels.of(inputs)))
        for name, channels in self._config.map_channels.items():
            expected = (1, channels, *self._config.shape_of(name))
            if name not in maps or maps[name].shape != expected:
                raise ModelError(
                    f"{self._folder}: the config needs an output {name} of shape {expected}, and "
                    "dense.onnx gives none. Export or import the model again."
                )
        return maps


def encoder_inputs(voxels: Voxels, config: VoxelNetConfig) -> dict[str, Array]:
    """Return what the graph `encoder` takes."""
    if isinstance(config.encoder, PillarsConfig):
        return {"points": voxels.slots(config.encoder.max_points)}
    return voxels.inputs()
