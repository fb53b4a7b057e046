"""The files that the benchmarks' servers take."""

from __future__ import annotations

import csv
from collections.abc import Collection, Mapping
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from det3d_core.datasets.public.kitti.detection import KittiObjectDataset
from det3d_core.datasets.public.kitti.labels import format_objects
from det3d_core.datasets.public.nuscenes import NuScenesDataset
from det3d_core.datasets.public.semantic_kitti import SemanticKittiDataset
from det3d_core.datasets.public.waymo_proto import BOX_FIELDS, TYPES, messages
from det3d_core.datasets.public.waymo_records import WaymoRecordsDataset
from det3d_core.datasets.sample import Dataset
from det3d_core.errors import InputError, OutputError
from det3d_core.evaluation import nuscenes_format, point_submissions
from det3d_core.evaluation.kitti import OVERLAPS, as_result
from det3d_core.evaluation.nuscenes_files import in_world
from det3d_core.evaluation.results import read_results, renamed
from det3d_core.evaluation.segmentation import PointResults
from det3d_core.evaluation.waymo import VEHICLES
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.io.output import staged

_SUFFIXES = {
    "kitti_object": ".zip",
    "nuscenes": ".json",
    "lyft": ".csv",
    "semantic_kitti": ".zip",
    "waymo": ".bin",
}


def write_submission(
    dataset: Dataset,
    results: Path,
    out: Path,
    renames: Mapping[str, str],
    *,
    overwrite: bool = False,
    panoptic: bool = False,
) -> None:
    """Pack the results for every frame of `dataset` in the format of its benchmark.

    nuScenes takes boxes as .json and point labels as .zip. `panoptic` adds their instance ids.
    """
    if dataset.kind not in _SUFFIXES:
        raise InputError(
            f"There is no submission format for {dataset.kind}. "
            f"Give one of these data sets: {', '.join(_SUFFIXES)}."
        )
    if dataset.kind == "waymo" and not isinstance(dataset, WaymoRecordsDataset):
        raise InputError("An export lacks its segments' names. Give the .tfrecord files.")
    of_points = dataset.kind == "semantic_kitti" or (
        dataset.kind == "nuscenes"
        and (results / "classes.json").is_file()
        and out.suffix != ".json"
    )
    suffix = ".zip" if of_points else _SUFFIXES[dataset.kind]
    if out.suffix != suffix:
        raise OutputError(f"This {dataset.kind} submission is a {suffix} file. Rename {out}.")
    if panoptic and not of_points:
        raise InputError("--panoptic is for the point labels of SemanticKITTI and nuScenes.")
    with staged(out, overwrite=overwrite) as draft:
        if of_points:
            labels = PointResults(results)
            _require_every_frame(dataset, labels.files)
            if isinstance(dataset, SemanticKittiDataset):
                point_submissions.write_semantic_kitti(draft, dataset, labels, renames, panoptic)
            elif isinstance(dataset, NuScenesDataset):
                point_submissions.write_nuscenes(draft, dataset, labels, renames, panoptic)
            return
        found = read_results(results)
        _require_every_frame(dataset, found)
        found = {name: found[name] for name in dataset.names}
        if isinstance(dataset, KittiObjectDataset):
            _write_kitti(draft, dataset, [renamed(boxes, renames) for boxes in found.values()])
        elif isinstance(dataset, WaymoRecordsDataset):
            _write_waymo(draft, dataset, [renamed(boxes, renames) for boxes in found.values()])
        elif isinstance(dataset, NuScenesDataset):
            write = _write_lyft if dataset.kind == "lyft" else _write_nuscenes
            write(draft, in_world(dataset, found, renames))


def _require_every_frame(dataset: Dataset, found: Collection[str]) -> None:
    if absent := [name for name in dataset.names if name not in found]:
        raise InputError(
            f"{len(absent)} of {len(dataset)} frames have no results, such as {absent[0]!r}. "
            "Name the split that the results were made for."
        )


def _write_kitti(path: Path, dataset: KittiObjectDataset, frames: list[Boxes]) -> None:
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for index, (name, boxes) in enumerate(zip(dataset.names, frames, strict=True)):
            scored = boxes[np.isin(boxes.labels, list(OVERLAPS))]
            archive.writestr(f"{name}.txt", format_objects(as_result(dataset, index, scored)))


def _write_nuscenes(path: Path, frames: Mapping[str, Boxes]) -> None:
    accepted = {token: nuscenes_format.conform(boxes) for token, boxes in frames.items()}
    nuscenes_format.write_submission(path, accepted)


def _write_waymo(path: Path, dataset: WaymoRecordsDataset, frames: list[Boxes]) -> None:
    """Write an `Objects` message. Those of the frames, one after the other, read as one."""
    types = {VEHICLES.get(name, name): number for number, name in TYPES.items()}
    with path.open("wb") as file:
        for index, boxes in enumerate(frames):
            message, stamp_ns = messages()["Objects"](), dataset.scan(index).stamp_ns or 0
            frame = {"context_name": dataset.context_name(index), "timestamp": stamp_ns // 1000}
            for box in renamed(boxes, VEHICLES):
                if box.label in types:
                    values = dict(zip(BOX_FIELDS, (*box.center, *box.size, box.yaw), strict=True))
                    track = {} if box.track_id is None else {"id": str(box.track_id)}
                    label = {"box": values, "type": types[box.label], **track}
                    message.objects.add(label=label, score=box.score, **frame)
            file.write(message.SerializeToString())


def _write_lyft(path: Path, frames: Mapping[str, Boxes]) -> None:
    def cells(box: Box) -> str:
        length, width, height = box.size
        values = (box.score, *box.center, width, length, height, box.yaw)
        return " ".join([*(f"{value:.6f}" for value in values), box.label])

    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("Id", "PredictionString"))
        writer.writerows((token, " ".join(map(cells, boxes))) for token, boxes in frames.items())
