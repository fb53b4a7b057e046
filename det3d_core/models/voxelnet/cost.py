"""The arithmetic of a network, counted as the field does: as if no empty cell were skipped."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping

from det3d_core.arrays import Array
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inputs import Voxels


def count_flops(
    config: VoxelNetConfig, weights: Mapping[str, Array], voxels: Voxels
) -> Counter[str]:
    """Return the FLOPs of each slot but `backbone_3d`: two for each use of a weight."""
    flops: Counter[str] = Counter()
    for name, weight in weights.items():
        slot, *path = name.split(".")
        if weight.ndim > 1 and slot not in ("backbone_3d", "auxiliary"):
            flops[slot] += 2 * weight.size * _uses(config, slot, path, voxels)
    return flops


def _uses(config: VoxelNetConfig, slot: str, path: list[str], voxels: Voxels) -> int:
    cells = math.prod(config.map_shape)
    if slot == "encoder":
        return len(voxels.features)
    if slot == "second_stage":
        return config.selection.max_boxes
    backbone = config.backbone_2d
    if backbone.pyramid:
        levels = [cells * backbone.stride**2 // stride**2 for stride in backbone.level_strides]
        if slot == "head":
            return sum(levels)
        if path[0] != "blocks":
            return levels[int(path[1])]
        # A bottleneck's first convolution comes before its stride.
        done = int(path[1]) + (path[2:4] != ["0", "first"])
        return cells * backbone.stride**2 // math.prod(backbone.strides[:done]) ** 2
    if slot == "head":
        return cells
    scale = config.backbone_2d.neck_scales[int(path[1])]
    return round(cells / (scale if path[0] == "blocks" else max(1, scale)) ** 2)
