"""Settings of the heads, and of the choice of boxes from their maps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal

from pydantic import Field, model_validator

from det3d_core.config import Config
from det3d_core.nn.sizes import Count, Length, Offset, Width

Group = tuple[str, ...]


class AnchorConfig(Config):
    """The typical box of one class."""

    size: tuple[Length, Length, Length] = Field(description="Length, width and height, in metres.")
    bottom: Offset = Field(description="z of its underside in the model's frame, in metres.")
    matched: float = Field(
        default=0.6, gt=0, le=1, description="IoU from which it learns an object."
    )
    unmatched: float = Field(
        default=0.45, gt=0, le=1, description="IoU below which it is background."
    )

    @model_validator(mode="after")
    def _check_order(self) -> AnchorConfig:
        if self.unmatched > self.matched:
            raise ValueError(f"unmatched is above matched. Make it {self.matched} or less.")
        return self


class _Anchored(Config):
    anchors: dict[str, AnchorConfig] = Field(description="One for each class, by name.")
    rotations: tuple[Offset, ...] = Field(
        default=(0, 1.57), min_length=1, description="Yaws, in radians."
    )
    placement: Literal["ends", "centers"] = Field(
        default="centers",
        description="At cell centres, or spread from one end of the range to the other.",
    )
    velocity: bool = Field(default=False, description="Whether it also gives vx and vy.")


class AnchorHeadConfig(_Anchored):
    """One 1x1 head for all classes, with a yaw offset and a direction classifier."""

    kind: Literal["anchor"] = "anchor"
    direction_offset: Offset = Field(
        default=math.pi / 4, description="Yaw where the two directions meet."
    )
    free: bool = Field(
        default=False,
        description="Anchors belong to no class and have any names. FreeAnchor's loss trains them.",
    )
    scales: tuple[Length, ...] = Field(
        default=(1,), min_length=1, description="The anchors' enlargement on each pyramid level."
    )
    area: tuple[Offset, Offset, Offset, Offset] | None = Field(
        default=None, description="Lowest and highest x, y that anchors cover. null: the grid's."
    )

    @property
    def code_size(self) -> int:
        """Values a box: x, y, z, length, width, height, yaw, and then velocity."""
        return 7 + 2 * self.velocity


class MultiHeadConfig(_Anchored):
    """CBGS: a head for each group of similar classes, with the heading as cosine and sine."""

    kind: Literal["multi_anchor"] = "multi_anchor"
    groups: tuple[Group, ...] = Field(
        default=(), description="Classes left out form one more group."
    )
    channels: Width = Field(default=64, description="Width of the shared layer and each branch.")

    @property
    def code_size(self) -> int:
        """Values a box: x, y, z, length, width, height, cosine, sine, and then velocity."""
        return 8 + 2 * self.velocity


class CenterHeadConfig(Config):
    """CenterPoint: a heat map of centres and a box at each cell, for each group of classes."""

    kind: Literal["center"] = "center"
    groups: tuple[Group, ...] = Field(
        default=(), description="Classes left out form one more group."
    )
    channels: Width = Field(default=64, description="Width of the shared layer and each branch.")
    velocity: bool = Field(default=False, description="Whether it also gives vx and vy.")
    deformable_groups: Width | None = Field(
        default=None,
        description="Puts deformable convolutions of so many groups before the branches.",
    )

    @property
    def code_size(self) -> int:
        """Values a box: x, y, z, length, width, height, cosine, sine, and then velocity."""
        return 8 + 2 * self.velocity

    @model_validator(mode="after")
    def _check_groups(self) -> CenterHeadConfig:
        if self.channels % (self.deformable_groups or 1):
            raise ValueError("channels must be a multiple of deformable_groups.")
        return self


HeadConfig = AnchorHeadConfig | MultiHeadConfig | CenterHeadConfig


def free_anchors(head: HeadConfig) -> Group:
    """Return the anchors' names if they belong to no class, and otherwise none."""
    return tuple(head.anchors) if isinstance(head, AnchorHeadConfig) and head.free else ()


def template_count(head: HeadConfig, classes: int) -> int:
    """Return how many boxes a cell gives for a group of `classes` classes."""
    if isinstance(head, CenterHeadConfig):
        return 1
    return (len(free_anchors(head)) or classes) * len(head.rotations)


def branch_widths(head: MultiHeadConfig | CenterHeadConfig, classes: int) -> dict[str, int]:
    """Return the outputs of a group's branches. All but `scores`, joined, are its box codes."""
    widths = {"scores": classes, "offset": 2, "z": 1, "size": 3, "heading": 2}
    if head.velocity:
        widths["velocity"] = 2
    return {name: width * template_count(head, classes) for name, width in widths.items()}


def class_groups(head: HeadConfig, classes: Sequence[str]) -> tuple[Group, ...]:
    """Split `classes` among the head's outputs. Groups that hold none of them are left out."""
    listed = () if isinstance(head, AnchorHeadConfig) else head.groups
    groups = [tuple(name for name in group if name in classes) for group in listed]
    groups.append(tuple(name for name in classes if not any(name in group for group in listed)))
    return tuple(group for group in groups if group)


class SelectionConfig(Config):
    """From each group's maps to boxes, in the order of these fields."""

    min_score: float = Field(
        default=0.1, ge=0, le=1, description="Used where the caller gives none."
    )
    max_cells: Count | None = Field(default=None, description="Best anchors or cells considered.")
    best_class_only: bool = Field(
        default=True, description="One candidate a cell, or one for each class."
    )
    per_class: bool = Field(
        default=False, description="Count and suppress within a class, not a group."
    )
    max_candidates: Count = Field(default=1000, description="Boxes that enter suppression.")
    center_range: tuple[float, float, float, float, float, float] | None = Field(
        default=None, description="Lowest and then highest x, y, z of a centre, in metres."
    )
    radii: tuple[Length, ...] = Field(
        default=(),
        description="Circle NMS: metres for each group. The last serves any further groups.",
    )
    max_iou: float | None = Field(
        default=0.01, ge=0, le=1, description="Rotated NMS. null turns it off."
    )
    max_kept: Count = Field(default=500, description="Boxes that leave suppression.")
    max_boxes: Count = Field(default=500, description="Boxes in all groups together.")


class SecondStageConfig(Config):
    """CenterPoint's refinement from the features at a box's centre and four side faces."""

    channels: Width = Field(default=256, description="Width of its layers.")
    dropout: float = Field(
        default=0.3, ge=0, lt=1, description="Share of features dropped in training."
    )
