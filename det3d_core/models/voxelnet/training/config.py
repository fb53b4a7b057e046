"""The `loss` section of a recipe."""

from __future__ import annotations

from pydantic import Field, NonNegativeFloat

from det3d_core.config import Config


class LossConfig(Config):
    """Weights beside the score's loss, which has weight 1, and how targets are made."""

    box: NonNegativeFloat = Field(default=2.0, description="Weight of the box's loss.")
    direction: NonNegativeFloat = Field(
        default=0.2, description="Weight of the direction classifier."
    )
    velocity: NonNegativeFloat = Field(
        default=0.2, description="Weight of velocity within the box's."
    )
    point_score: NonNegativeFloat = Field(
        default=0.9, description="Weight of SA-SSD's foreground points."
    )
    point_offset: NonNegativeFloat = Field(
        default=2.0, description="Weight of their offsets from their objects' centres."
    )
    bag_size: int = Field(default=25, ge=1, le=4096, description="FreeAnchor's anchors an object.")
    bag_iou: float = Field(
        default=0.5, ge=0, lt=1, description="IoU from which FreeAnchor spares a box as background."
    )
    min_radius: int = Field(
        default=2, ge=0, le=4096, description="Smallest heat-map peak, in cells."
    )
    peak_overlap: float = Field(
        default=0.1,
        gt=0,
        lt=1,
        description="A peak reaches as far as a box can shift and keep this IoU.",
    )
    proposals: int = Field(
        default=128, ge=2, le=4096, description="Boxes a frame that train the second stage."
    )
