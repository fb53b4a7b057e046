"""The table of models. Each is a folder whose `ARCHITECTURE` is imported when it is needed."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import cast

from det3d_core.models.architecture import Architecture


def lazy(package: str) -> Callable[[], Architecture]:
    """Return a function that imports a model's record."""
    return lambda: cast(Architecture, import_module(package).ARCHITECTURE)


MODELS: dict[str, Callable[[], Architecture]] = {
    "scout": lazy("det3d_core.models.scout"),
    "geometric": lazy("det3d_core.models.geometric"),
    "voxelnet": lazy("det3d_core.models.voxelnet"),
    "minkunet": lazy("det3d_core.models.minkunet"),
    "polarnet": lazy("det3d_core.models.polarnet"),
    "fcos3d": lazy("det3d_core.models.fcos3d"),
    "petr": lazy("det3d_core.models.petr"),
    "lifting": lazy("det3d_core.models.lifting"),
    "fusion": lazy("det3d_core.models.fusion"),
}


def architectures() -> list[Architecture]:
    """Return every model's record."""
    return [load() for load in MODELS.values()]
