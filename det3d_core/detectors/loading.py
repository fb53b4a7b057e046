"""Finding a detector by name or path."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from det3d_core.config import Config
from det3d_core.detectors.base import Detector
from det3d_core.detectors.geometric import GeometricConfig, GeometricDetector
from det3d_core.detectors.saved import model_settings, open_model
from det3d_core.errors import ModelError


def load_detector(
    model: str | Path = "default",
    *,
    device: str = "auto",
    settings: Mapping[str, Any] | None = None,
) -> Detector:
    """Return a detector, which is called with points and gives boxes.

    Args:
        model: `default`, `geometric`, or the folder of a trained, imported or exported model.
        device: `auto`, `cpu`, `cuda`, `cuda:N` or `tensorrt`. An absent GPU is an error.
        settings: Changes to `detector_config(model)`, by dotted key.
    """
    if model != "geometric":
        return open_model(_existing(model), device, settings)
    if device not in ("auto", "cpu"):
        raise ModelError(f"The geometric detector cannot run on {device!r}. Use the device cpu.")
    return GeometricDetector(GeometricConfig().updated(settings or {}))


def detector_config(model: str | Path = "default") -> Config:
    """Return the settings that `model` takes at run time, with their defaults."""
    return GeometricConfig() if model == "geometric" else model_settings(_existing(model))


def _existing(model: str | Path) -> str | Path:
    if model != "default" and not Path(model).exists():
        raise ModelError(
            f"There is no model {str(model)!r}. Name default, geometric, or a folder written by "
            "training, `det3d import` or `det3d export`."
        )
    return model
