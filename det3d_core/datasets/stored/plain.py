"""The plain layout of MMDetection3D and OpenPCDet, which is also what we write."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from det3d_core.arrays import IntArray
from det3d_core.datasets.files import files_in, find_image, read_point_values
from det3d_core.datasets.labels import Labels, class_name
from det3d_core.datasets.sample import CameraView
from det3d_core.datasets.scans import ReadOptions, Scan, ScanDataset
from det3d_core.datasets.splits import choose_listed, split_files
from det3d_core.datasets.stored.manifest import FRAMES_FILE, MANIFEST_FILE, Manifest, read_records
from det3d_core.datasets.stored.plain_files import read_cameras, read_labels
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.io.clouds import cloud_name, is_cloud_file, list_clouds
from det3d_core.io.images import image_size
from det3d_core.io.matrices import read_poses, read_times

logger = logging.getLogger(__name__)
Value = TypeVar("Value")


class PlainDataset(ScanDataset):
    """`points/`, and any of `labels/`, `ImageSets/`, `calibs/`, `images/` and `semantic_mask/`."""

    kind = "plain"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._store = store = self._store_of(path)
        self.manifest = Manifest.of(store)
        if not self.manifest.complete:
            raise InputError(
                f"{path} is unfinished. Run the command that writes it again to resume."
            )
        self.classes = tuple(map(class_name, self.manifest.classes))
        self.point_classes = self.manifest.point_classes
        self.provenance = self.manifest.provenance
        self.splits = tuple(split_files(store))
        records = read_records(store) if (store / FRAMES_FILE).is_file() else ()
        self._records = {record.scan.name: record for record in records}
        self._image_folders = {
            int(number): folder
            for folder in files_in(store / "images", "images_*")
            if (number := folder.name.removeprefix("images_")).isdecimal()
        }
        scans = self._in_recorded_order(self._find_scans(path))
        chosen = choose_listed(store, options.split, [scan.name for scan in scans])
        options = replace(options, columns=options.columns or self.manifest.columns)
        super().__init__(path, scans, options, chosen)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return (path / MANIFEST_FILE).is_file() or any(map(is_cloud_file, path.glob("points/*")))

    def labelled_view(self, index: int) -> Camera | None:
        record = self._records.get(self.scan(index).name)
        return record.labelled_view if record else None

    def stray_label_files(self) -> list[Path]:
        owned = {self._label_file(scan) for scan in self._scans}
        folders = sorted({path.parent for path in owned})
        files = (path for folder in folders for path in files_in(folder, "[!_]*"))
        return [path for path in files if path not in owned]

    def _store_of(self, path: Path) -> Path:
        """Return the folder that holds all but the clouds."""
        return path

    def _find_scans(self, folder: Path) -> list[Scan]:
        files = list_clouds(folder / "points") if (folder / "points").is_dir() else []
        poses = _one_a_frame(folder / "poses.txt", read_poses, len(files))
        stamps = _one_a_frame(folder / "times.txt", read_times, len(files))
        sequence = folder.name if any(poses) or any(stamps) else ""
        return [
            Scan(cloud_name(file), file, stamp, pose, sequence)
            for file, stamp, pose in zip(files, stamps, poses, strict=True)
        ]

    def _in_recorded_order(self, found: list[Scan]) -> list[Scan]:
        """Add what `frames.jsonl` knows. Clouds that it does not list come last."""
        scans: dict[str, Scan] = {}
        for scan in found:
            if scans.setdefault(scan.name, scan) is not scan:
                raise InputError(
                    f"{scans[scan.name].path} and {scan.path} are both frame {scan.name}. "
                    "Rename or remove one."
                )
        if lost := [name for name in self._records if name not in scans]:
            logger.warning(
                "%s lists %d frames whose clouds are gone, first %s. They are left out.",
                self._store / FRAMES_FILE,
                len(lost),
                lost[0],
            )
        recorded = [
            replace(record.scan, path=scans.pop(name).path)
            for name, record in self._records.items()
            if name in scans
        ]
        return recorded + list(scans.values())

    def _label_file(self, scan: Scan) -> Path:
        path = self._store / "labels" / f"{scan.name}.txt"
        return path if path.is_file() else path.with_suffix(".TXT")

    def _read_labels(self, scan: Scan) -> Labels | None:
        return self._read_stored_labels(scan, self._label_file(scan))

    def _stored_boxes(self, scan: Scan) -> Boxes | None:
        """Return the boxes in `labels/`, which in an export are those that the tool was given."""
        labels = self._read_stored_labels(scan, self._store / "labels" / f"{scan.name}.txt")
        return labels.boxes if labels else None

    def _read_stored_labels(self, scan: Scan, path: Path) -> Labels | None:
        if not path.is_file():
            return None
        labels = read_labels(path, self._store / "label_extras" / f"{scan.name}.txt")
        if self.manifest.box_origin == "bottom":
            labels.boxes.centers[:, 2] += labels.boxes.sizes[:, 2] / 2
        return labels

    def _read_views(self, scan: Scan) -> Mapping[str, CameraView]:
        found = {i: find_image(folder, scan.name) for i, folder in self._image_folders.items()}
        images = {index: image for index, image in sorted(found.items()) if image}
        calibration = self._store / "calibs" / f"{scan.name}.txt"
        if not images or not calibration.is_file():
            return {}
        cameras = read_cameras(calibration, {i: image_size(image) for i, image in images.items()})
        stamps = record.image_stamps if (record := self._records.get(scan.name)) else {}
        names = dict(enumerate((record and record.cameras) or self.manifest.cameras))
        return {
            (name := names.get(i, f"camera_{i}")): CameraView(cameras[i], image, stamps.get(name))
            for i, image in images.items()
        }

    def _read_point_labels(self, scan: Scan, count: int) -> IntArray | None:
        path = self._store / "semantic_mask" / f"{scan.name}.bin"
        if not path.is_file():
            return None
        return read_point_values(path, count, ("<i8", "<i4", "<u2", "u1"))


def _one_a_frame(
    path: Path, read: Callable[[Path], list[Value]], count: int
) -> Sequence[Value | None]:
    if not path.is_file():
        return [None] * count
    values = read(path)
    if len(values) != count:
        raise InputError(
            f"{path} has {len(values)} rows for {count} clouds. Give one for each, in name order."
        )
    return values
