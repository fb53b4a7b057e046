"""Late fusion: a LiDAR detector's boxes, weighed against a 2D detector's. It needs no training."""

from __future__ import annotations

from det3d_core.models.architecture import Architecture
from det3d_core.models.fusion.config import FusionConfig
from det3d_core.runtime.model import Model


def _open(_: object, device: str, settings: FusionConfig) -> Model:
    from det3d_core.models.fusion.inference import open_fusion

    return open_fusion(settings, device)


ARCHITECTURE = Architecture(
    name="fusion",
    title="Late fusion of a LiDAR detector and a 2D detector",
    inputs=("points", "images"),
    output="boxes",
    config=None,
    settings=FusionConfig,
    open=_open,
)
