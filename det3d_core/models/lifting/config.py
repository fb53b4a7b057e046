"""The geometry network's shape, and the settings of the model around it."""

from __future__ import annotations

from pydantic import Field

from det3d_core.config import Config
from det3d_core.detectors.image.config import ImageDetectorConfig
from det3d_core.detectors.image.sizes import USUAL_SIZES
from det3d_core.nn.sizes import Layers, Length, Width

ROAD_USERS = ("car", "truck", "bus", "pedestrian", "cyclist")
"""The classes whose shapes the network has learnt. It takes any other for a box or a blob."""

Size = tuple[Length, Length, Length]


class LiftingConfig(Config):
    """What a saved model stores."""

    width: Width = Field(default=128, description="Channels of each hidden layer.")
    layers: Layers = Field(default=4, description="Hidden layers.")
    sizes: dict[str, Size] = Field(
        default=USUAL_SIZES, description="Each class's usual length, width and height, in metres."
    )


class LiftingSettings(Config):
    """What may change without training the model again."""

    image: ImageDetectorConfig = ImageDetectorConfig()
    height: float | None = Field(
        default=None,
        ge=0.05,
        le=100,
        description="The first camera's metres above the ground. Unset: from TF, or estimated.",
    )
    depth: bool = Field(default=True, description="Use depth images where there are any.")
    sizes: tuple[tuple[str, Length, Length, Length], ...] = Field(
        default=(),
        description="Usual sizes of further classes, in metres: [[NAME, LENGTH, WIDTH, HEIGHT]].",
    )
