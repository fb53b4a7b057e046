"""The task that trains the shipped model from simulation, and fine-tunes it on a data set."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from det3d_core.augmentation.augmenter import Augmenter
from det3d_core.augmentation.config import AugmentConfig
from det3d_core.config import Config
from det3d_core.datasets.checks.checking import check_dataset
from det3d_core.datasets.opening import is_dataset
from det3d_core.datasets.sample import Dataset
from det3d_core.errors import ConfigError, InputError
from det3d_core.evaluation.plain import PlainConfig
from det3d_core.models.scout.config import ScoutConfig
from det3d_core.models.scout.export import export_graphs
from det3d_core.models.scout.inference import ScoutDetector, ScoutSettings
from det3d_core.models.scout.network import CLASS_LAYERS, Scout
from det3d_core.models.scout.training.examples import AUGMENT, Example, prepare, simulate
from det3d_core.models.scout.training.losses import Batch, scout_losses
from det3d_core.models.scout.training.targets import label_pillars
from det3d_core.nn.weights import transfer_weights
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.sim.drive import SimulatedDrives
from det3d_core.sim.variety import VariedScans
from det3d_core.tasks.base import Task, save_network
from det3d_core.tasks.recipe import Aliases, SceneRecipe
from det3d_core.tasks.splits import DataConfig, open_splits
from det3d_core.tasks.validation import validate_detector

logger = logging.getLogger(__name__)

_VALIDATION = PlainConfig(match="3d", threshold=0.5, max_range=50, min_points=5)
_SIMULATED_VALIDATION_FRAMES = 36


class SimulationConfig(Config):
    """The simulated scans."""

    frames: int = Field(
        default=240, ge=0, description="Beside a data set, they keep old skills alive."
    )
    seed: int = Field(default=1, ge=0, description="Validation uses the next seed.")
    share: float = Field(default=0.35, ge=0, lt=1, description="Of each batch, beside a data set.")


class ScoutData(DataConfig):
    """By default, KITTI's labels become the shipped model's."""

    rename: dict[str, str] = Field(default={"van": "car", "person_sitting": "pedestrian"})
    ignore: tuple[str, ...] = ("unknown", "misc")


class ScoutRecipe(SceneRecipe):
    """A recipe with `task: scout`."""

    scene_parts = ("points", "boxes", "heights")
    aliases: ClassVar[Aliases] = {key: f"data.{key}" for key in ("rename", "ignore", "check")}

    source: Literal["dataset", "simulation"] = Field(
        default="dataset",
        description="With `simulation`, --data is a folder in which to cache scans.",
    )
    simulation: SimulationConfig = SimulationConfig()
    classes: tuple[str, ...] = Field(
        default=(), description="Default: the shipped model's, and then the others of the data set."
    )
    data: ScoutData = ScoutData()
    augment: AugmentConfig = AUGMENT
    model: ScoutConfig = ScoutConfig()

    @field_validator("classes")
    @classmethod
    def _lower_case(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.lower() for name in names))


class ScoutTask(Task[Scout, Batch]):
    """Holds every scan in memory, at about 250 kB."""

    recipe: ScoutRecipe

    def __init__(self, recipe: ScoutRecipe, data: Path) -> None:
        simulation = recipe.simulation
        self._validation: Dataset | None
        if recipe.source == "simulation":
            splits = recipe.data.train_split or recipe.data.val_split
            if is_dataset(data) or splits or not simulation.frames:
                raise ConfigError(
                    "This recipe trains on simulation.frames simulated scans, and caches them in "
                    f"--data. To learn from a data set in {data}, use the recipe finetune."
                )
            self._examples, self._rehearsal = (
                simulate(simulation.frames, simulation.seed, data, recipe.model),
                [],
            )
            self._validation = VariedScans(_SIMULATED_VALIDATION_FRAMES, simulation.seed + 1)
        else:
            self._examples, self._validation = _load(data, recipe)
            self._rehearsal = simulate(simulation.frames, simulation.seed, model=recipe.model)
        labels = {str(label) for example in self._examples for label in example.boxes.labels}
        further = sorted(labels - {*SimulatedDrives.classes, *recipe.data.ignore})
        self.classes = recipe.classes or (*SimulatedDrives.classes, *further)
        if not labels & set(self.classes):
            raise InputError(
                f"{data} has no label of the classes {', '.join(self.classes)}. "
                "Look at it with det3d check, or set classes."
            )
        self.recipe = recipe.updated({"classes": self.classes})
        self.network = Scout(recipe.model, len(self.classes))
        self.epoch_size = len(self._examples)

    def batch(self, indices: Sequence[int], rng: np.random.Generator) -> Batch:
        examples = [self._examples[index] for index in indices]
        if self._rehearsal:
            share = self.recipe.simulation.share
            extra = rng.integers(
                len(self._rehearsal), size=round(len(indices) * share / (1 - share))
            )
            examples += [self._rehearsal[index] for index in extra]
        augment = Augmenter(self.recipe.augment)
        scenes = (augment(example.scene, rng) for example in examples)
        scans = [label_pillars(scene, self.classes, self.recipe.model) for scene in scenes]
        return Batch(scans, int(rng.integers(2**62)))

    def losses(self, network: Scout, batch: Batch, device: torch.device) -> Mapping[str, Tensor]:
        return scout_losses(network, batch, device)

    def frame_name(self, index: int) -> str:
        return self._examples[index].name

    def validate(self, network: Scout, device: torch.device) -> Mapping[str, float]:
        if self._validation is None or not self.recipe.data.validation:
            return {}
        # Through a saved model, so that the score is that of what users will run.
        with tempfile.TemporaryDirectory() as folder:
            self.save(network.cpu(), Path(folder) / "model")
            network.to(device)
            detector = ScoutDetector(SavedModel.open(folder), "cpu", ScoutSettings())
        try:
            return validate_detector(
                detector, self._validation, self.recipe.data.rename, _VALIDATION, ()
            )
        except InputError as error:
            logger.warning("Not validated. %s", error)
            return {}

    def save(self, network: Scout, folder: Path) -> None:
        notes, graphs = {"recipe": self.recipe.model_dump(mode="json")}, export_graphs(network)
        save_network(self, network, folder, self.recipe.model, notes=notes, graphs=graphs)

    def start_from(self, saved: SavedModel) -> None:
        if (width := saved.config(ScoutConfig).view_width) and not self.recipe.model.view_width:
            logger.warning(
                "%s looks at the sensor's view of each object, and this recipe drops that part. "
                "To keep it, pass --set model.view_width=%d.",
                saved.folder,
                width,
            )
        keys = ((None, *saved.classes), (None, *self.classes))
        rows = {f"{layer}.{part}": keys for layer in CLASS_LAYERS for part in ("weight", "bias")}
        transfer_weights(self.network, saved.weights(), str(saved.folder), rows)


def _load(data: Path, recipe: ScoutRecipe) -> tuple[list[Example], Dataset | None]:
    """Return the labelled training frames, and the validation split."""
    splits = open_splits(data, recipe.data)
    training = splits.training
    if recipe.data.check:
        check_dataset(training).raise_errors()
    labelled = [index for index in splits.indices if training.boxes(index) is not None]
    logger.info("Preparing %d labelled frames", len(labelled))
    examples = [prepare(training, index, recipe.data.rename, recipe.model) for index in labelled]
    return examples, splits.validation_with_boxes(recipe.data)
