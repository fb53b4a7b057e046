"""0.1.0's ways to open a camera model. These need no PyTorch."""

from __future__ import annotations

from pathlib import Path

from det3d_core.arrays import FloatArray
from det3d_core.detectors.camera.base import CameraDetector
from det3d_core.errors import ModelError
from det3d_core.geometry.camera import Camera
from det3d_core.legacy.constants import CAMERA_ARCHITECTURES, FCOS3D
from det3d_core.models.fcos3d.config import Fcos3dConfig
from det3d_core.models.fcos3d.inference import Fcos3dDetector
from det3d_core.models.loading import load_camera_detector
from det3d_core.models.petr.config import PetrConfig
from det3d_core.models.petr.inference import PetrDetector
from det3d_core.nn.image import box_coder
from det3d_core.nn.image.config import DenseHeadConfig
from det3d_core.runtime import backend as backends
from det3d_core.runtime.saved_model import SavedModel


def is_camera_model(model: str | Path) -> bool:
    """Tell whether `model` names a saved FCOS3D or PETR."""
    is_saved = model not in ("default", "geometric") and Path(model).exists()
    return is_saved and SavedModel.open(model).architecture in CAMERA_ARCHITECTURES


def camera_config(saved: SavedModel) -> Fcos3dConfig | PetrConfig:
    """Return a camera model's config, and refuse any other model."""
    if saved.architecture not in CAMERA_ARCHITECTURES:
        raise ModelError(f"{saved.folder} holds no FCOS3D or PETR. Open it with load_model.")
    return saved.config(Fcos3dConfig) if saved.architecture == FCOS3D else saved.config(PetrConfig)


def detector_for(config: Fcos3dConfig | PetrConfig, backend: backends.Backend) -> CameraDetector:
    """Return the detector of a config's architecture."""
    if isinstance(config, Fcos3dConfig):
        return Fcos3dDetector(config, backend)
    return PetrDetector(config, backend)


class OnnxBackend(backends.OnnxBackend):
    """Runs an exported camera model."""

    def __init__(self, saved: SavedModel, device: str, threads: int | None = None) -> None:
        stages = ["cells"] if saved.architecture == FCOS3D else ["encoder", "decoder"]
        super().__init__(saved, stages, device, threads)


def open_backend(saved: SavedModel, device: str, threads: int | None) -> backends.Backend:
    """Use the model's graphs if it has any, else PyTorch."""
    if saved.graphs:
        return OnnxBackend(saved, device, threads)
    camera_config(saved)
    detector = load_camera_detector(saved.folder, device=device, settings={"threads": threads})
    assert isinstance(detector, CameraDetector)
    return detector._backend


def decode(
    cells: FloatArray, pixels: FloatArray, camera: Camera, head: DenseHeadConfig
) -> tuple[FloatArray, FloatArray]:
    """Return (N, 7) boxes and (N, 3) velocities for N rows and their projected centres."""
    return box_coder.decode(cells, pixels, camera, head)
