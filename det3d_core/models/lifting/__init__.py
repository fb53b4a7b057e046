"""2D boxes from any detector, lifted to 3D by their geometry, the ground and any depth image."""

from __future__ import annotations

from det3d_core.models.architecture import Architecture, Training
from det3d_core.models.lifting.config import LiftingConfig, LiftingSettings
from det3d_core.models.lifting.inference import LiftingDetector


def _training() -> Training:
    from det3d_core.models.lifting.training.task import LiftingRecipe, LiftingTask

    return Training(LiftingRecipe, LiftingTask)


ARCHITECTURE = Architecture(
    name="lifting",
    title="2D boxes lifted to 3D",
    inputs=("images",),
    output="boxes",
    config=LiftingConfig,
    settings=LiftingSettings,
    open=LiftingDetector,
    training=_training,
)
