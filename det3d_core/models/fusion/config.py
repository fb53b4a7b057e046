"""Settings of late fusion."""

from __future__ import annotations

from pydantic import Field

from det3d_core.config import Config
from det3d_core.detectors.image.config import ImageDetectorConfig


class FusionConfig(Config):
    """The two detectors, and how much say the cameras have."""

    lidar: str = Field(
        default="default", description="The LiDAR model: default, geometric, or a model's path."
    )
    image: ImageDetectorConfig = ImageDetectorConfig()
    add_objects: bool = Field(
        default=True, description="Add what only the images name, from the points in its frustum."
    )
    near: float = Field(
        default=20.0,
        ge=0,
        description="Metres within which no image lowers the score of a confident box.",
    )
    memory: float = Field(
        default=4.0,
        ge=0,
        le=60,
        description="Seconds over which an image's evidence fades from a track.",
    )
