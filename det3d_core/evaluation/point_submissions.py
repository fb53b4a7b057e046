"""The archives in which SemanticKITTI and nuScenes take point labels."""

from __future__ import annotations

import io
import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
from scipy.spatial import KDTree

from det3d_core.arrays import IntArray
from det3d_core.datasets.public.nuscenes import NuScenesDataset
from det3d_core.datasets.public.nuscenes_names import IDS_PER_CLASS, POINT_CLASSES
from det3d_core.datasets.public.semantic_kitti import CLASSES, RAW_IDS, SemanticKittiDataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.errors import InputError
from det3d_core.evaluation.nuscenes_format import LIDAR_ONLY
from det3d_core.evaluation.segmentation import IGNORED, PointResults
from det3d_core.geometry.points import PointCloud
from det3d_core.segmenters.base import UNLABELLED
from det3d_core.segmenters.instances import INSTANCE_SHIFT

logger = logging.getLogger(__name__)


def write_semantic_kitti(
    path: Path,
    dataset: SemanticKittiDataset,
    results: PointResults,
    renames: Mapping[str, str],
    panoptic: bool,
) -> None:
    """Write the archive, which has one layout for both tasks."""
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        # The server's check looks for the folders as entries of their own.
        archive.writestr("sequences/", "")
        for sequence in sorted({dataset.scan(index).sequence for index in range(len(dataset))}):
            archive.writestr(f"sequences/{sequence}/", "")
            archive.writestr(f"sequences/{sequence}/predictions/", "")
        for index, _, labels, ids in _frames(dataset, results, CLASSES, renames, panoptic):
            scan, values = dataset.scan(index), RAW_IDS[labels] | ids << INSTANCE_SHIFT
            entry = f"sequences/{scan.sequence}/predictions/{scan.path.stem}.label"
            archive.writestr(entry, values.astype("<u4").tobytes())


def write_nuscenes(
    path: Path,
    dataset: NuScenesDataset,
    results: PointResults,
    renames: Mapping[str, str],
    panoptic: bool,
) -> None:
    """Write the archive of the lidarseg task, or of the panoptic one."""
    if not (split := dataset.options.split):
        raise InputError(f"The archive names its split. Add --split {' or '.join(dataset.splits)}.")
    meta, filled = {"task": "segmentation", **LIDAR_ONLY} if panoptic else LIDAR_ONLY, 0
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        archive.writestr(f"{split}/submission.json", json.dumps({"meta": meta}))
        frames = _frames(dataset, results, POINT_CLASSES, renames, panoptic)
        for index, cloud, labels, ids in frames:
            token = dataset.lidar_token(index)
            if panoptic:
                archive.writestr(f"panoptic/{split}/{token}_panoptic.npz", _npz(labels, ids))
            else:
                filled += int((labels == 0).sum())
                content = _without_gaps(cloud, labels, dataset.names[index]).astype("u1").tobytes()
                archive.writestr(f"lidarseg/{split}/{token}_lidarseg.bin", content)
    if filled:
        logger.warning(
            "The server wants a class for every point, so %d unlabelled ones took their nearest "
            "neighbour's.",
            filled,
        )


def _frames(
    dataset: ScanDataset,
    results: PointResults,
    classes: Sequence[str],
    renames: Mapping[str, str],
    panoptic: bool,
) -> Iterator[tuple[int, PointCloud, IntArray, IntArray]]:
    """Yield each frame's index, points, indices into `classes`, and ids, or else zeros."""
    names = [{UNLABELLED: IGNORED, **renames}.get(name, name) for name in results.classes]
    if strays := [name for name in names if name not in classes]:
        raise InputError(
            f"{dataset.provenance} has no class {', '.join(strays)}. "
            f"Use --map OLD=NEW with one of: {', '.join(classes)}."
        )
    numbers, has_ids = np.array([classes.index(name) for name in names]), False
    for index, name in enumerate(dataset.names):
        cloud = dataset.cloud(index)
        labels, ids = results.read_panoptic(name, len(cloud))
        has_ids |= bool(ids.any())
        yield index, cloud, numbers[labels], ids * panoptic
    if panoptic and not has_ids:
        raise InputError("The results hold no instance ids. Segment with --panoptic.")


def _without_gaps(cloud: PointCloud, labels: IntArray, frame: str) -> IntArray:
    known, xyz = labels > 0, np.where(np.isfinite(cloud.xyz), cloud.xyz, 0)
    if known.all():
        return labels
    if not known.any():
        raise InputError(f"No point of {frame} has a class. Check --map and the model's range.")
    labels[~known] = labels[known][KDTree(xyz[known]).query(xyz[~known])[1]]
    return labels


def _npz(labels: IntArray, ids: IntArray) -> bytes:
    """Number each class's instances from 1. Those that the format has no room for get 0."""
    values = labels * IDS_PER_CLASS
    for label in np.unique(labels[(ids > 0) & (labels > 0)]):
        rows = (labels == label) & (ids > 0)
        numbers = np.unique(ids[rows], return_inverse=True)[1] + 1
        values[rows] += numbers * (numbers < IDS_PER_CLASS)
    content = io.BytesIO()
    np.savez(content, data=values.astype(np.uint16))
    return content.getvalue()
