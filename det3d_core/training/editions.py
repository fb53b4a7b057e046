"""Resuming a run that an earlier release began from a shipped recipe that has changed since."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from det3d_core.recipes import FOLDER
from det3d_core.tasks.base import Recipe
from det3d_core.training.checkpoint import Checkpoint
from det3d_core.training.recipes import load_recipe, recipe_names


def earlier_editions(name: str) -> list[Path]:
    """Return the files of a shipped recipe as earlier releases had it."""
    return sorted((FOLDER / "earlier").glob(f"{name}-*.yaml")) if name in recipe_names() else []


def recipe_to_resume(name: str, data: Path, changes: Mapping[str, Any], checkpoint: Path) -> Recipe:
    """Do as `load_recipe` does, with the edition that is closest to the checkpoint's recipe."""
    recipe, editions = load_recipe(name, data, changes), earlier_editions(name)
    if not (editions and checkpoint.is_file()):
        return recipe
    stored = Checkpoint.read(checkpoint)
    if stored.recipe.get("task") != recipe.task:
        return recipe
    candidates = [recipe, *(load_recipe(str(path), data, changes) for path in editions)]
    return min(candidates, key=lambda candidate: len(stored.differences(candidate)))
