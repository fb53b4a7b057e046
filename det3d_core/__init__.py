"""3D perception without ROS.

>>> boxes = det3d_core.load_detector("default")(det3d_core.read_cloud("scan.pcd"))
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from det3d_core.legacy.names import ReleasedModules

if TYPE_CHECKING:
    from det3d_core.datasets.sample import CameraView
    from det3d_core.errors import Det3dError
    from det3d_core.geometry.boxes import Box, Boxes
    from det3d_core.geometry.camera import Camera
    from det3d_core.geometry.camera_frame import CameraFrame
    from det3d_core.geometry.frame import Frame
    from det3d_core.geometry.image_boxes import ImageBoxes
    from det3d_core.geometry.points import PointCloud
    from det3d_core.geometry.prediction import Prediction
    from det3d_core.geometry.transform import Transform
    from det3d_core.io.clouds import read_cloud
    from det3d_core.models.loading import (
        load_camera_detector,
        load_detector,
        load_model,
        load_segmenter,
    )

sys.meta_path.insert(0, ReleasedModules())

__version__ = "0.1.0"
__all__ = [
    "Box",
    "Boxes",
    "Camera",
    "CameraFrame",
    "CameraView",
    "Det3dError",
    "Frame",
    "ImageBoxes",
    "PointCloud",
    "Prediction",
    "Transform",
    "load_camera_detector",
    "load_detector",
    "load_model",
    "load_segmenter",
    "read_cloud",
]

# Imported on first use, so that `det3d --help` does not wait for NumPy and Numba.
_HOMES = {
    "Box": "geometry.boxes",
    "Boxes": "geometry.boxes",
    "Camera": "geometry.camera",
    "CameraFrame": "geometry.camera_frame",
    "CameraView": "datasets.sample",
    "Det3dError": "errors",
    "Frame": "geometry.frame",
    "ImageBoxes": "geometry.image_boxes",
    "PointCloud": "geometry.points",
    "Prediction": "geometry.prediction",
    "Transform": "geometry.transform",
    "load_camera_detector": "models.loading",
    "load_detector": "models.loading",
    "load_model": "models.loading",
    "load_segmenter": "models.loading",
    "read_cloud": "io.clouds",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
