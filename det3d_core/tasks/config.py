"""Settings of the training loop."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat

from det3d_core.config import Config
from det3d_core.runtime.device import Precision


class TrainConfig(Config):
    """The `train` section of every recipe."""

    epochs: float = Field(
        default=80, gt=0, le=1e6, description="Passes over the data, unless `steps` is given."
    )
    steps: int | None = Field(
        default=None, ge=1, le=10**9, description="Optimiser steps in the whole schedule."
    )
    batch_size: int = Field(
        default=4, ge=1, le=4096, description="Frames in one forward pass of one process."
    )
    accumulate: int = Field(
        default=1, ge=1, le=4096, description="Batches whose gradients make one step."
    )
    optimizer: Literal["adamw", "muon"] = Field(
        default="adamw", description="muon orthogonalises the updates of hidden matrices."
    )
    learning_rate: float = Field(
        default=3e-3, gt=0, le=100, description="The peak of the schedule."
    )
    schedule: Literal["one_cycle", "cosine", "linear", "step", "constant"] = Field(
        default="one_cycle", description="How the rate falls. All but one_cycle warm up linearly."
    )
    milestones: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        default=(0.67, 0.92), description="Shares of the steps at which `step` divides by ten."
    )
    scale_rate: Literal["none", "linear", "sqrt"] = Field(
        default="none", description="How the rate grows with the frames in a step of all processes."
    )
    base_batch_size: int | None = Field(
        default=None, ge=1, description="The frames that the rate suits. Default: the recipe's."
    )
    rate_factors: dict[str, NonNegativeFloat] = Field(
        default={},
        description="Learning-rate factors by the start of a weight's name. 0 holds it still.",
    )
    warmup: float = Field(
        default=0.4, ge=0, lt=1, description="Share of the steps before the peak."
    )
    weight_decay: float = Field(
        default=0.01, ge=0, description="AdamW's decay. Not for biases and norms."
    )
    sync_batch_norm: bool = Field(
        default=False, description="Take BatchNorm's statistics over all processes."
    )
    clip_norm: float = Field(default=10, gt=0, description="Largest norm of the gradient.")
    ema: float = Field(
        default=0.999, ge=0, lt=1, description="Decay of the saved average. 0 is off."
    )
    precision: Precision = Field(
        default="auto", description="auto uses 16 bits where they are native."
    )
    seed: int = Field(
        default=0, ge=0, lt=2**64, description="Fixes initial weights, order and augmentation."
    )
    workers: int | None = Field(
        default=None,
        ge=0,
        le=256,
        description="Processes that prepare batches. Default: 0, or up to 4 on a GPU.",
    )
    threads: int | None = Field(
        default=None, ge=1, le=1024, description="CPU threads. Default: PyTorch's own."
    )
    validate_every: int = Field(
        default=0, ge=0, description="Steps between validations. 0: at the end."
    )
    checkpoint_seconds: float = Field(default=120, ge=0, description="Time between checkpoints.")


FREE_ON_RESUME = ("workers", "threads", "validate_every", "checkpoint_seconds")
"""Settings that do not define the run, and so may change when it is resumed."""
