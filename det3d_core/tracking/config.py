"""The tracker's settings."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from det3d_core.config import Config


class TrackerConfig(Config):
    """By default every detection comes back at once with an id, and no box is made up."""

    method: Literal["auto", "kalman", "greedy"] = Field(
        "auto",
        description="greedy matches on the detector's velocities, kalman on its own estimates. "
        "auto takes greedy when the boxes carry velocities.",
    )
    max_age: float = Field(
        1.5, gt=0, le=60, description="Seconds for which an unseen object keeps its id."
    )
    coast: float = Field(
        0.0,
        ge=0,
        le=60,
        description="Seconds for which an unseen object is still reported, at its predicted place.",
    )
    confirm_hits: int = Field(
        1, ge=1, description="Detections that a track needs before it is reported."
    )
    confirm_score: float = Field(
        0.0,
        ge=0,
        le=1,
        description="Score from which a detection counts towards confirm_hits. "
        "Weaker ones only keep a track going.",
    )
    position_noise: float = Field(
        0.15, ge=0.001, le=10, description="Standard deviation of a detected centre, in metres."
    )
    acceleration: float = Field(
        2.0,
        gt=0,
        le=100,
        description="Standard deviation of an object's change of velocity over a second, in m/s.",
    )
