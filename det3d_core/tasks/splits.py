"""The `data` section of every recipe, and the frames and labels that it chooses."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field, field_validator

from det3d_core.config import Config
from det3d_core.datasets.checks.checking import check_dataset
from det3d_core.datasets.checks.statistics import Range
from det3d_core.datasets.labels import class_name
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.errors import InputError
from det3d_core.evaluation.results import renamed
from det3d_core.geometry.boxes import Boxes

logger = logging.getLogger(__name__)

_CLOUDS_CHECKED = 50


class DataConfig(Config):
    """Which frames and labels are used."""

    train_split: str | None = Field(
        default=None, description="Default: `train` if there is one, else all but validation."
    )
    val_split: str | None = Field(default=None, description="Default: `val` if there is one.")
    validation: bool = Field(default=True, description="Whether that split is scored.")
    rename: dict[str, str] = Field(default={}, description="Labels to train as others.")
    ignore: tuple[str, ...] = Field(default=(), description="Labels that do not become classes.")
    check: bool = Field(default=True, description="Refuse data in which det3d check finds errors.")
    fit: bool = Field(default=True, description="Take classes and the like from the data set.")
    made_for: str | None = Field(
        default=None, description="The public set, such as kitti, on which nothing is fitted."
    )
    balance: bool = Field(default=False, description="Repeat the frames that hold rare classes.")
    val_range: float | None = Field(
        default=None, gt=0, description="Plain AP scores objects up to this many metres away."
    )
    cache: bool = Field(default=False, description="Keep scans in memory, at 22 bytes a point.")

    @field_validator("rename")
    @classmethod
    def _rename_as_read(cls, names: dict[str, str]) -> dict[str, str]:
        return {class_name(old): class_name(new) for old, new in names.items()}

    @field_validator("ignore")
    @classmethod
    def _ignore_as_read(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(map(class_name, names)))

    def relabelled(self, boxes: Boxes) -> Boxes:
        """Rename classes, and then drop the ignored ones."""
        boxes = renamed(boxes, self.rename)
        return boxes[~np.isin(boxes.labels, self.ignore)]


@dataclass(frozen=True)
class Splits:
    """The training split, the `indices` to learn from in it, and any split to validate on."""

    training: ScanDataset
    indices: list[int]
    validation: ScanDataset | None

    def check(self, limits: Range | None = None) -> None:
        """Raise what `det3d check` finds in either split. `limits` is the model's range."""
        check_dataset(self.training, limits, _CLOUDS_CHECKED).raise_errors()
        if self.validation:
            check_dataset(self.validation, max_clouds=_CLOUDS_CHECKED).raise_errors()

    def validation_with_boxes(self, data: DataConfig) -> ScanDataset | None:
        """Return the split to score a detector on. Say now what would spoil scores at the end."""
        dataset = self.validation
        if not (dataset and any(map(dataset.boxes, range(len(dataset))))):
            if data.validation:
                logger.warning(
                    "Nothing is validated: no val split has labels. List labelled frames in "
                    "ImageSets/val.txt, or name a split with --set data.val_split=NAME."
                )
            return None
        if seen := sorted({self.training.names[at] for at in self.indices} & {*dataset.names}):
            logger.warning(
                "%d validation frame(s) are trained on, first %s, so the scores will be too high.",
                len(seen),
                seen[0],
            )
        return dataset


def open_splits(root: Path, data: DataConfig, sweeps: int = 0) -> Splits:
    """Open the splits. With none for training, all is learnt from but the validation frames."""
    offered = open_dataset(root).splits
    train = data.train_split or ("train" if "train" in offered else None)
    val = data.val_split or ("val" if "val" in offered else None)
    training = open_dataset(root, train, sweeps=sweeps)
    validation = open_dataset(root, val, sweeps=sweeps) if val else None
    held_out = set(validation.names) if validation and not train else set()
    indices = [index for index, name in enumerate(training.names) if name not in held_out]
    if held_out and not indices:
        raise InputError(
            f"Every frame of {root} is in the split {val}, which is never learnt from. List the "
            "training frames in ImageSets/train.txt, or use --set data.train_split=NAME."
        )
    return Splits(training, indices, validation if data.validation else None)
