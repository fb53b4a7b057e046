"""What the recipes of the segmentation networks share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import Field, NonNegativeFloat, TypeAdapter

from det3d_core.augmentation.config import AugmentConfig
from det3d_core.config import Config
from det3d_core.segmenters.voxels import VoxelConfig
from det3d_core.tasks.recipe import Aliases, SceneRecipe
from det3d_core.tasks.splits import DataConfig


class LossConfig(Config):
    """Cross-entropy, plus the Lovász-softmax loss."""

    lovasz: NonNegativeFloat = Field(default=1, description="Its weight beside cross-entropy's 1.")
    class_weights: dict[str, NonNegativeFloat] = Field(
        default={}, description="Weights in the cross-entropy, by class. The others have 1."
    )
    balance: float = Field(
        default=0,
        ge=0,
        le=1,
        description="Also weigh each class by its share of the batch, to the power of minus this.",
    )


class SimulationConfig(Config):
    """The scans of a recipe that may learn from simulation alone."""

    frames: int = Field(default=1800, ge=1, description="Written to --data if that is new.")
    seed: int = Field(default=1, ge=0)


class SegmentationData(DataConfig):
    """`det3d check` is mostly about boxes, so it runs only on request."""

    check: bool = False


def _turn(value: Any) -> dict[str, Any]:
    on = TypeAdapter(bool).validate_python(value)
    return {"augment.flip": ["y"] if on else [], "augment.rotation": "any" if on else 0}


def _stretch(value: Any) -> dict[str, Any]:
    factors = [round(1 + sign * float(value), 12) for sign in (-1, 1)]
    return {"augment.scaling": factors, "augment.scaling_per_axis": float(value) > 0}


def _paste(value: Any) -> dict[str, Any]:
    return {"augment.paste" if isinstance(value, Mapping) else "augment.polar_mix_classes": value}


class SegmentationRecipe(SceneRecipe):
    """The classes are the data set's point classes, renamed and without the ignored ones."""

    scene_parts = ("points", "labels", "heights")
    data_keys = ("cache",)
    aliases: ClassVar[Aliases] = {
        **{key: f"data.{key}" for key in ("rename", "ignore", "cache")},
        "augment.turn": _turn,
        "augment.stretch": _stretch,
        "augment.shift": lambda value: {"augment.translation": [value] * 3},
        "augment.paste": _paste,
    }

    simulation: SimulationConfig | None = Field(
        default=None, description="If set, --data must be simulated, or a folder to simulate into."
    )
    data: SegmentationData = SegmentationData()
    augment: AugmentConfig = AugmentConfig(
        flip=("y",),
        rotation="any",
        scaling=(0.95, 1.05),
        scaling_per_axis=True,
        translation=(0.1, 0.1, 0.1),
    )
    loss: LossConfig = LossConfig()
    model: VoxelConfig
