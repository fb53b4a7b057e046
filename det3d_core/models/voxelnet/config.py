"""The config of a network: its input, its grid, and what fills each slot."""

from __future__ import annotations

import math
from typing import Any, Literal

from pydantic import Field, model_validator

from det3d_core.cloud.voxels import VoxelGrid
from det3d_core.config import Config
from det3d_core.nn.bev.box_coder import AnchorCoder, CenterCoder
from det3d_core.nn.bev.config import Backbone2dConfig, DynamicPillarsConfig, PillarsConfig
from det3d_core.nn.bev.head_config import (
    AnchorHeadConfig,
    CenterHeadConfig,
    Group,
    HeadConfig,
    SecondStageConfig,
    SelectionConfig,
    class_groups,
    free_anchors,
    template_count,
)
from det3d_core.nn.sizes import Count, Offset, Width

SPARSE_STRIDE = 8
FEWEST_HEIGHT_CELLS = 24
"""The sparse backbone halves the height four times, twice without padding."""

LARGEST_MAP = 4096 * 4096


class InputConfig(Config):
    """The cloud that the network was trained for. A detector brings any cloud into this form."""

    features: tuple[Literal["x", "y", "z", "intensity", "elongation", "lag"], ...] = Field(
        default=("x", "y", "z", "intensity"),
        description="Values of a point. lag is its age in seconds.",
    )
    intensity_max: float = Field(
        default=1, gt=0, le=2**32, description="The strongest return's intensity."
    )
    intensity_tanh: bool = Field(
        default=False, description="Take the intensity's tanh, for Waymo's, which has no top."
    )
    sweeps: int = Field(
        default=1, ge=1, le=100, description="Scans at once, the current one included."
    )
    ground_z: Offset | None = Field(
        default=-1.73, description="z of the ground, in metres. null takes clouds as they come."
    )
    forward_yaw: Offset = Field(default=0, description="The vehicle's heading from +x, in radians.")
    field_of_view: float | None = Field(
        default=None,
        gt=0,
        le=2 * math.pi,
        description="Radians kept around that heading. null is all.",
    )

    @model_validator(mode="after")
    def _check_features(self) -> InputConfig:
        if self.features[:3] != ("x", "y", "z") or len(set(self.features)) < len(self.features):
            raise ValueError(
                "features must be x, y, z and then intensity, elongation or lag, each once."
            )
        return self

    def summary(self) -> str:
        """Say what the network takes, for people."""
        ground = (
            "clouds as they come" if self.ground_z is None else f"ground at z = {self.ground_z:g}"
        )
        return (
            f"{', '.join(self.features)}; intensity up to {self.intensity_max:g}; "
            f"{self.sweeps} scan(s); {ground}. Change it with --set input.KEY=VALUE."
        )


class MeanVoxelsConfig(Config):
    """SECOND's encoder: the mean of a voxel's points. It needs `backbone_3d`."""

    kind: Literal["mean_voxels"] = "mean_voxels"
    max_points: int = Field(default=5, ge=1, le=1024, description="Points averaged in a voxel.")
    max_voxels: Count = Field(default=40_000, description="Voxels in a cloud.")
    dynamic: bool = Field(default=False, description="Dynamic voxelization: neither limit holds.")


class Backbone3dConfig(Config):
    """The sparse backbone, whose output is stacked along z into a map at 1/8 of the grid."""

    channels: tuple[Width, Width, Width, Width] = Field(
        default=(16, 32, 64, 64), description="Width of each stage."
    )
    out_channels: Width = Field(default=128, description="Features of each remaining height cell.")
    residual: bool = Field(default=False, description="Residual blocks, as in CenterPoint.")
    auxiliary: bool = Field(default=False, description="Train with SA-SSD's auxiliary network.")


class VoxelNetConfig(Config):
    """Points go through `encoder`, `backbone_3d` if any, `backbone_2d`, `head`, `second_stage`."""

    classes: tuple[str, ...] = Field(min_length=1, description="Labels, in lower case.")
    input: InputConfig = InputConfig()
    grid: VoxelGrid
    encoder: PillarsConfig | DynamicPillarsConfig | MeanVoxelsConfig = Field(
        default=PillarsConfig(), discriminator="kind"
    )
    backbone_3d: Backbone3dConfig | None = None
    backbone_2d: Backbone2dConfig = Backbone2dConfig()
    head: HeadConfig = Field(discriminator="kind")
    selection: SelectionConfig = SelectionConfig()
    second_stage: SecondStageConfig | None = None

    @property
    def groups(self) -> tuple[Group, ...]:
        """The classes of each of the head's outputs. A pyramid has one of all for each level."""
        return class_groups(self.head, self.classes) * len(self.backbone_2d.level_strides)

    @property
    def stride(self) -> int:
        """Grid cells along a side of one cell of the head's maps."""
        return self._stride_3d * self.backbone_2d.stride

    @property
    def grid_multiple(self) -> int:
        """What the grid's cell counts along x and y must be multiples of."""
        return math.lcm(self._stride_3d * math.prod(self.backbone_2d.strides), self.stride)

    @property
    def map_shape(self) -> tuple[int, int]:
        """Rows (y) and columns (x) of the head's maps, on the finest level."""
        return self.shape_of("scores_0")

    def shape_of(self, name: str) -> tuple[int, int]:
        """Return the rows and columns of one of `map_names`."""
        stride = self._stride_of(int(name.partition("_")[2] or 0))
        return self.grid.shape[1] // stride, self.grid.shape[2] // stride

    @property
    def map_channels(self) -> dict[str, int]:
        """The width of each of the network's outputs, in order."""
        head, channels = self.head, {}
        for index, group in enumerate(self.groups):
            templates = template_count(head, len(group))
            channels[f"scores_{index}"] = templates * len(group)
            channels[f"boxes_{index}"] = templates * head.code_size
            if isinstance(head, AnchorHeadConfig):
                channels[f"directions_{index}"] = templates * 2
        if self.second_stage:
            channels["features"] = sum(self.backbone_2d.neck_channels)
        return channels

    @property
    def map_names(self) -> tuple[str, ...]:
        """The network's outputs, in order."""
        return tuple(self.map_channels)

    def coder(self, group: Group, index: int = 0) -> AnchorCoder | CenterCoder:
        """Return the box coder of one group of classes, which has `index` in `groups`."""
        if isinstance(self.head, CenterHeadConfig):
            return CenterCoder(self.grid, self.stride)
        return self.anchor_coder(group, index)

    def anchor_coder(self, group: Group, index: int = 0) -> AnchorCoder:
        """As `coder`, for a head with anchors."""
        assert not isinstance(self.head, CenterHeadConfig)
        return AnchorCoder(self.grid, self._stride_of(index), self.head, group, index)

    def _stride_of(self, index: int) -> int:
        return (
            self._stride_3d
            * self.backbone_2d.level_strides[index if self.backbone_2d.pyramid else 0]
        )

    @property
    def _stride_3d(self) -> int:
        return SPARSE_STRIDE if self.backbone_3d else 1

    @model_validator(mode="before")
    @classmethod
    def _lower_slot_keys(cls, values: Any) -> Any:
        # `kind` is read before the slot's own class can forgive the spelling of its keys.
        if not isinstance(values, dict):
            return values
        return {
            key: {("kind" if str(k).strip().lower() == "kind" else k): v for k, v in slot.items()}
            if isinstance(slot, dict)
            else slot
            for key, slot in values.items()
        }

    @model_validator(mode="after")
    def _check_classes(self) -> VoxelNetConfig:
        groups = class_groups(self.head, self.classes)
        for name in self.classes:
            if name != name.strip().lower() or not name:
                raise ValueError(f"class {name!r} must be in lower case, with no space around it.")
            if self.classes.count(name) > 1 or sum(g.count(name) for g in groups) > 1:
                raise ValueError(f"class {name!r} is listed twice. Keep one.")
            if isinstance(self.head, CenterHeadConfig) or free_anchors(self.head):
                continue
            if name not in self.head.anchors:
                raise ValueError(f"class {name!r} has no anchor. Add head.anchors.{name}.")
        return self

    @model_validator(mode="after")
    def _check_levels(self) -> VoxelNetConfig:
        levels = len(self.backbone_2d.level_strides)
        if self.backbone_2d.pyramid and (not free_anchors(self.head) or self.second_stage):
            raise ValueError("a pyramid needs an anchor head with free: true, and no second stage.")
        if isinstance(self.head, AnchorHeadConfig) and len(self.head.scales) != levels:
            raise ValueError(f"head.scales needs {levels} value(s), one for each level.")
        return self

    @model_validator(mode="after")
    def _check_height(self) -> VoxelNetConfig:
        cells, height = self.grid.shape[0], self.grid.range[5] - self.grid.range[2]
        if isinstance(self.encoder, MeanVoxelsConfig) != (self.backbone_3d is not None):
            raise ValueError("the encoder mean_voxels and backbone_3d go together. Set both.")
        if self.backbone_3d is None and cells != 1:
            raise ValueError(
                f"pillars are one cell high, not {cells}. Set grid.size z to {height:g}."
            )
        if self.backbone_3d and cells < FEWEST_HEIGHT_CELLS:
            raise ValueError(
                f"the sparse backbone needs {FEWEST_HEIGHT_CELLS} height cells, and the grid has "
                f"{cells}. Set grid.size z to {height / 40:.7g}."
            )
        return self

    @model_validator(mode="after")
    def _check_plan(self) -> VoxelNetConfig:
        _, rows, columns = self.grid.shape
        if rows % self.grid_multiple or columns % self.grid_multiple:
            valid = list(self.grid.range)
            for axis, cells in enumerate((columns, rows)):
                valid[axis + 3] += -cells % self.grid_multiple * self.grid.size[axis]
            raise ValueError(
                f"the grid has {columns} x {rows} cells, and the strides need multiples of "
                f"{self.grid_multiple}. Set grid.range to [{', '.join(f'{v:.7g}' for v in valid)}]."
            )
        if rows * columns > LARGEST_MAP * self._stride_3d**2:
            raise ValueError(
                f"a grid of {columns} x {rows} cells is too large to hold. "
                "Narrow grid.range, or enlarge grid.size."
            )
        return self
