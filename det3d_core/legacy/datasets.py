"""0.1.0's functions for splits, checks and labelling tools."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import cast

from det3d_core.datasets.checks import faults
from det3d_core.datasets.checks.statistics import LabelStatistics
from det3d_core.datasets.files import folder_name, store_image
from det3d_core.datasets.labelling import labelcloud, sustechpoints
from det3d_core.datasets.labels import Labels
from det3d_core.datasets.scans import ScanDataset
from det3d_core.datasets.stored.plain import PlainDataset
from det3d_core.errors import InputError
from det3d_core.io.clouds import write_cloud
from det3d_core.io.documents import write_json
from det3d_core.tasks import splits


def open_named_splits(
    data: Path, train: str | None, val: str | None, sweeps: int = 0
) -> tuple[ScanDataset, ScanDataset | None, list[int]]:
    """Return the training split, the validation split, and the indices to learn from."""
    found = splits.open_splits(data, splits.DataConfig(train_split=train, val_split=val), sweeps)
    return found.training, found.validation, found.indices


def open_splits(data: Path) -> tuple[ScanDataset, ScanDataset | None]:
    """Return the splits `train` and `val`. A data set with neither is all for training."""
    training, validation, indices = open_named_splits(data, None, None)
    if len(indices) < len(training):
        raise InputError(f"{data} has a split val and no split train. Write ImageSets/train.txt.")
    return training, validation


def class_faults(frames: Sequence[Labels], statistics: LabelStatistics) -> Iterator[faults.Fault]:
    """Find classes that are spelled in two ways, mistyped, or wider than long."""
    yield from faults.class_faults(frames)
    yield from (f for f in faults.shape_faults(frames, statistics) if f.kind == "swapped")


# Today's writers take a whole data set and move its clouds away, where these copy one frame's.
def labelcloud_frame(dataset: PlainDataset, index: int, out: Path) -> None:
    """Write one frame's cloud and labels."""
    name, boxes = dataset.names[index], dataset.boxes(index)
    cloud = Path("pointclouds", f"{name}.bin")
    write_cloud(out / cloud, dataset.cloud(index))
    (out / "labels").mkdir(exist_ok=True)
    if boxes is not None:
        document = {"folder": cloud.parent.name, "filename": cloud.name, "path": cloud.as_posix()}
        objects = [labelcloud._encode(box) for box in boxes]
        write_json(out / "labels" / f"{name}.json", {**document, "objects": objects})


def sustech_frame(dataset: PlainDataset, index: int, out: Path) -> None:
    """Write one frame into the scene of its sequence."""
    scan, boxes = dataset.scan(index), dataset.boxes(index)
    scene = out / f"scene_{folder_name(scan.sequence)}".rstrip("_")
    write_cloud(scene / "lidar" / f"{scan.name}.pcd", dataset.cloud(index))
    (scene / "label").mkdir(exist_ok=True)
    if boxes is not None:
        write_json(scene / "label" / f"{scan.name}.json", [*map(sustechpoints._encode, boxes)])
    for name, view in dataset.views(index).items():
        folder, camera = folder_name(name), view.camera
        store_image(view, scene / "camera" / folder, scan.name)
        matrices = {"extrinsic": camera.camera_from_lidar.matrix, "intrinsic": camera.intrinsics}
        values = {key: matrix.ravel().tolist() for key, matrix in matrices.items()}
        write_json(scene / "calib" / "camera" / f"{folder}.json", values)


def labelcloud_settings(dataset: PlainDataset, out: Path) -> None:
    """Write the class list."""
    labelcloud.write_labelcloud(_without_frames(dataset), out)


def sustech_settings(dataset: PlainDataset, out: Path) -> None:
    """Keep the tool from listing our own folder as a scene."""
    sustechpoints.write_sustechpoints(_without_frames(dataset), out)


def _without_frames(dataset: PlainDataset) -> PlainDataset:
    return cast(PlainDataset, SimpleNamespace(names=(), classes=dataset.classes))
