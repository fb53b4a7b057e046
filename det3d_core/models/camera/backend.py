"""Running a camera network's stages on arrays, in ONNX Runtime or PyTorch.

FCOS3D has one stage and PETR two:

    cells     images -> cells
    encoder   images -> features, hints
    decoder   features, hints, unprojections, slots -> scores, boxes and any map
"""

from __future__ import annotations

from typing import Protocol

from det3d_core.arrays import Array
from det3d_core.errors import ModelError, require_extra
from det3d_core.models.camera import FCOS3D, PETR
from det3d_core.models.camera.config import Fcos3dConfig, PetrConfig
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.runtime.session import Session


class Backend(Protocol):
    """`device` is where it runs, as shown to users."""

    device: str

    def run(self, stage: str, **inputs: Array) -> dict[str, Array]:
        """Return the stage's outputs by name."""


class OnnxBackend:
    """Runs an exported model."""

    def __init__(self, saved: SavedModel, device: str, threads: int | None = None) -> None:
        stages = ("cells",) if saved.architecture == FCOS3D else ("encoder", "decoder")
        self._sessions = {name: Session(saved.graph(name), device, threads) for name in stages}
        self.device = self._sessions[stages[0]].device

    def run(self, stage: str, **inputs: Array) -> dict[str, Array]:
        """Return the stage's outputs by name."""
        session = self._sessions[stage]
        return session.run({name: inputs[name] for name in session.inputs})


def camera_config(saved: SavedModel) -> Fcos3dConfig | PetrConfig:
    """Return a camera model's config, and refuse any other model."""
    if saved.architecture == FCOS3D:
        return saved.config(Fcos3dConfig)
    if saved.architecture == PETR:
        return saved.config(PetrConfig)
    raise ModelError(
        f"{saved.folder} holds a {saved.architecture} model, which does not read images. "
        "Train or import an FCOS3D, PETR or PETRv2 model: see docs/camera.md."
    )


def open_backend(saved: SavedModel, device: str, threads: int | None) -> Backend:
    """Use the model's graphs if it has any, else PyTorch."""
    if saved.graphs:
        return OnnxBackend(saved, device, threads)
    require_extra("torch", "torch", "A camera model that was not exported")
    from det3d_core.models.camera.stages import TorchBackend

    return TorchBackend.open(saved, device, threads)
