"""PointPillars, SECOND and CenterPoint as a task of the trainer."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from det3d_core.augmentation.augmenter import Augmenter
from det3d_core.augmentation.objects import ObjectBank
from det3d_core.augmentation.scene import Scene
from det3d_core.errors import InputError, ModelError
from det3d_core.evaluation.plain import PlainConfig
from det3d_core.geometry.boxes import Boxes
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.inference import VoxelNetDetector, VoxelNetSettings
from det3d_core.models.voxelnet.inputs import Voxels, voxelize
from det3d_core.models.voxelnet.native.backend import NativeBackend
from det3d_core.models.voxelnet.network import VoxelNet
from det3d_core.models.voxelnet.training.auxiliary_loss import auxiliary_losses
from det3d_core.models.voxelnet.training.fine_tuning import adapt_head
from det3d_core.models.voxelnet.training.free_anchor import FreeAnchorLoss
from det3d_core.models.voxelnet.training.losses import head_losses
from det3d_core.models.voxelnet.training.proposals import second_stage_losses
from det3d_core.models.voxelnet.training.recipe import VoxelNetRecipe
from det3d_core.models.voxelnet.training.scenes import Scenes
from det3d_core.models.voxelnet.training.targets import GroupTargets, make_targets
from det3d_core.nn.bev.head_config import free_anchors
from det3d_core.nn.weights import transfer_weights, weights_of
from det3d_core.runtime.backend import Backend
from det3d_core.runtime.pytorch import TorchBackend
from det3d_core.runtime.saved_model import SavedModel
from det3d_core.runtime.weight_reader import check_values
from det3d_core.tasks.balance import balanced_epoch
from det3d_core.tasks.base import Task, save_network
from det3d_core.tasks.validation import validate_detector

logger = logging.getLogger(__name__)

# BatchNorm cannot learn from a cloud that fills next to no cell, so another frame stands in.
_FEWEST_VOXELS, _MOST_STAND_INS = 16, 20


@dataclass(frozen=True, eq=False)
class Batch:
    """Augmented frames. `seed` is for the second stage's choice of proposals."""

    voxels: Voxels
    targets: list[GroupTargets]
    boxes: tuple[Boxes, ...]
    seed: int


class VoxelNetTask(Task[VoxelNet, Batch]):
    """Detection on any data set with boxes."""

    recipe: VoxelNetRecipe

    def __init__(self, recipe: VoxelNetRecipe, data: Path) -> None:
        self.recipe, self.classes = recipe, recipe.model.classes
        self.network = VoxelNet(recipe.model).channels_last()
        is_free = free_anchors(recipe.model.head)
        self._free_anchor = FreeAnchorLoss(recipe.model, recipe.loss) if is_free else None
        self._scenes = scenes = Scenes(data, recipe.data, recipe.model.input)
        if recipe.data.check:
            # Heights are left open, since levelling will change them.
            xmin, ymin, _, xmax, ymax, _ = recipe.model.grid.range
            scenes.splits.check((xmin, ymin, -np.inf, xmax, ymax, np.inf))
        labels = [set(boxes.labels.tolist()) for boxes in scenes.labels]
        if not any(names.intersection(self.classes) for names in labels):
            raise InputError(
                f"{data} has no label of the classes {', '.join(self.classes)}. "
                "Set data.fit=true and data.made_for=null to learn its own, or use data.rename."
            )
        if absent := sorted(set(self.classes).difference(*labels)):
            logger.warning("No training label is of the classes %s.", ", ".join(absent))
        self._validation = scenes.splits.validation_with_boxes(recipe.data)
        rng = np.random.default_rng(recipe.train.seed)
        balance = recipe.data.balance
        self._epoch = (
            balanced_epoch(labels, self.classes, rng) if balance else np.arange(len(scenes))
        )
        self.epoch_size = len(self._epoch)

        paste = recipe.augment.paste
        counts = {name: paste.counts.get(name, 0) for name in self.classes}
        sources = list(dict.fromkeys(rng.permutation(self._epoch).tolist()))
        sources = sources[: paste.source_frames] if any(counts.values()) else []
        bank = ObjectBank(map(scenes.__getitem__, sources), paste.updated({"counts": counts}))
        self._augment = Augmenter(recipe.augment, bank=bank)

    def batch(self, indices: Sequence[int], rng: np.random.Generator) -> Batch:
        voxels, boxes = zip(*(self._sample(index, rng) for index in indices), strict=True)
        targets = make_targets(boxes, self.recipe.model, self.recipe.loss)
        return Batch(Voxels.stack(voxels), targets, boxes, int(rng.integers(2**62)))

    def losses(self, network: VoxelNet, batch: Batch, device: torch.device) -> Mapping[str, Tensor]:
        maps, loss = network(batch.voxels), self.recipe.loss
        if self._free_anchor:
            terms = self._free_anchor(maps, batch.boxes)
        else:
            terms = head_losses(maps, batch.targets, self.recipe.model.head, loss)
        if "point_scores" in maps:
            terms |= auxiliary_losses(maps, batch.voxels, batch.boxes, self.classes, loss)
        if network.second_stage is not None:
            rng = np.random.default_rng(batch.seed)
            terms |= second_stage_losses(network, maps, batch.boxes, loss.proposals, rng)
        return terms

    def frame_name(self, index: int) -> str:
        return self._scenes.name(int(self._epoch[index]))

    def validate(self, network: VoxelNet, device: torch.device) -> Mapping[str, float]:
        if self._validation is None:
            return {}
        helper = TorchBackend(network)
        backend: Backend = helper
        if device.type == "cpu":
            weights, threads = weights_of(network), torch.get_num_threads()
            check_values(weights, "training")
            backend = NativeBackend(network.config, weights, "training", threads, helper)
        detector = VoxelNetDetector(network.config, backend, VoxelNetSettings())
        plain = PlainConfig(max_range=self.recipe.data.val_range)
        return validate_detector(detector, self._validation, self.recipe.data.rename, plain)

    def save(self, network: VoxelNet, folder: Path) -> None:
        dataset = self._scenes.dataset
        notes = {"trained_on": dataset.provenance or dataset.kind, "frames": len(self._scenes)}
        notes["forward_yaw"] = dataset.forward_yaw
        save_network(self, network, folder, network.config, notes=notes)

    def start_from(self, saved: SavedModel) -> None:
        if saved.architecture != self.recipe.task:
            raise ModelError(
                f"{saved.folder} is a {saved.architecture} model, which this recipe does not "
                "train. To fine-tune it, give its path in place of the recipe."
            )
        weights = weights_of(VoxelNet.load(saved))
        weights = adapt_head(weights, saved.config(VoxelNetConfig), self.network)
        transfer_weights(self.network, weights, str(saved.folder))

    def in_reach(self, scene: Scene) -> Scene:
        low, high = np.reshape(self.recipe.model.grid.range, (2, 3))
        xyz, xy = scene.points[:, :3], scene.boxes.centers[:, :2]
        boxes = scene.boxes[np.flatnonzero(((xy >= low[:2]) & (xy < high[:2])).all(axis=1))]
        return replace(scene.select(((xyz >= low) & (xyz < high)).all(axis=1)), boxes=boxes)

    def _sample(self, index: int, rng: np.random.Generator) -> tuple[Voxels, Boxes]:
        for _ in range(_MOST_STAND_INS):
            scene = self._augment(self._scenes[int(self._epoch[index])], rng)
            points, boxes = scene.points, scene.boxes
            # Shuffled, so that a full voxel keeps a fair sample and not its topmost beams.
            voxels = voxelize(points.take(rng.permutation(len(points)), axis=0), self.recipe.model)
            if len(voxels.coords) >= _FEWEST_VOXELS:
                return voxels, boxes
            name, index = self.frame_name(index), int(rng.integers(self.epoch_size))
        raise InputError(
            f"Frame {name} and others have no points in the range "
            f"{list(self.recipe.model.grid.range)}. Look at the data with det3d check."
        )
