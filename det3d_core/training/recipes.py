"""Finding a recipe, and building the task that it describes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from det3d_core.config import read_yaml, suggest
from det3d_core.datasets.opening import is_dataset, open_dataset
from det3d_core.errors import ConfigError
from det3d_core.io.remote import as_path
from det3d_core.models import MODELS, architectures
from det3d_core.models.architecture import Training
from det3d_core.recipes import FOLDER
from det3d_core.runtime.saved_model import FOREIGN_SUFFIXES, MANIFEST, SavedModel
from det3d_core.tasks.base import Recipe, Task

_FINE_TUNING = {"epochs": 20, "learning_rate": 1e-3, "warmup": 0.1}


def recipe_names() -> list[str]:
    """Return the names of the shipped recipes."""
    files = {path.stem for path in FOLDER.glob("*.yaml")}
    return sorted(files | {name.removesuffix("_kitti") for name in files})


def load_recipe(name: str, data: Path, changes: Mapping[str, Any] | None = None) -> Recipe:
    """Read a shipped recipe or a YAML file, or make the recipe that fine-tunes a saved model.

    Args:
        name: `pointpillars` and its like mean `NAME_nuscenes` for nuScenes, else `NAME_kitti`.
        changes: Values by dotted key.
    """
    values = _read(name, data)
    if not isinstance(values, Mapping):
        raise ConfigError(f"{name} is not a recipe. Start from a run's recipe.yaml.")
    task = {str(key).strip().lower(): value for key, value in values.items()}.get("task")
    recipe_class, _ = _training(str(task), name)
    changes = changes or {}
    # The data may fill in the model's section, and the user's changes to it have the last word.
    early = {key: value for key, value in changes.items() if not key.lower().startswith("model.")}
    late = {key: value for key, value in changes.items() if key not in early}
    written = recipe_class.parse(values, name)
    recipe = written.updated(early).fitted(data).updated(late)
    if recipe.train.scale_rate == "none" or recipe.train.base_batch_size:
        return recipe
    # The rate was chosen for the batch that is written beside it.
    base = written.train.batch_size * written.train.accumulate
    return recipe.updated({"train.base_batch_size": base})


def build_task(recipe: Recipe, data: Path) -> Task[Any, Any]:
    """Open the data and build the seeded network."""
    _, builder = _training(recipe.task, "the recipe")
    if recipe.train.threads:
        torch.set_num_threads(recipe.train.threads)
    torch.manual_seed(recipe.train.seed)
    return builder(recipe, data)


def _read(name: str, data: Path) -> Any:
    path = as_path(name)
    if name in recipe_names():
        if not (FOLDER / f"{name}.yaml").is_file():
            on_nuscenes = is_dataset(data) and open_dataset(data).kind == "nuscenes"
            name += "_nuscenes" if on_nuscenes else "_kitti"
        return read_yaml(FOLDER / f"{name}.yaml")
    if path.is_dir() or path.name == MANIFEST or path.suffix in FOREIGN_SUFFIXES:
        saved = SavedModel.open(path)
        model = saved.config_values
        return {"task": saved.architecture, "init": name, "model": model, "train": _FINE_TUNING}
    if path.is_file():
        return read_yaml(path)
    raise ConfigError(
        f"No recipe, file or model is named {name!r}. {suggest(name, recipe_names())}"
    )


def _training(task: str, source: str) -> Training:
    if task in MODELS and (training := MODELS[task]().training):
        return training()
    names = ", ".join(each.name for each in architectures() if each.training)
    raise ConfigError(f"{source}: task must be one of {names}, not {task}. Set `task:` in it.")
