"""Running a network on the CPU with our own kernels, which skip the empty canvas."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from det3d_core.arrays import Array
from det3d_core.models.voxelnet.config import MeanVoxelsConfig, VoxelNetConfig
from det3d_core.models.voxelnet.inputs import PILLAR_OFFSETS, Voxels
from det3d_core.models.voxelnet.native import layers as native_layers
from det3d_core.models.voxelnet.native.sparse_map import SparseMap, dense_sum
from det3d_core.nn.bev.head_config import AnchorHeadConfig, CenterHeadConfig
from det3d_core.runtime.backend import Backend
from det3d_core.runtime.weight_reader import WeightReader


def needs_torch(config: VoxelNetConfig) -> bool:
    """Tell whether a network has parts that only PyTorch runs."""
    return bool(config.backbone_3d or config.second_stage or _lacks_kernels(config))


def _lacks_kernels(config: VoxelNetConfig) -> bool:
    is_deformable = isinstance(config.head, CenterHeadConfig) and config.head.deformable_groups
    return bool(is_deformable or config.backbone_2d.pyramid)


class NativeBackend:
    """Runs the pillar encoder, the 2D backbone and the head.

    Args:
        helper: Where `needs_torch` says so, runs the sparse backbone and the second stage, and all
            of a network with a pyramid or a deformable head.
    """

    device = "cpu"

    def __init__(
        self,
        config: VoxelNetConfig,
        weights: Mapping[str, Array],
        source: str,
        threads: int | None = None,
        helper: Backend | None = None,
    ) -> None:
        self._config, self._helper = config, helper
        if _lacks_kernels(config):
            return
        layers = native_layers.Layers(WeightReader(weights, source), threads)
        if isinstance(config.encoder, MeanVoxelsConfig):
            # The helper has checked this weight against the sparse backbone.
            self._encoder, channels = None, weights["backbone_2d.blocks.0.0.conv.weight"].shape[1]
        else:
            inputs = len(config.input.features) + PILLAR_OFFSETS
            self._encoder = native_layers.PillarEncoder(layers, inputs, config.encoder)
            channels = self._encoder.channels
        self._backbone = native_layers.Backbone2d(layers, channels, config.backbone_2d)
        self._head = (
            native_layers.AnchorHead(layers, config)
            if isinstance(config.head, AnchorHeadConfig)
            else native_layers.GroupedHead(layers, config, config.head)
        )
        if helper is None:
            layers.weights.finish()

    def run(self, stage: str, **inputs: Array) -> dict[str, Array]:
        """Return the stage's outputs by name."""
        if stage != "maps" or _lacks_kernels(self._config):
            return self._torch.run(stage, **inputs)
        scaled = self._backbone(self._canvas(Voxels.of(inputs)))
        maps = self._head(scaled)
        if self._config.second_stage:
            maps.append(dense_sum([SparseMap.concatenate(scaled)]))
        return dict(zip(self._config.map_names, maps, strict=True))

    def _canvas(self, voxels: Voxels) -> SparseMap:
        if self._encoder is not None:
            cells = voxels.coords[:, 2], voxels.coords[:, 3]
            return SparseMap.of(self._encoder(voxels), cells, self._config.grid.shape[1:])
        canvas = self._torch.run("canvas", **voxels.inputs())["canvas"][0].transpose(1, 2, 0)
        filled = canvas.any(axis=2)
        filled[0, 0] |= not filled.any()  # The kernels need a row, if only of zeros.
        return SparseMap.of(canvas[filled], np.nonzero(filled), canvas.shape[:2])

    @property
    def _torch(self) -> Backend:
        assert self._helper is not None
        return self._helper
