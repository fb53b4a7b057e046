"""Finding any model by name or path, and opening it."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from det3d_core.config import Config
from det3d_core.errors import ModelError
from det3d_core.io.remote import as_path
from det3d_core.models import MODELS
from det3d_core.models.architecture import Architecture, Output
from det3d_core.runtime.model import Input, Model
from det3d_core.runtime.saved_model import SavedModel, shipped_models

if TYPE_CHECKING:
    from det3d_core.detectors.base import Detector
    from det3d_core.detectors.camera.base import ImageModel
    from det3d_core.segmenters.base import Segmenter

Settings = Mapping[str, Any] | None

ARCHITECTURES = MODELS
"""The table of models, by the name that the manual of 0.1.0 shows."""

_DEFAULTS: dict[str | None, str] = {
    "point labels": "segmenter",
    "points and images": "fusion",
}


class Found(NamedTuple):
    """A model that has been found, and not yet loaded."""

    architecture: Architecture
    saved: SavedModel

    def open(self, device: str = "auto", settings: Settings = None) -> Model:
        """Load it. `settings` are changes to the architecture's, by dotted key."""
        chosen = self.architecture.settings.parse({}).updated(settings or {})
        return self.architecture.open(self.saved, device, chosen)


def find_model(
    model: str | Path, output: Output | None = None, reads: Input | tuple[Input, ...] | None = None
) -> Found:
    """Look a model up, and refuse it unless it gives `output` from `reads` alone.

    Args:
        model: A shipped model, a method without weights, or a saved model's path. `default` is
            the shipped model for that `output` and input.
    """
    inputs = (reads,) if isinstance(reads, str) else reads or ()
    if model == "default":
        model = _DEFAULTS.get(output) or _DEFAULTS.get(" and ".join(inputs), model)
    if isinstance(model, str) and model in MODELS and MODELS[model]().config is None:
        saved = SavedModel(Path(model), model, (), {}, (), {}, {})
    elif model in shipped_models() or as_path(model).exists():
        saved = SavedModel.open(model)
    else:
        weightless = [name for name, load in MODELS.items() if load().config is None]
        raise ModelError(
            f"There is no model {str(model)!r}. Name {', '.join(['default', *weightless])}, or a "
            "folder written by training, `det3d import` or `det3d export`."
        )
    if saved.architecture not in MODELS:
        raise ModelError(
            f"{saved.folder} holds a {saved.architecture!r} model, which this release does not "
            "know. Upgrade det3d."
        )
    found = MODELS[saved.architecture]()
    if (output and found.output != output) or (inputs and found.inputs != inputs):
        wanted = f" from {' and '.join(inputs)}" if inputs else ""
        raise ModelError(
            f"{saved.folder} holds a {found.name} model, which gives {found.output} from "
            f"{' and '.join(found.inputs)}, not {output or found.output}"
            f"{wanted}. Run it with {command_for(found)}, or choose "
            "another: det3d models lists them."
        )
    return Found(found, saved)


def command_for(architecture: Architecture) -> str:
    """Name the command that runs a model."""
    return "det3d detect" if architecture.output == "boxes" else "det3d segment"


def load_model(model: str | Path, *, device: str = "auto", settings: Settings = None) -> Model:
    """Return any model, ready for `predict`.

    Args:
        model: A name that `det3d models` lists as ready, or the folder of a trained, imported or
            exported model.
        device: `auto`, `cpu`, `cuda`, `cuda:N` or `tensorrt`. An absent GPU is an error.
        settings: Changes to the model's own settings, by dotted key.
    """
    return find_model(model).open(device, settings)


def detector_config(model: str | Path = "default") -> Config:
    """Return the settings that `model` takes at run time, with their defaults."""
    return find_model(model, "boxes").architecture.settings.parse({})


def load_detector(
    model: str | Path = "default", *, device: str = "auto", settings: Settings = None
) -> Detector:
    """As `load_model`, for a model that is called with points and gives boxes."""
    return cast("Detector", find_model(model, "boxes", "points").open(device, settings))


def load_camera_detector(
    model: str | Path = "camera", *, device: str = "auto", settings: Settings = None
) -> ImageModel:
    """As `load_model`, for a model that is called with a `CameraFrame` and gives boxes."""
    return cast("ImageModel", find_model(model, "boxes", "images").open(device, settings))


def load_segmenter(
    model: str | Path = "default", *, device: str = "auto", settings: Settings = None
) -> Segmenter:
    """As `load_model`, for a model that is called with points and gives each a class."""
    return cast("Segmenter", find_model(model, "point labels", "points").open(device, settings))
