"""Sizes of the pillar encoders and of the BEV backbone."""

from __future__ import annotations

import itertools
import operator
from typing import Annotated, Literal

from pydantic import Field, model_validator

from det3d_core.config import Config
from det3d_core.nn.sizes import Count, Depth, Width

Stride = Annotated[int, Field(ge=1, le=8)]
Scale = Annotated[float, Field(ge=1 / 8, le=16)]

NORM_EPS = 1e-3
"""Added to the variance in every BatchNorm."""


class PillarsConfig(Config):
    """PointPillars' encoder: a maximum over a pillar's slots, empty ones too."""

    kind: Literal["pillars"] = "pillars"
    channels: Width = Field(default=64, description="Features of a pillar.")
    max_points: int = Field(default=32, ge=1, le=1024, description="Slots in a pillar.")
    max_voxels: Count = Field(default=40_000, description="Pillars in a cloud.")
    hidden: tuple[Width, ...] = Field(
        default=(), max_length=8, description="Layers before the last, as in dynamic_pillars."
    )

    @property
    def layers(self) -> tuple[int, ...]:
        """Each layer's outputs."""
        return *self.hidden, self.channels


class DynamicPillarsConfig(Config):
    """An encoder that takes every point. Later layers also see the pillar's maximum."""

    kind: Literal["dynamic_pillars"] = "dynamic_pillars"
    layers: tuple[Width, ...] = Field(
        default=(32, 64), min_length=1, description="Each layer's outputs."
    )
    bound_z: bool = Field(
        default=True, description="Whether points outside the z range are dropped."
    )


class PyramidConfig(Config):
    """An FPN over the last blocks, which gives the head a map for each."""

    levels: int = Field(default=3, ge=1, description="How many blocks it takes.")
    channels: Width = Field(default=256, description="Width of every level.")
    group_width: Width | None = Field(
        default=None, description="Makes the blocks RegNetX's, with this many channels a group."
    )


class Backbone2dConfig(Config):
    """Blocks of 3x3 convolutions, and a neck that joins their outputs at one scale."""

    layers: tuple[Depth, ...] = Field(default=(3, 5, 5), description="After a block's first.")
    strides: tuple[Stride, ...] = Field(
        default=(2, 2, 2), min_length=1, description="Of its first."
    )
    channels: tuple[Width, ...] = Field(default=(64, 128, 256), description="Width of each block.")
    neck_scales: tuple[Scale, ...] = Field(default=(1, 2, 4), description="Its enlargement.")
    neck_channels: tuple[Width, ...] = Field(
        default=(128, 128, 128), description="Its enlarged width."
    )
    pyramid: PyramidConfig | None = Field(default=None, description="Takes the neck's place.")

    @model_validator(mode="after")
    def _check_blocks(self) -> Backbone2dConfig:
        necks = () if self.pyramid else ("neck_scales", "neck_channels")
        for name in ("layers", "channels", *necks):
            if len(getattr(self, name)) != len(self.strides):
                raise ValueError(f"{name} needs {len(self.strides)} values, one for each stride.")
        if self.pyramid:
            if self.pyramid.levels > len(self.strides):
                raise ValueError(f"pyramid.levels must be at most the {len(self.strides)} blocks.")
            if any(width % (self.pyramid.group_width or 1) for width in self.channels):
                raise ValueError("channels must be multiples of pyramid.group_width.")
            return self
        depths = list(itertools.accumulate(self.strides, operator.mul))
        whole = all(max(scale, 1 / scale) % 1 == 0 for scale in self.neck_scales)
        steps = {depth / scale for depth, scale in zip(depths, self.neck_scales, strict=True)}
        if not whole or len(steps) > 1 or min(steps) % 1:
            valid = [depth // depths[0] for depth in depths]
            raise ValueError(f"neck_scales must bring all blocks to one size, as {valid} does.")
        return self

    @property
    def stride(self) -> int:
        """Input cells along a side of an output cell, on the finest level."""
        return self.level_strides[0]

    @property
    def level_strides(self) -> tuple[int, ...]:
        """The same for each level. The neck gives one."""
        if self.pyramid:
            return tuple(itertools.accumulate(self.strides, operator.mul))[-self.pyramid.levels :]
        return (round(self.strides[0] / self.neck_scales[0]),)
