"""The settings of a conversion from a bag to a data set."""

from __future__ import annotations

from pydantic import Field

from det3d_core.config import Config
from det3d_core.datasets.stored.writer import PointFormat
from det3d_core.rig.detection_topic import DetectionTopicConfig
from det3d_core.rig.settings import OrientedRigSettings


class PrelabelConfig(Config):
    """How detections become pre-labels."""

    min_score: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="Score of a confident detection. Unset: the model's threshold.",
    )
    min_hits: int = Field(
        default=3, ge=1, description="Tracks with fewer confident detections are dropped."
    )
    min_share: float = Field(
        default=0.25,
        ge=0,
        le=1,
        description="Share of a track's detections that must be confident.",
    )
    keep_unknown: bool = Field(default=False, description="Keep objects of the class unknown.")


class SplitConfig(Config):
    """How frames are shared between train and val."""

    val_fraction: float = Field(default=0.2, ge=0, lt=1, description="Share of frames for val.")
    stretch: float = Field(default=30.0, gt=0, description="Seconds in each stretch of val.")
    gap: float = Field(
        default=2.0, ge=0, description="Seconds around val whose frames are in neither split."
    )


class ExtractionConfig(OrientedRigSettings, DetectionTopicConfig):
    """What to take from a bag, beside how its scans are put together."""

    topics: tuple[str, ...] = Field(
        default=(), description="Cloud topics to merge, the leading one first. Unset: the only one."
    )
    every: float = Field(default=0.0, ge=0, description="Least seconds between kept frames.")
    min_distance: float = Field(
        default=0.0, ge=0, description="Least metres travelled between kept frames."
    )
    cameras: tuple[str, ...] | None = Field(
        default=None, description="Image topics. Unset: all that have a camera_info."
    )
    image_offset: float = Field(
        default=0.06, ge=0, description="Most seconds between a cloud and its image."
    )
    labels: str | None = Field(
        default=None, description="The box topic. Unset: the only one. Empty: none."
    )
    label_offset: float = Field(
        default=0.02, ge=0, description="Most seconds between a cloud and its boxes."
    )
    point_format: PointFormat = Field(
        default="bin", description="bin for MMDetection3D, or npy for OpenPCDet."
    )
    prelabels: PrelabelConfig = PrelabelConfig()
    split: SplitConfig = SplitConfig()
