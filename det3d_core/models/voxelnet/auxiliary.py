"""SA-SSD's auxiliary network, which makes the sparse backbone learn the objects' structure."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from det3d_core.cloud.voxels import VoxelGrid
from det3d_core.pointops.search import interpolate
from det3d_core.runtime.pytorch import full_precision
from det3d_core.sparse.tensor import SparseTensor

STAGES = 3
_HIDDEN = 64


class AuxiliaryNetwork(nn.Module):
    """Tells for each point whether it is on an object, and where. It runs only in training."""

    def __init__(self, channels: Sequence[int], grid: VoxelGrid) -> None:
        super().__init__()
        self._grid = grid
        self.hidden = nn.Linear(sum(channels[:STAGES]), _HIDDEN, bias=False)
        self.scores = nn.Linear(_HIDDEN, 1, bias=False)
        self.offsets = nn.Linear(_HIDDEN, 3, bias=False)

    def forward(self, voxels: SparseTensor, levels: Sequence[SparseTensor]) -> dict[str, Tensor]:
        """Return (V,) `point_scores` and (V, 3) `point_offsets`, at the voxels' mean points."""
        with full_precision(voxels.features):
            parts = [self._at(voxels, levels[stage], 2**stage) for stage in range(STAGES)]
        hidden = self.hidden(torch.cat(parts, dim=1))
        return {"point_scores": self.scores(hidden)[:, 0], "point_offsets": self.offsets(hidden)}

    def _at(self, voxels: SparseTensor, level: SparseTensor, stride: int) -> Tensor:
        points, features = voxels.features[:, :3], level.features.float()
        # A strided convolution centres its window on the first of the cells that it merges.
        cells = level.coords[:, 1:].flip(1) * stride + 0.5
        centers = cells * points.new_tensor(self._grid.size) + points.new_tensor(
            self._grid.range[:3]
        )
        found = features.new_zeros(len(points), features.shape[1])
        for cloud in range(voxels.support.batch_size):
            known, wanted = level.coords[:, 0] == cloud, voxels.coords[:, 0] == cloud
            found[wanted] = interpolate(
                *(t[None] for t in (centers[known], features[known], points[wanted]))
            )[0]
        return found
