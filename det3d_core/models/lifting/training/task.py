"""The geometry network as a task of the trainer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from det3d_core.arrays import FloatArray
from det3d_core.datasets.opening import open_dataset
from det3d_core.errors import ConfigError
from det3d_core.geometry.boxes import Boxes
from det3d_core.models.lifting.config import ROAD_USERS, LiftingConfig
from det3d_core.models.lifting.cues import cues_of
from det3d_core.models.lifting.network import LOG_SPREADS, VALUES, YAW_BINS, encode, layer_shapes
from det3d_core.models.lifting.training.scenes import SceneMaker
from det3d_core.nn.weights import transfer_weights
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.tasks.base import Recipe, Task, save_network

_LEAST_LABELS = 30
_HELD_OUT_SHARE = 0.03
_FREEDOM = 4.0
"""Of Student's t, whose tails keep children and half-hidden objects from blurring the rest."""


class LiftingRecipe(Recipe):
    """A sample is one generated 2D box. The data set gives only the sizes of its classes."""

    model: LiftingConfig = LiftingConfig()
    scenes: int = Field(default=24_000, ge=10, le=10**7, description="Generated views.")
    shapes: int = Field(default=1500, ge=10, le=10**5, description="Generated objects in them.")

    def fitted(self, data: Path) -> LiftingRecipe:
        dataset = open_dataset(data)
        if "train" in dataset.splits:
            dataset = open_dataset(data, "train")
        labels = Boxes.concatenate([dataset.boxes(n) or Boxes() for n in range(len(dataset))])
        names, counts = np.unique(labels.labels, return_counts=True)
        medians = {
            name: np.median(labels.sizes[labels.labels == name], axis=0).round(2).tolist()
            for name in names[counts >= _LEAST_LABELS].tolist()
        }
        return self.updated({"model.sizes": {**self.model.sizes, **medians}})


class Examples(NamedTuple):
    """(N, FEATURES) cues and (N, VALUES + 1) targets."""

    features: FloatArray
    targets: FloatArray


class LiftingTask(Task[nn.Sequential, Examples]):
    """Learns each value's mean and spread by their likelihood, and the yaw as a class."""

    recipe: LiftingRecipe

    def __init__(self, recipe: LiftingRecipe, data: Path) -> None:
        self.recipe, self.classes = recipe, tuple(recipe.model.sizes)
        if lacking := [name for name in ROAD_USERS if name not in self.classes]:
            raise ConfigError(f"model.sizes lacks {lacking[0]}. Give its length, width and height.")
        layers = [(nn.Linear(*shape), nn.SiLU()) for shape in layer_shapes(recipe.model)]
        self.network = nn.Sequential(*[part for layer in layers for part in layer][:-1])
        self._examples = _generate(recipe)
        self.epoch_size = int(len(self._examples.targets) * (1 - _HELD_OUT_SHARE))

    def batch(self, indices: Sequence[int], rng: np.random.Generator) -> Examples:
        rows = np.asarray(indices)
        return Examples(self._examples.features[rows], self._examples.targets[rows])

    def losses(
        self, network: nn.Sequential, batch: Examples, device: torch.device
    ) -> Mapping[str, Tensor]:
        features, targets = (torch.as_tensor(part, device=device) for part in batch)
        means, spreads, logits = network(features).float().split([VALUES, VALUES, YAW_BINS], dim=1)
        spreads = spreads.clamp(*LOG_SPREADS)
        errors = (means - targets[:, :VALUES]) * torch.exp(-spreads)
        surprise = spreads + (_FREEDOM + 1) / 2 * torch.log1p(errors.square() / _FREEDOM)
        bins = torch.arange(YAW_BINS, device=device) * (torch.pi / YAW_BINS)
        shares = (12 * torch.cos(2 * (targets[:, VALUES:] - bins))).softmax(dim=1)
        return {
            "place": surprise[:, :3].mean(dim=0).sum(),
            "size": surprise[:, 3:].mean(),
            "yaw": nn.functional.cross_entropy(logits, shares) / 2,
        }

    def frame_name(self, index: int) -> str:
        return f"generated box {index}"

    def validate(self, network: nn.Sequential, device: torch.device) -> Mapping[str, float]:
        features, targets = (part[self.epoch_size :] for part in self._examples)
        with torch.no_grad():
            guessed = network(torch.as_tensor(features, device=device))[:, 0].cpu().numpy()
        return {
            "distance_error_percent": 100 * float(np.median(np.abs(guessed - targets[:, 0]))),
            "by_height_alone_percent": 100 * float(np.median(np.abs(targets[:, 0]))),
        }

    def save(self, network: nn.Sequential, folder: Path) -> None:
        save_network(self, network, folder, self.recipe.model)

    def start_from(self, saved: SavedModel) -> None:
        transfer_weights(self.network, saved.weights(), str(saved.folder))


def _generate(recipe: LiftingRecipe) -> Examples:
    rng = np.random.default_rng(recipe.train.seed)
    make = SceneMaker(rng, recipe.shapes, recipe.model.sizes)
    parts: list[tuple[FloatArray, FloatArray]] = []
    while len(parts) < recipe.scenes:
        camera, boxes, usual, truth = make(rng)
        if len(boxes):
            cues = cues_of(boxes, usual, camera)
            parts.append((cues.features, encode(cues, usual, truth.geometry)))
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))
