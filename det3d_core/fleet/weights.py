"""Which weights a batch uses, and how a worker in another folder finds them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from det3d_core.detectors.image.config import BUILT_IN
from det3d_core.errors import ConfigError
from det3d_core.io.remote import absolute
from det3d_core.io.remote.cache import digest
from det3d_core.models import MODELS
from det3d_core.models.architecture import Output
from det3d_core.models.loading import find_model
from det3d_core.runtime.saved_model import shipped_models

_LIDAR, _IMAGE = "lidar", "image.model"


def portable_model(model: str) -> str:
    """Return a model's name or path as a worker in another folder can find it."""
    named = model == "default" or model in shipped_models() or model in MODELS
    return model if named else str(absolute(model))


def model_identity(model: str, output: Output) -> str:
    """Return what changes when a model is trained further, and not when it is moved."""
    saved = find_model(model, output).saved
    content = json.dumps([saved.classes, saved.config_values, saved.checksums], sort_keys=True)
    return f"{saved.architecture} {digest(content)[:12]}"


def portable_settings(model: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return changes to a detector's settings, with absolute paths for the models they name."""
    portable = dict(changes)
    for key, name in _inner_models(model, changes).items():
        if key == _LIDAR:
            path = portable_model(name)
        else:
            path = name if name == BUILT_IN else str(Path(name).expanduser().absolute())
        if path != name:
            portable.pop(key, None)  # It has to come after any change to its whole section.
            portable[key] = path
    return portable


def inner_identities(model: str, changes: Mapping[str, Any]) -> dict[str, str]:
    """Return the identity of each model that a detector's settings name, if only by default."""
    return {
        key: model_identity(name, "boxes") if key == _LIDAR else _image_identity(name)
        for key, name in _inner_models(model, changes).items()
    }


def _inner_models(model: str, changes: Mapping[str, Any]) -> dict[str, str]:
    defaults = find_model(model, "boxes").architecture.settings.parse({})
    try:
        values = defaults.updated(changes).model_dump()
    except ConfigError:
        return {}  # Opening the model refuses it too, and knows more remedies.
    names = {_LIDAR: values.get("lidar"), _IMAGE: values.get("image", {}).get("model")}
    return {key: name for key, name in names.items() if name}


def _image_identity(name: str) -> str:
    if name == BUILT_IN or not Path(name).is_file():
        return name
    return f"ONNX {hashlib.sha256(Path(name).read_bytes()).hexdigest()[:12]}"
