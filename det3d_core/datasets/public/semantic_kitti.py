"""SemanticKITTI: KITTI's odometry sequences with a label for each point."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from det3d_core.arrays import IntArray
from det3d_core.datasets.files import (
    files_in,
    find_image,
    frame_name,
    frame_number,
    read_point_values,
)
from det3d_core.datasets.public.kitti.calibration import read_calibration
from det3d_core.datasets.public.kitti.detection import kitti_views
from det3d_core.datasets.sample import CameraView
from det3d_core.datasets.scans import ReadOptions, Scan, ScanDataset
from det3d_core.datasets.splits import require_split
from det3d_core.geometry.transform import Transform
from det3d_core.io.matrices import KeyedMatrices, read_poses, read_times

logger = logging.getLogger(__name__)

# The benchmark's classes and the ids that count as each. Ids above 250 mark moving objects.
_IDS = {
    "unlabeled": (0, 1, 52, 99),
    "car": (10, 252),
    "bicycle": (11,),
    "motorcycle": (15,),
    "truck": (18, 258),
    "other-vehicle": (20, 13, 16, 256, 257, 259),
    "person": (30, 254),
    "bicyclist": (31, 253),
    "motorcyclist": (32, 255),
    "road": (40, 60),
    "parking": (44,),
    "sidewalk": (48,),
    "other-ground": (49,),
    "building": (50,),
    "fence": (51,),
    "vegetation": (70,),
    "trunk": (71,),
    "terrain": (72,),
    "pole": (80,),
    "traffic-sign": (81,),
}
CLASSES = tuple(_IDS)
RAW_IDS = np.array([ids[0] for ids in _IDS.values()], np.uint32)
"""The id that a `.label` file holds for each of `CLASSES`."""

_SPLITS = {"train": (*range(8), 9, 10), "val": (8,), "test": tuple(range(11, 22))}


class SemanticKittiDataset(ScanDataset):
    """All sequences or one. The world frame is the LiDAR's at the start of each sequence."""

    kind = "semantic_kitti"
    point_classes = CLASSES
    thing_classes = CLASSES[1 : CLASSES.index("road")]
    provenance = "SemanticKITTI"
    columns = 4

    def __init__(self, path: Path, options: ReadOptions) -> None:
        folders = _sequence_folders(path)
        splits = {folder: _split_of(folder.name) for folder in folders}
        self.splits = tuple(name for name in _SPLITS if name in splits.values())
        if options.split:
            require_split(options.split, self.splits, path)
            wanted = [folder for folder in folders if splits[folder] == options.split]
        else:
            wanted = [folder for folder in folders if splits[folder] != "test"] or folders
        scans = [scan for folder in wanted for scan in _scans_of(folder, len(folders))]
        if options.sweeps and not all(scan.world_from_cloud for scan in scans):
            logger.warning(
                "%s gives no sweeps where a sequence lacks poses.txt, or the line Tr in calib.txt. "
                "Unpack the labels and KITTI's odometry calibration archive there.",
                path,
            )
        super().__init__(path, scans, options)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return bool(_sequence_folders(path))

    def panoptic_labels(self, index: int, count: int) -> tuple[IntArray, IntArray] | None:
        if not (path := _label_file(self.scan(index))).is_file():
            return None
        # The benchmark takes the whole value as the id, so lane markings are a segment of `road`.
        return read_point_labels(path, count), read_point_values(path, count, ("<u4",))

    def _read_point_labels(self, scan: Scan, count: int) -> IntArray | None:
        path = _label_file(scan)
        return read_point_labels(path, count) if path.is_file() else None

    def _read_views(self, scan: Scan) -> Mapping[str, CameraView]:
        folder = scan.path.parents[1]
        images = {i: find_image(folder / f"image_{i}", scan.path.stem) for i in (2, 3)}
        if not (any(images.values()) and _is_calibrated(folder)):
            return {}
        return kitti_views(read_calibration(folder / "calib.txt"), images)


def read_point_labels(path: Path, count: int | None = None) -> IntArray:
    """Return a `.label` file's (N,) indices into `CLASSES`. It must hold `count`, if given."""
    if count is None:
        count = path.stat().st_size // 4 if path.is_file() else 0
    classes = np.zeros(1 << 16, np.uint8)
    for index, ids in enumerate(_IDS.values()):
        classes[list(ids)] = index
    # The upper half numbers the instance.
    return np.asarray(classes[read_point_values(path, count, ("<u4",)) & 0xFFFF], np.int64)


def _label_file(scan: Scan) -> Path:
    return scan.path.parents[1] / "labels" / f"{scan.path.stem}.label"


def _sequence_folders(path: Path) -> list[Path]:
    marks = ("labels", "calib.txt", "poses.txt", "times.txt")
    if (path / "velodyne").is_dir():
        return [path] if any((path / mark).exists() for mark in marks) else []
    patterns = ("[0-9][0-9]/velodyne", "sequences/*/velodyne", "dataset/sequences/*/velodyne")
    return [clouds.parent for pattern in patterns for clouds in files_in(path, pattern)]


def _split_of(sequence: str) -> str | None:
    number = int(sequence) if sequence.isdecimal() else -1
    return next((name for name, numbers in _SPLITS.items() if number in numbers), None)


def _scans_of(folder: Path, sequence_count: int) -> Iterator[Scan]:
    times = folder / "times.txt"
    stamps = dict(enumerate(read_times(times))) if times.is_file() else {}
    poses = dict(enumerate(_lidar_poses(folder)))
    for path in files_in(folder / "velodyne", "*.bin"):
        name, number = frame_name(path.stem, folder.name, sequence_count), frame_number(path)
        yield Scan(name, path, stamps.get(number), poses.get(number), folder.name)


def _is_calibrated(folder: Path) -> bool:
    """The `calib.txt` that comes with KITTI's images lacks the LiDAR."""
    return (folder / "calib.txt").is_file() and KeyedMatrices(folder / "calib.txt").has("Tr")


def _lidar_poses(folder: Path) -> list[Transform]:
    if not ((folder / "poses.txt").is_file() and _is_calibrated(folder)):
        return []
    camera_from_lidar = read_calibration(folder / "calib.txt").rect_from_lidar
    lidar_from_camera = camera_from_lidar.inverse()
    return [
        lidar_from_camera @ pose @ camera_from_lidar for pose in read_poses(folder / "poses.txt")
    ]
