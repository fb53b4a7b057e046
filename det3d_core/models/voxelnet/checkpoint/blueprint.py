"""What a checkpoint's weights do not say about their network."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from det3d_core.config import Config, read_yaml
from det3d_core.models.voxelnet.config import VoxelNetConfig

Framework = Literal["OpenPCDet", "MMDetection3D"]

SENSORS: dict[str, dict[str, Any]] = {
    "KittiDataset": {"intensity_max": 1, "ground_z": -1.73},
    "NuScenesDataset": {"intensity_max": 255, "ground_z": -1.84, "forward_yaw": math.pi / 2},
}
"""The input settings of a data set, by the name that both frameworks give it."""

UNKNOWN_SENSOR: dict[str, Any] = {"ground_z": None}


class Blueprint(Config):
    """A foreign network in our terms, and the quirks that importing folds into its weights."""

    framework: Framework
    model: VoxelNetConfig
    legacy_pillars: bool = Field(
        default=False, description="Offsets from the pillar's centre overwrite a point's x, y, z."
    )
    transposed_neck: bool = Field(
        default=True, description="A neck layer of scale 1 is a transposed convolution."
    )
    hard_vfe: bool = Field(
        default=False, description="It is MMDetection3D's MVXFasterRCNN, with a HardVFE encoder."
    )
    file_hints: tuple[str, ...] = Field(
        default=(), description="Parts of a file's name that tell it from a config of like shape."
    )


def published(framework: Framework) -> dict[str, Blueprint]:
    """Return the framework's own configs of the models that we import, by name."""
    entries = read_yaml(Path(__file__).with_name("published.yaml"))[framework]
    blueprints = {}
    for name, entry in entries.items():
        points = SENSORS[entry.pop("sensor")] | entry["model"].get("input", {})
        model = entry["model"] | {"input": points}
        blueprints[name] = Blueprint.parse(entry | {"framework": framework, "model": model}, name)
    return blueprints
