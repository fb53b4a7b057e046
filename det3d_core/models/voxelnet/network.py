"""The whole network."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from det3d_core.models.voxelnet.auxiliary import AuxiliaryNetwork
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inputs import PILLAR_OFFSETS, Voxels
from det3d_core.models.voxelnet.second_stage import SecondStage
from det3d_core.nn.bev.backbone import Backbone2d
from det3d_core.nn.bev.config import DynamicPillarsConfig, PillarsConfig
from det3d_core.nn.bev.head_config import AnchorHeadConfig
from det3d_core.nn.bev.heads import AnchorHead, GroupedHead
from det3d_core.nn.bev.pillars import DynamicPillarEncoder, PillarEncoder
from det3d_core.nn.bev.pyramid import PyramidBackbone
from det3d_core.nn.bev.stacked_pillars import StackedPillarEncoder
from det3d_core.nn.sparse_backbone import SparseBackbone
from det3d_core.nn.weights import loaded
from det3d_core.runtime.pytorch import StagedNetwork, full_precision
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.sparse.tensor import SparseTensor

# PyTorch's default, as in the dense layers. The published 0.01 lags far behind a short run.
_NORM_MOMENTUM = 0.1


class VoxelNet(StagedNetwork):
    """PointPillars, SECOND, CenterPoint or a relative, by what its config puts in each slot.

    Attributes:
        encoder: For pillars. Mean voxels have no weights, and go through `backbone_3d` instead.
    """

    cpu_inputs = ("points", "owners", "coords")  # `canvas` moves what it needs.

    def __init__(self, config: VoxelNetConfig) -> None:
        super().__init__()
        self.config = config
        self.encoder = _encoder(config)
        self.backbone_3d = _backbone_3d(config)
        channels = self.encoder.channels if self.encoder else self._sparse().bev_channels
        backbone = PyramidBackbone if config.backbone_2d.pyramid else Backbone2d
        self.backbone_2d: PyramidBackbone | Backbone2d = backbone(channels, config.backbone_2d)
        channels = self.backbone_2d.channels
        self.head = (
            AnchorHead(channels, config.head, config.classes)
            if isinstance(config.head, AnchorHeadConfig)
            else GroupedHead(channels, config.head, config.groups)
        )
        stage = config.second_stage
        self.second_stage = SecondStage(channels, stage) if stage else None
        sparse = config.backbone_3d
        self.auxiliary = (
            AuxiliaryNetwork(sparse.channels, config.grid) if sparse and sparse.auxiliary else None
        )
        self.stages = {
            "canvas": ["canvas"],
            "maps": config.map_names,
            "second_stage": ["logits", "corrections"],
        }

    @classmethod
    def load(cls, saved: SavedModel) -> VoxelNet:
        """Return a saved network on the CPU, in eval mode."""
        return loaded(lambda: cls(saved.config(VoxelNetConfig)), saved).channels_last()

    def channels_last(self) -> VoxelNet:
        """Lay the dense layers' weights out as the canvas is, which spares a copy a layer."""
        for part in (self.backbone_2d, self.head):
            part.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        return self

    def forward(self, voxels: Voxels) -> dict[str, Tensor]:
        """Return the maps of `config.map_names`, each (clouds, channels, rows, columns).

        In training, the outputs of an auxiliary network are added.
        """
        if self.auxiliary is None or not self.training:
            canvas, more = self.canvas(voxels), {}
        else:
            sparse = self._sparse_input(voxels)
            *stages, last = self._sparse().levels(sparse)
            canvas, more = _stacked(last), self.auxiliary(sparse, stages)
        return dict(zip(self.config.map_names, self.dense(canvas), strict=True)) | more

    def run_stage(self, name: str, *inputs: Tensor) -> Sequence[Tensor]:
        if name == "second_stage":
            assert self.second_stage is not None
            with full_precision(inputs[0]):
                return self.second_stage.forward(*inputs)
        points, owners, coords = (tensor.numpy() for tensor in inputs)
        canvas = self.canvas(Voxels(coords, points, owners))
        return [canvas] if name == "canvas" else self.dense(canvas)

    def canvas(self, voxels: Voxels) -> Tensor:
        """Return the (clouds, channels, rows, columns) input of the dense layers."""
        if self.encoder is None:
            return _stacked(self._sparse().encode(self._sparse_input(voxels)))
        device = next(self.parameters()).device
        features = torch.as_tensor(voxels.features, device=device)
        owners = torch.as_tensor(voxels.owners, device=device)
        return self._scatter(self._encode(features, owners, len(voxels.coords)), voxels)

    def dense(self, canvas: Tensor) -> list[Tensor]:
        """Run the 2D backbone and the head."""
        features = self.backbone_2d(canvas)
        if self.config.backbone_2d.pyramid:
            return [values for level in features for values in self.head(level)]
        maps: list[Tensor] = self.head(features)
        return [*maps, features] if self.second_stage else maps

    def _encode(self, points: Tensor, owners: Tensor, count: int) -> Tensor:
        assert self.encoder is not None
        kind = points.device.type
        if not (torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind)):
            return self.encoder.forward(points, owners, count)
        # Sixteen bits would round a coordinate of 60 m to a quarter of a metre.
        with torch.autocast(kind, enabled=False):
            pillars = self.encoder.forward(points, owners, count)
        return pillars.to(torch.get_autocast_dtype(kind))

    def _scatter(self, pillars: Tensor, voxels: Voxels) -> Tensor:
        _, rows, columns = self.config.grid.shape
        cloud, _, y, x = torch.as_tensor(voxels.coords, device=pillars.device).long().T
        canvas = pillars.new_zeros(voxels.batch_size * rows * columns, pillars.shape[1])
        canvas.index_copy_(0, (cloud * rows + y) * columns + x, pillars)
        return canvas.view(voxels.batch_size, rows, columns, -1).permute(0, 3, 1, 2)

    def _sparse_input(self, voxels: Voxels) -> SparseTensor:
        features = torch.as_tensor(voxels.features, device=next(self.parameters()).device)
        coords = torch.as_tensor(voxels.coords)
        return SparseTensor.of(features, coords, self._sparse().shape, voxels.batch_size)

    def _sparse(self) -> SparseBackbone:
        assert self.backbone_3d is not None
        return self.backbone_3d


def _stacked(voxels: SparseTensor) -> Tensor:
    return voxels.dense().flatten(1, 2).contiguous(memory_format=torch.channels_last)


def _encoder(config: VoxelNetConfig) -> PillarEncoder | DynamicPillarEncoder | None:
    inputs = len(config.input.features) + PILLAR_OFFSETS
    if isinstance(config.encoder, PillarsConfig):
        stacked = StackedPillarEncoder if config.encoder.hidden else PillarEncoder
        return stacked(inputs, config.encoder)
    if isinstance(config.encoder, DynamicPillarsConfig):
        return DynamicPillarEncoder(inputs, config.encoder)
    return None


def _backbone_3d(config: VoxelNetConfig) -> SparseBackbone | None:
    if config.backbone_3d is None:
        return None
    backbone = SparseBackbone(
        len(config.input.features),
        config.grid.shape,
        channels=config.backbone_3d.channels,
        out_channels=config.backbone_3d.out_channels,
        residual=config.backbone_3d.residual,
    )
    for module in backbone.modules():
        if isinstance(module, nn.BatchNorm1d):
            module.momentum = _NORM_MOMENTUM
    return backbone
