"""The KITTI object metric on folders, in the layouts in which people keep them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from det3d_core.datasets.files import files_in
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.public.kitti.detection import KittiObjectDataset
from det3d_core.datasets.public.kitti.labels import COLUMNS, KittiObjects, read_objects
from det3d_core.datasets.splits import choose_listed, read_split, split_files
from det3d_core.errors import InputError
from det3d_core.evaluation.kitti import as_result, score_objects
from det3d_core.evaluation.results import choose_frames, read_results
from det3d_core.evaluation.scores import Scores
from det3d_core.io.detections import FILE_NAME
from det3d_core.io.remote import absolute
from det3d_core.io.table import Table

_NOTHING = KittiObjects.from_table(Table(Path(), [name.split("|")[0] for name in COLUMNS], []))


def evaluate_kitti(
    labels: Path, results: Path, split: str | None = None, renames: Mapping[str, str] | None = None
) -> Scores:
    """Score results on disk.

    Args:
        labels: A folder of label files, or a KITTI data set.
        results: A folder of KITTI result files, or what `det3d detect` wrote.
        split: A split's name, or a list's path. Without one, the frames that have results.
        renames: New class names for the results. The labels keep the benchmark's.
    """
    folder = text_folder(labels, "label_2", "training/label_2")
    label_files = text_files(folder)
    listed = None if split is None else _listed(folder, split, list(label_files))
    if results.is_file() or (results / FILE_NAME).is_file():
        found = _convert_detections(folder, results)
    else:
        files = text_files(text_folder(results, "data"))
        found = {name: read_objects(path) for name, path in files.items()}
    names = choose_frames(listed or list(label_files), found, whole=split is not None)
    return score_objects(
        [read_objects(label_files[name]) for name in names],
        [_renamed(found.get(name, _NOTHING), renames or {}) for name in names],
    )


def text_folder(root: Path, *subfolders: str) -> Path:
    """Return the first of `root`'s `subfolders` that holds .txt files, or else `root` itself."""
    for folder in (*(root / name for name in subfolders), root):
        if text_files(folder):
            return absolute(folder)
    problem = (
        f"holds no .txt files, nor has {subfolders[0]}/" if root.exists() else "does not exist"
    )
    raise InputError(f"{root} {problem}. Check the path.")


def text_files(folder: Path) -> dict[str, Path]:
    """Return a folder's .txt files by their stems."""
    return {path.stem: path for path in files_in(folder, "*.[Tt][Xx][Tt]")}


def _renamed(objects: KittiObjects, renames: Mapping[str, str]) -> KittiObjects:
    names = [renames.get(name, name) for name in objects.names.tolist()]
    return replace(objects, names=np.array(names, np.str_))


def _listed(folder: Path, split: str, names: list[str]) -> list[str]:
    root = next(filter(split_files, folder.parents[:2]), folder.parent)
    if Path(split).is_file():
        positions = read_split(Path(split), names)
    elif split.lower() not in split_files(root) and KittiObjectDataset.recognises(folder.parent):
        members = set(open_dataset(folder.parent, split).names)
        positions = [position for position, name in enumerate(names) if name in members]
    else:
        positions = choose_listed(root, split.lower(), names) or []
    if not positions:
        raise InputError(f"The split {split!r} lists no frame. Choose another.")
    return [names[position] for position in positions]


def _convert_detections(label_folder: Path, results: Path) -> dict[str, KittiObjects]:
    if not KittiObjectDataset.recognises(label_folder.parent):
        raise InputError(
            f"{FILE_NAME} holds LiDAR boxes, and {label_folder} has no calib/ and velodyne/ beside "
            "it. Give the KITTI data set as --labels, or use `det3d eval plain`."
        )
    dataset = open_dataset(label_folder.parent)
    assert isinstance(dataset, KittiObjectDataset)
    indices = {name: index for index, name in enumerate(dataset.names)}
    return {
        name: as_result(dataset, indices[name], boxes) if name in indices else _NOTHING
        for name, boxes in read_results(results).items()
    }
