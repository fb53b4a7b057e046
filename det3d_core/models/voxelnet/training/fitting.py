"""Taking classes, range and anchors from a user's data set."""

from __future__ import annotations

import logging
import math
from typing import Any

import numpy as np

from det3d_core.datasets.checks.statistics import LabelStatistics
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.training.scenes import Scenes
from det3d_core.nn.bev.head_config import AnchorHeadConfig, CenterHeadConfig, free_anchors

logger = logging.getLogger(__name__)

_FRAMES_LEVELLED = 100
_FARTHEST = 102.4
# Matching thresholds are lower for small objects, which few anchors overlap well.
_SMALL_FOOTPRINT, _SMALL_THRESHOLDS = 2.0, {"matched": 0.5, "unmatched": 0.35}


def fit_model(config: VoxelNetConfig, scenes: Scenes, fine_tuning: bool) -> VoxelNetConfig:
    """Return `config` for this data. Cell sizes on the ground, and all layers, stay as they are.

    Args:
        fine_tuning: Keep what trained weights depend on: the z range, and the known anchors.
    """
    stored = LabelStatistics.of(scenes.labels)
    if not stored.classes:
        return config  # No box has a size, which the check of the data reports with file and line.
    # Heights count in the levelled frame, and levelling needs the points: a sample must do.
    spread = np.unique(np.linspace(0, len(scenes) - 1, _FRAMES_LEVELLED).astype(int))
    levelled = LabelStatistics.of(scenes[index].boxes for index in spread.tolist())
    classes = sorted(stored.classes)
    changes: dict[str, Any] = {
        "classes": classes,
        "grid": _grid(config, stored, None if fine_tuning else levelled),
        "selection.center_range": None,
        "input.forward_yaw": scenes.dataset.forward_yaw,
        "input.field_of_view": None,
    }
    if isinstance(config.head, AnchorHeadConfig):
        changes["head.area"] = None
    if not isinstance(config.head, CenterHeadConfig) and not free_anchors(config.head):
        known = config.head.anchors if fine_tuning else {}
        changes["head.anchors"] = {
            name: known.get(name) or _anchor(name, stored, levelled, config.input.ground_z)
            for name in classes
        }
    fitted = config.updated(changes)
    logger.info(
        "Taken from the data (data.fit): classes %s; range %s",
        ", ".join(classes),
        list(fitted.grid.range),
    )
    return fitted


def _grid(
    config: VoxelNetConfig, stored: LabelStatistics, levelled: LabelStatistics | None
) -> dict[str, list[float]]:
    limits, size = list(config.grid.range), list(config.grid.size)
    wanted = np.clip(stored.suggested_range or limits, -_FARTHEST, _FARTHEST).tolist()
    for axis in (0, 1):
        step = size[axis] * config.grid_multiple
        limits[axis] = math.floor(round(wanted[axis] / step, 6)) * step
        limits[axis + 3] = math.ceil(round(wanted[axis + 3] / step, 6)) * step
    if levelled and levelled.suggested_range:
        limits[2] = min(limits[2], levelled.suggested_range[2])
        limits[5] = max(limits[5], levelled.suggested_range[5])
        size[2] = (limits[5] - limits[2]) / config.grid.shape[0]
    return {"range": [round(value, 6) for value in limits], "size": size}


def _anchor(
    name: str, stored: LabelStatistics, levelled: LabelStatistics, ground_z: float | None
) -> dict[str, Any]:
    size, bottom = stored.classes[name].size, stored.classes[name].bottom
    if ground_z is not None:
        bottom = levelled.classes[name].bottom if name in levelled.classes else ground_z
    thresholds = _SMALL_THRESHOLDS if size[0] * size[1] < _SMALL_FOOTPRINT else {}
    return {"size": size, "bottom": bottom, **thresholds}
