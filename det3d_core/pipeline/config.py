"""The settings around a model. All can change between frames."""

from __future__ import annotations

from collections.abc import Collection

from pydantic import Field

from det3d_core.augmentation.tta import TtaConfig
from det3d_core.config import Config
from det3d_core.models.architecture import Output
from det3d_core.pipeline.filtering import FilterConfig
from det3d_core.rig.settings import UpAxis
from det3d_core.runtime.model import Input
from det3d_core.tracking.config import TrackerConfig, TrackingSettings

MODEL_SECTIONS: dict[Output, str] = {"boxes": "detector", "point labels": "segmenter"}
"""The prefix of a model's own settings, by what it gives."""


class _BoxSettings(TrackingSettings):
    min_score: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Weaker boxes are dropped. Unset: the model's threshold for each class.",
    )
    max_range: float | None = Field(
        default=None, gt=0, description="Boxes farther from the sensor are dropped, in metres."
    )


class _CloudSettings(Config):
    up_axis: UpAxis = Field(
        default="auto", description="The cloud's axis that points up. auto: from TF and the scene."
    )
    filter: FilterConfig = FilterConfig()
    tta: TtaConfig = TtaConfig()


class PipelineConfig(_CloudSettings, _BoxSettings):
    """For a model that reads points, with or without images, and gives boxes."""


class CameraPipelineConfig(_BoxSettings):
    """For a model that reads only images."""

    # A box from an image is far less sure of its distance than one from a LiDAR.
    tracker: TrackerConfig = TrackerConfig(position_noise=1.0)


class SegmentationConfig(_CloudSettings):
    """For a model that gives point labels."""

    max_range: float | None = Field(
        default=None, gt=0, description="Points further away stay unlabelled, in metres."
    )
    panoptic: bool = Field(default=False, description="Give the points of things instance ids.")
    things: tuple[str, ...] = Field(
        default=(), description="The classes that get them. Empty: vehicles, people and the like."
    )


AnyConfig = PipelineConfig | CameraPipelineConfig | SegmentationConfig


def default_config(inputs: Collection[Input], output: Output = "boxes") -> AnyConfig:
    """Return the settings that have a meaning for such a model."""
    if output != "boxes":
        return SegmentationConfig()
    return PipelineConfig() if "points" in inputs else CameraPipelineConfig()
