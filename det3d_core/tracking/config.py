"""The tracker's settings, and those of the pipelines around it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from det3d_core.config import Config
from det3d_core.tracking.quiet import QuietRule


class TrackerConfig(Config):
    """By default every detection comes back at once with an id, and no box is made up."""

    method: Literal["auto", "kalman", "greedy"] = Field(
        default="auto",
        description="greedy matches on the detector's velocities, kalman on its own estimates. "
        "auto takes greedy when the boxes carry velocities.",
    )
    max_age: float = Field(
        default=1.5, gt=0, le=60, description="Seconds for which an unseen object keeps its id."
    )
    coast: float = Field(
        default=0.0,
        ge=0,
        le=60,
        description="Seconds for which an unseen object is still reported, at its predicted place.",
    )
    confirm_hits: int = Field(
        default=1, ge=1, description="Detections that a track needs before it is reported."
    )
    confirm_score: float = Field(
        default=0.0,
        ge=0,
        lt=1,
        description="Report a track only while its recent detections above this score outweigh "
        "those below it and its misses. 0 reports all.",
    )
    confirm_range: float = Field(
        default=0.0,
        ge=0,
        description="Metres at which confirm_score holds for a car. Boxes that look larger from "
        "the sensor need more, and smaller ones less. 0 asks the same of all.",
    )
    position_noise: float = Field(
        default=0.15,
        ge=0.001,
        le=10,
        description="Standard deviation of a detected centre, in metres.",
    )
    acceleration: float = Field(
        default=2.0,
        gt=0,
        le=100,
        description="Standard deviation of an object's change of velocity over a second, in m/s.",
    )


class TrackingSettings(Config):
    """The settings of a pipeline that tracks."""

    track: bool = Field(default=True, description="Give boxes ids and velocities.")
    quiet_tracks: bool = Field(
        default=True,
        description="Report sure or near objects at once and others once confirmed, and bridge "
        "short gaps. false: report every detection and nothing else.",
    )
    tracker: TrackerConfig = TrackerConfig()

    def quiet_rule(
        self,
        threshold: float,
        min_score: float | None,
        max_range: float | None,
        thresholds: Mapping[str, float] | None = None,
    ) -> QuietRule | None:
        """Return the rule for a model with that `threshold`, unless it is off or replaced."""
        has_own_rule = self.tracker.confirm_hits > 1 or self.tracker.confirm_score > 0
        if has_own_rule or not (self.track and self.quiet_tracks):
            return None
        own = thresholds or {}
        least, by_class = (threshold, own) if min_score is None else (min_score, {})
        return QuietRule(threshold, least, max_range or math.inf, own, by_class)
