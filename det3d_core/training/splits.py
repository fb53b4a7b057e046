"""Which frames of a data set a task learns from."""

from __future__ import annotations

from pathlib import Path

from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.errors import InputError


def open_splits(data: Path) -> tuple[ScanDataset, ScanDataset | None]:
    """Return the splits `train` and `val`. A data set with neither is all for training."""
    whole = open_dataset(data)
    if "train" in whole.splits:
        validation = open_dataset(data, "val") if "val" in whole.splits else None
        return open_dataset(data, "train"), validation
    if "val" in whole.splits:
        raise InputError(
            f"{data} has a split val and no split train, so val would be learnt from. "
            "List the training frames in ImageSets/train.txt."
        )
    return whole, None
