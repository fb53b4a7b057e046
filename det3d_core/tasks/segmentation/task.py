"""The task that trains a segmentation network on a data set with point labels."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from det3d_core.arrays import IntArray
from det3d_core.augmentation.augmenter import Augmenter
from det3d_core.augmentation.scene import Scene
from det3d_core.config import suggest
from det3d_core.datasets.labels import class_name
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.stored.copying import copy_dataset
from det3d_core.errors import ConfigError, InputError, ModelError
from det3d_core.evaluation import segmentation as evaluation
from det3d_core.nn.losses.segmentation import cross_entropy, lovasz_softmax, majority_labels
from det3d_core.nn.weights import transfer_weights
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.segmenters.base import UNLABELLED, Segmenter, check_floor
from det3d_core.segmenters.voxels import Voxels, stack_voxels
from det3d_core.sim.drive import SIMULATED
from det3d_core.sim.variety import VariedScans
from det3d_core.tasks.base import Task, save_network
from det3d_core.tasks.deadline import paced
from det3d_core.tasks.segmentation.examples import IGNORED, Examples
from det3d_core.tasks.segmentation.recipe import SegmentationRecipe, SimulationConfig
from det3d_core.tasks.splits import open_splits

logger = logging.getLogger(__name__)


class Batch(NamedTuple):
    """Voxels, the (S,) rows of their logits that have a label, and those (S,) labels."""

    voxels: Voxels
    slots: IntArray
    targets: IntArray


class SegmentationTask(Task[nn.Module, Batch]):
    """Segmentation on any data set with point labels."""

    recipe: SegmentationRecipe
    network_class: ClassVar[type[nn.Module]]
    """Takes the config and the number of classes."""

    def __init__(self, recipe: SegmentationRecipe, data: Path) -> None:
        if recipe.simulation:
            _require_simulated(data, recipe.simulation)
        splits = open_splits(data, recipe.data)
        if recipe.data.check:
            splits.check()
        training, validation, self._indices = splits.training, splits.validation, splits.indices
        self.recipe, self._provenance = recipe, training.provenance
        self.classes, numbers = _number_classes(training.point_classes, recipe, data)
        check_floor(recipe.model, self.classes)
        self._examples = Examples(training, recipe.model, numbers, recipe.data.cache)
        self._validation = None
        if validation is not None:
            self._validation = Examples(validation, recipe.model, numbers, False)
        self.network = self.network_class(recipe.model, len(self.classes))
        self.epoch_size = len(self._indices)

    def batch(self, indices: Sequence[int], rng: np.random.Generator) -> Batch:
        model, scenes = self.recipe.model, []
        augment = Augmenter(self.recipe.augment, self.classes, self._draw_scene)
        for index in indices:
            scene = augment(self._examples[self._indices[index]], rng)
            scenes.append(scene.select(model.undecided(scene.points)))
        voxels = stack_voxels([model.encode(scene.points) for scene in scenes], model.slices)
        # A floor may take every point of a scene, and the sparse network copes with that.
        if len(voxels.slots) < 2 and not model.floor:
            raise InputError(
                f"Next to no point of {', '.join(map(self.frame_name, indices))} is within "
                f"{model.max_range:g} m. Look at the data with det3d check, or set model.max_range."
            )
        labels = np.concatenate([scene.labels for scene in scenes if scene.labels is not None])
        return Batch(voxels, *majority_labels(voxels.slots, labels, len(self.classes)))

    def losses(
        self, network: nn.Module, batch: Batch, device: torch.device
    ) -> Mapping[str, Tensor]:
        config = self.recipe.loss
        counts = np.bincount(batch.targets, minlength=len(self.classes))
        weights = np.array([config.class_weights.get(name, 1.0) for name in self.classes])
        # The floor keeps a class with a handful of points from taking over the batch.
        weights *= (counts / max(counts.sum(), 1) + 1e-3) ** -config.balance
        slots, targets = (torch.from_numpy(a).to(device) for a in (batch.slots, batch.targets))
        logits = network(batch.voxels).index_select(0, slots).float()
        terms = {"entropy": cross_entropy(logits, targets, logits.new_tensor(weights))}
        if config.lovasz:
            terms["lovasz"] = config.lovasz * lovasz_softmax(logits, targets)
        return terms

    def frame_name(self, index: int) -> str:
        return self._examples.names[self._indices[index]]

    def validate(self, network: nn.Module, device: torch.device) -> Mapping[str, float]:
        if self._validation is None:
            return {}
        segmenter = Segmenter(
            self.recipe.model, lambda voxels: network(voxels).float().cpu().numpy(), self.classes
        )
        scans = map(
            self._validation.read, paced(range(len(self._validation)), len(self._validation))
        )
        frames = ((labels + 1, segmenter(cloud)) for cloud, labels in scans)
        figures = evaluation.score_points(frames, (evaluation.IGNORED, *self.classes)).figures
        classes = {f"{name} IoU": entry["iou"] for name, entry in figures["classes"].items()}
        return {"mean IoU": figures["miou"], "accuracy": figures["accuracy"], **classes}

    def save(self, network: nn.Module, folder: Path) -> None:
        notes = {"recipe": self.recipe.model_dump(mode="json"), "data": self._provenance}
        save_network(self, network, folder, self.recipe.model, notes=notes)

    def start_from(self, saved: SavedModel) -> None:
        if saved.architecture != self.recipe.task:
            raise ModelError(
                f"{saved.folder} holds a {saved.architecture} model, not a {self.recipe.task}. "
                "For the shipped weights, use the recipe segmenter_finetune."
            )
        slices = saved.config(type(self.recipe.model)).slices, self.recipe.model.slices
        old, new = (
            [(index, count, name) for index in range(count) for name in classes]
            for count, classes in zip(slices, (saved.classes, self.classes), strict=True)
        )
        rows = dict.fromkeys(("head.weight", "head.bias"), (old, new))
        transfer_weights(self.network, saved.weights(), str(saved.folder), rows)

    def _draw_scene(self, rng: np.random.Generator) -> Scene:
        return self._examples[self._indices[rng.integers(self.epoch_size)]]


def _require_simulated(data: Path, config: SimulationConfig) -> None:
    """Fill a new folder with simulated scans, and refuse a data set of real ones."""
    if not (data.exists() and (data.is_file() or any(data.iterdir()))):
        logger.info("Simulating %d scans into %s", config.frames, data)
        copy_dataset(VariedScans(config.frames, config.seed), data)
    elif not open_dataset(data).provenance.startswith(SIMULATED):
        raise ConfigError(
            f"This recipe trains on simulated scans alone, and {data} was not written by det3d "
            "sim. Use the recipe segmenter_finetune, or lift this with --set simulation=null."
        )


def _number_classes(
    offered: Sequence[str], recipe: SegmentationRecipe, data: Path
) -> tuple[tuple[str, ...], list[int]]:
    """Return the network's classes, and the number among them of each class on offer."""
    rename, ignore = recipe.data.rename, recipe.data.ignore
    originals = [class_name(name) for name in offered]
    names = [rename.get(name, name) for name in originals]
    left_out = {*ignore, UNLABELLED, evaluation.IGNORED}
    classes = tuple(name for name in dict.fromkeys(names) if name not in left_out)
    if len(classes) < 2:
        raise InputError(
            f"{data} has point labels of {len(classes)} classes to learn. Pass SemanticKITTI, "
            "nuScenes with lidarseg, or a data set written by det3d sim."
        )
    for key, given, known in (
        ("data.rename", rename, originals),
        ("data.ignore", ignore, names),
        ("loss.class_weights", recipe.loss.class_weights, classes),
        ("augment.favour", recipe.augment.favour, classes),
        ("augment.roughness", recipe.augment.roughness, classes),
    ):
        for name in given:
            if name not in known:
                raise ConfigError(f"{key}: there is no class {name!r}. {suggest(name, known)}")
    return classes, [classes.index(name) if name in classes else IGNORED for name in names]
