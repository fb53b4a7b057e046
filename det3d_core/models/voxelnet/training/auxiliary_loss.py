"""The losses of SA-SSD's auxiliary network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Tensor

from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import box_of_points
from det3d_core.models.voxelnet.inputs import Voxels
from det3d_core.models.voxelnet.training.config import LossConfig
from det3d_core.models.voxelnet.training.losses import smooth_l1
from det3d_core.nn.losses.focal import focal_loss


def auxiliary_losses(
    outputs: Mapping[str, Tensor],
    voxels: Voxels,
    frames: Sequence[Boxes],
    classes: Sequence[str],
    loss: LossConfig,
) -> dict[str, Tensor]:
    """A point in a box is foreground, and learns its offset from that box's centre."""
    xyz = voxels.features[:, :3]
    offsets, inside = np.zeros_like(xyz), np.zeros(len(xyz), np.float32)
    for cloud, frame in enumerate(frames):
        boxes, rows = (
            frame[np.isin(frame.labels, classes)],
            np.flatnonzero(voxels.coords[:, 0] == cloud),
        )
        owners = box_of_points(xyz[rows], boxes.geometry)
        rows, owners = rows[owners >= 0], owners[owners >= 0]
        inside[rows], offsets[rows] = 1, xyz[rows] - boxes.centers[owners]
    logits, count = outputs["point_scores"].float(), max(1, int(inside.sum()))
    is_object, wanted = (torch.as_tensor(v, device=logits.device) for v in (inside, offsets))
    errors = (outputs["point_offsets"].float() - wanted) * is_object[:, None]
    return {
        "point_score": loss.point_score * focal_loss(logits, is_object).sum() / count,
        "point_offset": loss.point_offset * smooth_l1(errors).sum() / count,
    }
