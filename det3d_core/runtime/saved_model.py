"""The saved-model format: a folder of plain data, so that opening one executes nothing.

model.json           format version, architecture, classes, config, graph names, notes, checksums
weights.safetensors  the network's tensors, absent from a model that holds only graphs
NAME.onnx            any number of graphs
"""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from det3d_core.arrays import Array
from det3d_core.config import Config, ConfigType
from det3d_core.errors import ModelError
from det3d_core.io.output import staged
from det3d_core.io.remote import as_path, local_copy
from det3d_core.runtime.weight_reader import check_values
from det3d_core.text import read_text

FORMAT = "det3d-model"
VERSION = 1
MANIFEST = "model.json"
WEIGHTS = "weights.safetensors"
RUN_MODEL = "model"
"""The model's folder inside a training run."""
PARTS = (MANIFEST, WEIGHTS, "*.onnx")
"""What a model's folder holds. One with anything else in it is never replaced."""
FOREIGN_SUFFIXES = (".pth", ".pt", ".ckpt")

_SHIPPED = Path(__file__).parents[1] / "weights"
_PLAIN_NAME = re.compile(r"\w+")
_LARGEST_MANIFEST = 16 << 20
_KINDS = {
    "architecture": str,
    "classes": list,
    "config": dict,
    "graphs": list,
    "notes": dict,
    "checksums": dict,
}


def save_model(
    folder: Path,
    architecture: str,
    classes: Sequence[str],
    config: Config | Mapping[str, Any],
    *,
    weights: Mapping[str, Array] | None = None,
    graphs: Mapping[str, bytes] | None = None,
    notes: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a model atomically. `notes` are JSON values for people, such as its origin."""
    files = {f"{name}.onnx": graph for name, graph in (graphs or {}).items()}
    if weights is not None:
        tensors = {name: np.asarray(value, order="C") for name, value in weights.items()}
        files[WEIGHTS] = safetensors.numpy.save(tensors)
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "architecture": architecture,
        "classes": list(classes),
        "config": config.model_dump(mode="json") if isinstance(config, Config) else dict(config),
        "graphs": list(graphs or ()),
        "notes": dict(notes or {}),
        "checksums": {name: _checksum(content) for name, content in files.items()},
    }
    files[MANIFEST] = (json.dumps(manifest, indent=2) + "\n").encode()
    with staged(folder, overwrite=overwrite, parts=PARTS) as draft:
        draft.mkdir()
        for name, content in files.items():
            (draft / name).write_bytes(content)


@dataclass(frozen=True, eq=False)
class SavedModel:
    """A model on disk. Weights and graphs are read on demand."""

    folder: Path
    architecture: str
    classes: tuple[str, ...]
    config_values: Mapping[str, Any]
    graphs: tuple[str, ...]
    notes: Mapping[str, Any]
    checksums: Mapping[str, Any]

    @classmethod
    def open(cls, path: str | Path) -> SavedModel:
        """Open a model's folder or manifest, a training run, or a shipped model by name."""
        manifest = _find_manifest(path)
        manifest = local_copy(manifest.parent) / manifest.name
        values = _read_manifest(manifest)
        return cls(
            manifest.parent,
            values["architecture"],
            tuple(values["classes"]),
            values["config"],
            tuple(values["graphs"]),
            values["notes"],
            values["checksums"],
        )

    @property
    def has_weights(self) -> bool:
        """Whether it can be loaded into PyTorch."""
        return (self.folder / WEIGHTS).is_file()

    def config(self, kind: type[ConfigType]) -> ConfigType:
        """Return the config, validated as the architecture's own class."""
        return kind.parse(self.config_values, str(self.folder / MANIFEST))

    def weights(self) -> dict[str, Array]:
        """Return the tensors by name, all finite."""
        if not self.has_weights:
            raise ModelError(
                f"{self.folder} has no {WEIGHTS}. Use the model that it was exported from, "
                "or copy the folder again."
            )
        try:
            weights = safetensors.numpy.load_file(self.folder / WEIGHTS)
        except (SafetensorError, OSError, TypeError) as error:
            raise ModelError(
                f"Cannot read {self.folder / WEIGHTS}: {error}. Copy the model again."
            ) from error
        check_values(weights, str(self.folder))
        self._refuse_damage(self.folder / WEIGHTS)
        return weights

    def graph(self, name: str) -> Path:
        """Return the path of an ONNX graph."""
        path = self.folder / f"{name}.onnx"
        if not path.is_file():
            raise ModelError(f"{path} is missing. Copy or export the model again.")
        self._refuse_damage(path)
        return path

    def _refuse_damage(self, path: Path) -> None:
        """A file of another size is cut, which its parser reports, or was replaced on purpose."""
        recorded = self.checksums.get(path.name)
        if not isinstance(recorded, dict) or recorded.get("bytes") != path.stat().st_size:
            return
        if recorded != _checksum(path.read_bytes()):
            raise ModelError(
                f"{path} does not match its checksum. Copy the model again, or, if you changed "
                f"the file on purpose, remove it from the checksums in {MANIFEST}."
            )


def shipped_models() -> list[str]:
    """Name the weights that come with det3d."""
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{MANIFEST}"))


def _checksum(content: bytes) -> dict[str, Any]:
    return {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()}


def _find_manifest(name: str | Path) -> Path:
    path = as_path(name)
    candidates = [path / MANIFEST, path / RUN_MODEL / MANIFEST]
    if path.suffix == ".json":
        candidates.append(path)
    if isinstance(name, str) and _PLAIN_NAME.fullmatch(name):
        candidates.insert(0, _SHIPPED / name / MANIFEST)
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    if path.suffix in FOREIGN_SUFFIXES:
        raise ModelError(f"{path} is another framework's checkpoint. Convert it with det3d import.")
    if path.is_file():
        raise ModelError(f"{path} is not a model. Pass the folder that holds {MANIFEST}.")
    raise ModelError(
        f"No model at {path}. Pass a folder written by training, det3d import or det3d export."
    )


def _read_manifest(path: Path) -> dict[str, Any]:
    remedy = "Copy the model again."
    if path.stat().st_size > _LARGEST_MANIFEST:
        raise ModelError(f"{path} is too large to be a model's manifest. Check the path.")
    try:
        values = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path} is not JSON: {error}. {remedy}") from error
    if not isinstance(values, dict) or values.get("format") != FORMAT:
        raise ModelError(f"{path} does not describe a det3d model. Check the path.")
    if values.get("version") not in range(1, VERSION + 1):
        raise ModelError(
            f"{path} has format version {values.get('version')!r}, and this release reads up to "
            f"{VERSION}. Upgrade det3d."
        )
    values.setdefault("checksums", {})
    for key, kind in _KINDS.items():
        value = values.get(key)
        if not isinstance(value, kind) or (
            isinstance(value, list) and not all(isinstance(item, str) for item in value)
        ):
            raise ModelError(f"{path}: {key!r} is missing or malformed. {remedy}")
    if not all(map(_PLAIN_NAME.fullmatch, values["graphs"])):
        raise ModelError(f"{path}: 'graphs' holds a path, not a plain name. {remedy}")
    return values
