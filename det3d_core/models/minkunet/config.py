"""MinkUNet's sizes."""

from __future__ import annotations

import math

import numpy as np
from pydantic import Field, model_validator

from det3d_core.arrays import FloatArray
from det3d_core.cloud.voxels import VoxelGrid, voxelize_dynamic
from det3d_core.models.minkunet.shapes import SHAPE_FEATURES, describe_shapes
from det3d_core.nn.sizes import Depth, Layers, Width
from det3d_core.nn.sparse_unet.plan import Layer, Plan
from det3d_core.segmenters.voxels import INTENSITY, VoxelConfig, Voxels
from det3d_core.sparse.sites import Sites

_KERNELS = {"point": (1, 1, 1), "same": (3, 3, 3), "down": (2, 2, 2), "up": (2, 2, 2)}
_MOST_VOXELS_AN_AXIS = 8000  # Leaves room for padding under the sparse engine's bound.


class MinkUNetConfig(VoxelConfig):
    """The defaults are the network that is usually trained on SemanticKITTI."""

    voxel: float = Field(default=0.05, gt=0, le=2, description="A voxel's edge, in metres.")
    shapes: bool = Field(
        default=False,
        description="Describe voxels by the shape of the points in and around them, not by their "
        "mean position. That learns from less data, and suits large voxels.",
    )
    guided: bool = Field(
        default=False,
        description="In use, let the shipped detector's boxes weigh in on `vehicle` and `person`.",
    )
    stem: Width = Field(default=32, description="Channels at the finest level.")
    encoder: tuple[Width, ...] = Field(
        default=(32, 64, 128, 256), min_length=1, max_length=6, description="Channels, going down."
    )
    decoder: tuple[Width, ...] = Field(
        default=(256, 128, 96, 96), description="Channels, coming back up."
    )
    encoder_blocks: Layers = Field(default=2, description="Residual blocks at each level.")
    decoder_blocks: tuple[Depth, ...] = Field(
        default=(2, 2, 2, 2), description="Residual blocks. With 0, one 1 x 1 x 1 layer stands in."
    )

    @model_validator(mode="after")
    def _check_sizes(self) -> MinkUNetConfig:
        if not len(self.encoder) == len(self.decoder) == len(self.decoder_blocks):
            raise ValueError(
                f"encoder has {len(self.encoder)} levels. Give decoder and decoder_blocks as many."
            )
        if (smallest := 2 * self.max_range / _MOST_VOXELS_AN_AXIS) > self.voxel:
            raise ValueError(
                f"voxel is too small for max_range. Make it {math.ceil(1e3 * smallest) / 1e3} m "
                "or more."
            )
        return self

    @property
    def features(self) -> int:
        """The network's input channels."""
        return (SHAPE_FEATURES if self.shapes else INTENSITY) + self.intensity

    @property
    def grid(self) -> VoxelGrid:
        """A cube that every stride divides. The plane z = 0 runs through the middle of a layer."""
        stride = 2 ** len(self.encoder)
        half = stride * math.ceil((self.max_range / self.voxel + 1) / stride) * self.voxel
        lift = self.voxel / 2
        extent = (-half, -half, lift - half, half, half, lift + half)
        return VoxelGrid(range=extent, size=(self.voxel,) * 3)

    def layers(self) -> list[Layer]:
        """Return the U-Net in the order in which it runs."""
        plan = Plan(self.features, _KERNELS)
        if self.shapes:
            last = plan.add("point", 0, self.stem, plan.add("point", 0, 2 * self.stem, -1))
        else:
            last = plan.add("same", 0, self.stem, -1)
        last, skips = plan.add("same", 0, self.stem, last), []
        for level, width in enumerate(self.encoder, start=1):
            skips.append(last)
            last = plan.add("down", level, plan.width(last), last)
            for _ in range(self.encoder_blocks):
                last = plan.block(level, width, last)
        for width, blocks in zip(self.decoder, self.decoder_blocks, strict=True):
            level = len(skips) - 1
            joined = (plan.add("up", level, width, last), skips.pop())
            last = (
                plan.block(level, width, *joined)
                if blocks
                else plan.add("point", level, width, *joined)
            )
            for _ in range(blocks - 1):
                last = plan.block(level, width, last)
        return plan.layers

    def encode(self, points: FloatArray) -> Voxels:
        grid = self.grid
        voxels = voxelize_dynamic(points, grid)
        coords = np.zeros((len(voxels.coords), 4), np.int32)
        coords[:, 1:] = voxels.coords
        centers, owners = grid.centers(voxels.coords), voxels.voxel_of_point
        if self.shapes:
            neighbours = Sites(coords, grid.shape).submanifold(3).table
            features = describe_shapes(points, owners, centers, neighbours, self.voxel)
        else:
            features = voxels.means(points) * np.array([0.05, 0.05, 0.5, 0.5, 1], np.float32)
        rises = (points[:, 2] - centers[:, 2].take(owners)) / np.float32(self.voxel) + 0.5
        slices = (rises * self.slices).astype(np.int32).clip(0, self.slices - 1)
        # Intensity is the last feature of either kind.
        features = np.ascontiguousarray(features[:, : self.features])
        return Voxels(features, coords, owners * self.slices + slices)
