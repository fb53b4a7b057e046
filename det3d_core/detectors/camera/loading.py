"""Opening a saved camera model as a detector."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from det3d_core.detectors.camera.base import CameraDetector, CameraSettings
from det3d_core.detectors.camera.fcos3d import Fcos3dDetector
from det3d_core.detectors.camera.petr import PetrDetector
from det3d_core.models.camera import ARCHITECTURES
from det3d_core.models.camera.backend import Backend, camera_config, open_backend
from det3d_core.models.camera.config import Fcos3dConfig, PetrConfig
from det3d_core.runtime.saved_model import SavedModel


def load_camera_detector(
    model: str | Path, *, device: str = "auto", settings: Mapping[str, Any] | None = None
) -> CameraDetector:
    """Return a detector, which is called with a `CameraFrame` and gives boxes.

    Args:
        model: The folder of a trained, imported or exported camera model.
        device: `auto`, `cpu`, `cuda`, `cuda:N` or `tensorrt`. An absent GPU is an error.
        settings: Changes to `CameraSettings`.
    """
    saved, threads = SavedModel.open(model), CameraSettings().updated(settings or {}).threads
    return detector_for(camera_config(saved), open_backend(saved, device, threads))


def detector_for(config: Fcos3dConfig | PetrConfig, backend: Backend) -> CameraDetector:
    """Return the detector of a config's architecture."""
    if isinstance(config, Fcos3dConfig):
        return Fcos3dDetector(config, backend)
    return PetrDetector(config, backend)


def is_camera_model(model: str | Path) -> bool:
    """Tell whether `model` names a saved model that reads images."""
    if model in ("default", "geometric") or not Path(model).exists():
        return False
    return SavedModel.open(model).architecture in ARCHITECTURES
