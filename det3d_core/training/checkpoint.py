"""A run's whole state in one safetensors file, replaced atomically."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open
from torch import Tensor

from det3d_core.errors import ConfigError, ModelError
from det3d_core.io.output import write_file
from det3d_core.tasks.base import Recipe, Task
from det3d_core.tasks.config import FREE_ON_RESUME, TrainConfig

FILE_NAME = "checkpoint.safetensors"
VERSION = 1
_METADATA_KEY = "det3d-checkpoint"
_LATER_SETTINGS = ("schedule", "milestones", "scale_rate", "base_batch_size", "sync_batch_norm")


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The state after `step` steps.

    Attributes:
        recipe: As JSON values, with the network's config.
        epoch_size: With `processes`, it decides which frames make which batch.
    """

    step: int
    recipe: Mapping[str, Any]
    classes: list[str]
    epoch_size: int
    processes: int
    loss_scale: dict[str, Any]
    tensors: Mapping[str, Tensor]

    def write(self, path: Path) -> None:
        """Replace the file at `path`. A kill leaves the previous one."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "tensors"}
        tensors = {
            name: value.to("cpu", memory_format=torch.contiguous_format, copy=True)
            for name, value in self.tensors.items()
        }
        header = {"version": VERSION, **values, "sha256": _digest(values, tensors)}
        metadata = {_METADATA_KEY: json.dumps(header)}
        write_file(path, safetensors.torch.save(tensors, metadata), overwrite=True)

    @classmethod
    def read(cls, path: Path) -> Checkpoint:
        """Load a checkpoint onto the CPU."""
        try:
            with safe_open(path, "pt") as file:
                values = json.loads(file.metadata()[_METADATA_KEY])
            if values.pop("version") > VERSION:
                raise ModelError(f"{path} was written by a newer release. Upgrade det3d.")
            tensors = safetensors.torch.load(path.read_bytes())
            recorded = values.pop("sha256", None)
            if recorded is not None and recorded != _digest(values, tensors):
                raise unusable(path, "it does not match its checksum")
            return cls(**values, tensors=tensors)
        except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
            raise unusable(path, error) from error

    def check_same_run(self, task: Task[Any, Any], processes: int) -> None:
        """Raise unless going on with this task equals never having stopped."""
        then, now = self._settings_beside(task.recipe)
        then |= {"the number of samples": self.epoch_size, "the process count": self.processes}
        now |= {"the number of samples": task.epoch_size, "the process count": processes}
        then["the list of classes"], now["the list of classes"] = self.classes, list(task.classes)
        free = {f"train.{name}" for name in FREE_ON_RESUME}
        for key in sorted((then.keys() | now.keys()) - free):
            if then.get(key) != now.get(key):
                raise ConfigError(
                    f"Cannot resume: {key} was {then.get(key)} and is now {now.get(key)}. Repeat "
                    "the first command with --resume, or start a new run with --set init=MODEL."
                )

    def differences(self, recipe: Recipe) -> list[str]:
        """Return the keys in which a recipe of the same task differs from this run's."""
        then, now = self._settings_beside(recipe)
        return [key for key in then.keys() | now.keys() if then.get(key) != now.get(key)]

    def _settings_beside(self, recipe: Recipe) -> tuple[dict[str, Any], dict[str, Any]]:
        # Parsing fills in settings that releases since the checkpoint have added.
        stored = type(recipe).parse(self.recipe, FILE_NAME)
        then, now = (dict(_leaves(each.model_dump(mode="json"))) for each in (stored, recipe))
        return then, now


def stored_recipe(recipe: Recipe) -> dict[str, Any]:
    """Return JSON values, without the unused settings that a reader of `VERSION` may not know."""
    values, usual = recipe.model_dump(mode="json"), TrainConfig()
    for name in _LATER_SETTINGS:
        if getattr(recipe.train, name) == getattr(usual, name):
            del values["train"][name]
    return values


def unusable(path: Path, problem: object) -> ModelError:
    """Return the error for a damaged checkpoint. Its remedy spares the run's model."""
    return ModelError(
        f"Cannot resume from {path}: {problem}. Restore a copy of it, or go on from the run's "
        f"model in another --out with --set init={path.parent}."
    )


def _digest(values: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> str:
    digest = hashlib.sha256(json.dumps(values, sort_keys=True).encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name} {tensor.dtype} {list(tensor.shape)}".encode())
        digest.update(tensor.flatten().view(torch.uint8).numpy().data)
    return digest.hexdigest()


def _leaves(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
