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
        lt=1,
        description="Report a track only while its recent detections above this score outweigh "
        "those below it and its misses. 0 reports all.",
    )
    confirm_range: float = Field(
        0.0,
        ge=0,
        description="Metres at which confirm_score holds; nearer boxes need more and further ones "
        "less. 0 asks the same at every range.",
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
