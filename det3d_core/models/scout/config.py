"""Scout's sizes, and the layers of its U-Net, which every way of running it follows."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, PositiveFloat

from det3d_core.config import Config
from det3d_core.models.scout.pillars import PILLAR_FEATURES, SIDE
from det3d_core.nn.sizes import Width
from det3d_core.nn.sparse_unet.plan import Layer, Plan

_RefinerWidth = Annotated[Width, Field(ge=8)]
_Trim = Annotated[float, Field(ge=0, le=0.5)]

_KERNELS = {"point": (1, 1, 1), "same": (1, 3, 3), "down": (1, 2, 2), "up": (1, 2, 2)}

VEHICLE_LENGTH = 2.5
"""Boxes longer than this many metres are treated as vehicles, whatever their class."""


class Calibration(Config):
    """Turns one class's scores into the chance that a box is right, by a line on their log-odds."""

    slope: PositiveFloat = 1.0
    offset: float = 0.0
    threshold: float = Field(default=0.5, gt=0, lt=1, description="The least chance reported.")


class ScoutConfig(Config):
    """The network's sizes, and how its output is read."""

    widths: tuple[Width, ...] = Field(
        default=(32, 64, 96, 96),
        min_length=2,
        max_length=6,
        description="Channels at each U-Net level.",
    )
    point_width: _RefinerWidth = Field(
        default=64, description="Channels of each point in the refiner."
    )
    box_width: _RefinerWidth = Field(
        default=192, description="Channels of each proposal in the refiner."
    )
    side: int = Field(
        default=SIDE,
        ge=64,
        le=832,
        multiple_of=64,
        description="Pillars of 0.3 m along the grid. 512 reach 76 m, and 832 reach 124 m.",
    )
    view_width: Annotated[int, Field(ge=0, le=1024, multiple_of=16)] = Field(
        default=0,
        description="Channels for what the sensor sees around each proposal. 0 leaves that out.",
    )
    priors: dict[str, PositiveFloat] = Field(
        default={},
        description="Weights on the choice of a label, for classes that training made too common.",
    )
    overlap_power: float = Field(
        default=0.5, ge=0, le=4, description="The weight of a box's predicted IoU in its score."
    )
    trim: tuple[_Trim, _Trim] = Field(
        default=(0, 0),
        description="Metres taken off a car's hidden end and side: more among small cars, and less "
        "among large ones.",
    )
    calibration: dict[str, Calibration] = Field(
        default={}, description="By class. The others keep their scores and a threshold of 0.4."
    )

    def layers(self) -> list[Layer]:
        """Return the U-Net in the order in which it runs."""
        plan, finest = Plan(PILLAR_FEATURES, _KERNELS), self.widths[0]
        last = plan.add("point", 0, finest, plan.add("point", 0, 2 * finest, -1))
        last, skips = plan.add("same", 0, finest, last), []
        for level, width in enumerate(self.widths[1:], start=1):
            skips.append(last)
            last = plan.block(level, width, plan.add("down", level, width, last))
        for level, width in reversed(list(enumerate(self.widths[:-1]))):
            up = plan.add("up", level, width, last, residual=skips[level])
            last = (
                plan.add("same", level, width, up)
                if level
                else plan.add("point", 0, 2 * finest, up)
            )
        return plan.layers
