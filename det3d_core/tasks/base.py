"""What the training loop needs to know about a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from det3d_core.augmentation.scene import Scene
from det3d_core.config import Config
from det3d_core.nn.weights import weights_of
from det3d_core.runtime.saved_model import SavedModel, save_model
from det3d_core.tasks.config import TrainConfig

Network = TypeVar("Network", bound=nn.Module)
Batch = TypeVar("Batch")


class Recipe(Config):
    """What all recipes share. A task adds its own sections, and calls its network's `model`."""

    task: str = Field(description="The architecture that it trains.")
    init: str | None = Field(default=None, description="A saved model to fine-tune, or `default`.")
    train: TrainConfig = TrainConfig()

    def fitted(self, data: Path) -> Recipe:
        """Return the recipe with whatever it takes from the data, such as classes, filled in."""
        return self


class Task(ABC, Generic[Network, Batch]):
    """A network with its data, loss and metric. Built from a recipe and a data folder.

    Attributes:
        recipe: The recipe, with whatever was taken from the data filled in.
        network: Built on the CPU.
        classes: The names that the network learns.
        epoch_size: How many samples make an epoch.
    """

    recipe: Recipe
    network: Network
    classes: tuple[str, ...]
    epoch_size: int

    @abstractmethod
    def batch(self, indices: Sequence[int], rng: np.random.Generator) -> Batch:
        """Prepare samples on the CPU. Resuming is exact if this depends on its arguments alone."""

    @abstractmethod
    def losses(self, network: Network, batch: Batch, device: torch.device) -> Mapping[str, Tensor]:
        """Return the weighted scalar terms of the loss. Runs under autocast."""

    @abstractmethod
    def frame_name(self, index: int) -> str:
        """Name a sample so that a user can find it."""

    @abstractmethod
    def validate(self, network: Network, device: torch.device) -> Mapping[str, float]:
        """Score a network in eval mode. Empty where there is no validation data."""

    @abstractmethod
    def save(self, network: Network, folder: Path) -> None:
        """Write a CPU network as a saved model, replacing what is in `folder`."""

    @abstractmethod
    def start_from(self, saved: SavedModel) -> None:
        """Take over another model's weights, whose classes may differ."""

    def in_reach(self, scene: Scene) -> Scene:
        """Return the part of an augmented scene that the network gets, for the viewer."""
        return scene


def save_network(
    task: Task[Any, Any], network: nn.Module, folder: Path, config: Config, **parts: Any
) -> None:
    """Do what `Task.save` asks. `parts` are `notes` and `graphs`, as `save_model` takes them."""
    weights, name = weights_of(network), task.recipe.task
    save_model(folder, name, task.classes, config, weights=weights, overwrite=True, **parts)
