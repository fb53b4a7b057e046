"""The `augment` section of every recipe."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from det3d_core.config import Config
from det3d_core.nn.sizes import Length, Spread

Part = Literal["points", "boxes", "labels", "views", "heights", "elevation"]
"""What a model's scenes may hold."""

Share = Annotated[float, Field(ge=0, le=1)]


class PasteConfig(Config):
    """Ground-truth sampling: which objects are added to each training frame."""

    counts: dict[str, NonNegativeInt] = Field(default={}, description="Objects tried, by class.")
    min_points: PositiveInt = Field(default=5, description="Sparser objects are not copied.")
    rotation: Spread = Field(
        default=0,
        description="Largest move around the sensor, in radians. The same side stays in view.",
    )
    spun: Share = Field(default=0, description="Share also turned on the spot, by up to 90°.")
    source_frames: PositiveInt = Field(default=4000, description="Frames that give objects.")


class AugmentConfig(Config):
    """Random changes, in the order in which they are applied. By default only crops vary."""

    zoom: tuple[PositiveFloat, PositiveFloat] = Field(
        default=(1, 1), description="Least and most scale of images, beyond the model's width."
    )
    crop_shift: Share = Field(default=1, description="Share of its room that an image's crop uses.")
    color: Share = Field(default=0, description="Change of brightness, contrast and saturation.")
    hue: NonNegativeFloat = Field(default=0, description="Largest turn of the hue, in radians.")
    grid_mask: Share = Field(default=0, description="Chance of a grid of blank squares.")
    paste: PasteConfig = PasteConfig()
    polar_mix: Share = Field(default=0, description="Chance of PolarMix.")
    polar_mix_classes: tuple[str, ...] = Field(default=(), description="It adds copies of these.")
    laser_mix: Share = Field(default=0, description="Chance of LaserMix.")
    sector: float = Field(
        default=360, gt=0, le=360, description="Degrees kept, around a random class, box or point."
    )
    favour: dict[str, Length] = Field(
        default={}, description="A class's relative chance to be that one. The others have 1."
    )
    distractions: bool = Field(default=False, description="Add the clutter of real scans.")
    dropout: float = Field(default=0, ge=0, lt=1, description="Largest share of points dropped.")
    dropout_chance: Share = Field(default=0.5, description="Chance that any are dropped.")
    object_translation: Spread = Field(default=0, description="Deviation of each object, in m.")
    object_rotation: Spread = Field(default=0, description="Largest turn of each object, in rad.")
    flip: tuple[Literal["x", "y"], ...] = Field(default=(), description="Coordinates to negate.")
    flip_chance: Share = Field(default=0.5, description="Chance of each flip.")
    rotation: Spread | Literal["any"] = Field(
        default=0.0, description="Largest turn about z, in radians."
    )
    scaling: tuple[Length, Length] = Field(default=(1, 1), description="Range of factors.")
    scaling_per_axis: bool = Field(default=False, description="Draw a factor for each axis.")
    translation: tuple[Spread, ...] = Field(
        default=(0, 0, 0),
        min_length=2,
        max_length=3,
        description="Deviation of the shift along x, y and, if given, z, in metres.",
    )
    translation_outliers: Share = Field(default=0, description="Chance of ten times that shift.")
    origin_error: Share = Field(
        default=0, description="Chance that the origin is off the sensor, as that of base_link is."
    )
    jitter: Spread = Field(default=0, description="Largest deviation of each point, in metres.")
    roughness: dict[str, Spread] = Field(default={}, description="`jitter` by class.")
    ground_error: Spread = Field(default=0, description="Deviation of heights at 20 m, in metres.")
    ground_wavenumber: Spread = Field(default=0.2, description="Of that error's swell, in rad/m.")
    ground_doubling: Length = Field(
        default=10, description="Range at which that error is twice the sensor's, in metres."
    )


# Keys, the parts that they need, and the parts that they would put out of step.
_RULES: list[tuple[str, set[Part], set[Part]]] = [
    ("flip flip_chance rotation scaling translation translation_outliers", set(), set()),
    ("scaling_per_axis", set(), {"boxes", "views"}),
    ("zoom crop_shift color hue grid_mask", {"views"}, set()),
    ("sector dropout dropout_chance jitter", {"points"}, set()),
    ("favour roughness", {"labels"}, set()),
    ("polar_mix polar_mix_classes laser_mix", {"labels"}, {"boxes", "views"}),
    ("object_translation object_rotation", {"points", "boxes"}, {"views"}),
    ("paste", {"points", "boxes", "elevation"}, {"labels", "views"}),
    ("distractions", {"boxes", "heights"}, {"labels", "views"}),
    ("origin_error", {"points", "boxes", "heights"}, {"views"}),
    ("ground_error ground_wavenumber ground_doubling", {"heights"}, set()),
]


def usable_keys(parts: Collection[Part]) -> set[str]:
    """Return the keys that can be honoured for scenes with these parts."""
    rules = (keys for keys, needs, bars in _RULES if needs <= {*parts} and bars.isdisjoint(parts))
    return {key for keys in rules for key in keys.split()}
