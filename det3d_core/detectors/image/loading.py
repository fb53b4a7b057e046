"""Opening a 2D detector by its settings."""

from __future__ import annotations

from pathlib import Path

from det3d_core.detectors.image.base import ImageDetector
from det3d_core.detectors.image.config import BUILT_IN, ImageDetectorConfig


def open_image_detector(config: ImageDetectorConfig, device: str = "auto") -> ImageDetector:
    """Load a 2D detector. The built-in one is downloaded the first time."""
    if config.model == BUILT_IN:
        from det3d_core.detectors.image.detr import Detr

        return Detr(config, device)
    from det3d_core.detectors.image.onnx_file import OnnxDetector

    return OnnxDetector(Path(config.model).expanduser(), config, device)
