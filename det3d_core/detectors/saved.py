"""Opening a saved model as a detector. Each architecture is imported only when it is needed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from det3d_core.config import Config
from det3d_core.detectors.base import Detector
from det3d_core.errors import ModelError
from det3d_core.models import camera
from det3d_core.runtime.saved_model import SavedModel

ARCHITECTURES = ("voxelnet", "scout")
"""Those of the saved models that are LiDAR detectors."""

Opener = Callable[[SavedModel, str, Any], Detector]


def open_model(
    path: str | Path, device: str = "auto", settings: Mapping[str, Any] | None = None
) -> Detector:
    """Open a trained, imported or exported model. `settings` change its `model_settings`."""
    saved = SavedModel.open(path)
    defaults, opener = _parts(saved)
    return opener(saved, device, defaults.updated(settings or {}))


def model_settings(path: str | Path) -> Config:
    """Return the defaults of the settings that may change without training the model again."""
    defaults, _ = _parts(SavedModel.open(path))
    return defaults


def _parts(saved: SavedModel) -> tuple[Config, Opener]:
    if saved.architecture == "voxelnet":
        from det3d_core.detectors.voxelnet import VoxelNetDetector, VoxelNetSettings

        return VoxelNetSettings(), VoxelNetDetector.open
    if saved.architecture == "scout":
        from det3d_core.detectors.scout import ScoutDetector, ScoutSettings

        return ScoutSettings.parse({}), ScoutDetector
    if saved.architecture in camera.ARCHITECTURES:
        raise ModelError(
            f"{saved.folder} holds a camera model, which cannot read clouds. Run it with "
            "det3d detect, the camera_det node or load_camera_detector."
        )
    raise ModelError(
        f"{saved.folder} holds a {saved.architecture!r} model, which is no LiDAR detector. Run a "
        "segmentation model with det3d segment. For a model from a later release, upgrade det3d."
    )
