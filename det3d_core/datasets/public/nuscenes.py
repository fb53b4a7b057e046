"""nuScenes and Lyft Level 5, from their JSON tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from det3d_core.arrays import Array, IntArray
from det3d_core.datasets.files import files_in, read_packed_values, read_point_values
from det3d_core.datasets.labels import Labels
from det3d_core.datasets.public.nuscenes_index import load_index
from det3d_core.datasets.public.nuscenes_names import (
    CLASSES,
    IDS_PER_CLASS,
    POINT_CLASSES,
    label_of,
    official_splits,
)
from det3d_core.datasets.public.quaternions import upright_geometry
from det3d_core.datasets.sample import NUSCENES_FORWARD_YAW, CameraView
from det3d_core.datasets.scans import LazyScans, ReadOptions, Scan, ScanDataset
from det3d_core.datasets.splits import require_split
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.table import read_rows

_POINT_BYTES = 20
# As Lyft published it, this file ends in the middle of a point.
_CUT_SHORT = "host-a011_lidar1_1233090652702363606.bin"


@dataclass(frozen=True, eq=False)
class Annotations:
    """A sample's objects as the benchmark sees them.

    Attributes:
        boxes: In the world frame.
        categories: (N,) full names, such as `static_object.bicycle_rack`.
        point_counts: (N,) LiDAR plus radar points. Negative for Lyft, which did not count them.
    """

    boxes: Boxes
    categories: Array
    point_counts: IntArray


class NuScenesDataset(ScanDataset):
    """Key frames of the top LiDAR, named by their sample tokens. `kind` is `lyft` for Lyft."""

    kind = "nuscenes"
    columns = 5

    def __init__(self, path: Path, options: ReadOptions) -> None:
        folders = _table_folders(path)
        self.tables = min(folders, key=lambda folder: _preference(folder.name, options.split))
        self._index = index = load_index(self.tables)
        self._categories = np.array(_decoded(index["categories"]))
        self._labels = np.array([label_of(name) for name in self._categories])
        is_lyft = not any("." in name for name in self._categories)
        self.kind, self.provenance = ("lyft", "Lyft") if is_lyft else ("nuscenes", "nuScenes")
        self.forward_yaw = 0.0 if is_lyft else NUSCENES_FORWARD_YAW
        self.classes = tuple(self._labels.tolist()) if is_lyft else CLASSES
        self.thing_classes = CLASSES if any(index["sample_panoptic"]) else ()
        self.point_classes = (
            POINT_CLASSES if self.thing_classes or any(index["sample_mask"]) else ()
        )
        self._samples = {token: n for n, token in enumerate(_decoded(index["sample_token"]))}
        self._scan_names = [""] * len(index["scan_file"])
        for token, position in zip(self._samples, index["sample_scan"], strict=True):
            self._scan_names[position] = token
        chosen = self._choose(path, options.split, folders)
        super().__init__(path, LazyScans(self._scan_names, self._scan_at), options, chosen)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return bool(_table_folders(path))

    def annotations(self, index: int) -> Annotations:
        """Return one sample's objects in the world frame, leaving the points on disk."""
        rows = self._rows("box", self.names[index])
        return Annotations(
            self._boxes(rows, Transform()),
            self._categories[self._index["box_category"][rows]],
            self._index["box_points"][rows],
        )

    def lidar_token(self, index: int) -> str:
        """Return the `sample_data` token of one sample's scan, which names its label files."""
        return str(self._index["sample_lidar_token"][self._samples[self.names[index]]].decode())

    def panoptic_labels(self, index: int, count: int) -> tuple[IntArray, IntArray] | None:
        return self._read_panoptic(self.scan(index), count)

    def _choose(self, path: Path, split: str | None, folders: list[Path]) -> list[int]:
        keys = self._index["sample_scan"]
        scenes = _decoded(self._index["scan_scene"][keys])
        splits = {name: part for name, part in self._splits(path, set(scenes)).items() if part}
        elsewhere = {name for folder in folders for name in _splits_by_name(folder.name)}
        self.splits = tuple(sorted({*splits, *elsewhere} if len(folders) > 1 else splits))
        if split is not None:
            require_split(split, splits or self.splits, path)
        return [
            int(key)
            for key, scene in zip(keys, scenes, strict=True)
            if split is None or scene in splits.get(split, ())
        ]

    def _splits(self, path: Path, scenes: set[str]) -> dict[str, set[str]]:
        if self.kind == "nuscenes":
            splits = official_splits(scenes)
            if "mini" in self.tables.name:
                splits |= {"train": splits["mini_train"], "val": splits["mini_val"]}
            return splits
        if "test" in self.tables.name:
            return {"test": scenes}
        lists = (path / f"{name}.txt" for name in ("train", "val"))
        listed = {f.stem: {row.cells[0] for row in read_rows(f)} for f in lists if f.is_file()}
        return {"train": scenes - listed.get("val", set())} | listed

    def _scan_at(self, position: int) -> Scan:
        world_from_ego, ego_from_lidar = self._placement("scan", position)
        return Scan(
            name=self._scan_names[position],
            path=self._locate(self._index["scan_file"][position]),
            stamp_ns=int(self._index["scan_stamp"][position]),
            world_from_cloud=world_from_ego @ ego_from_lidar,
            sequence=self._index["scan_scene"][position].decode(),
            ego_from_cloud=ego_from_lidar,
        )

    def _read_cloud(self, scan: Scan) -> PointCloud:
        if scan.path.name != _CUT_SHORT or not scan.path.is_file():
            return super()._read_cloud(scan)
        whole = scan.path.stat().st_size // _POINT_BYTES
        return PointCloud.of(np.fromfile(scan.path, "<f4", whole * 5).reshape(-1, 5))

    def _read_labels(self, scan: Scan) -> Labels | None:
        if not len(self._index["box_sample"]) or scan.world_from_cloud is None:
            return None
        boxes = self._boxes(self._rows("box", scan.name), scan.world_from_cloud.inverse())
        return Labels(boxes, self.tables / "sample_annotation.json")

    def _read_views(self, scan: Scan) -> Mapping[str, CameraView]:
        index, rows, views = self._index, self._rows("image", scan.name), {}
        for row in range(rows.start, rows.stop):
            image = self._locate(index["image_file"][row])
            if image.is_file() and scan.world_from_cloud:
                # Through the world, as the vehicle moves between the scan and the exposure.
                world_from_ego, ego_from_camera = self._placement("image", row)
                extrinsics = (world_from_ego @ ego_from_camera).inverse() @ scan.world_from_cloud
                width, height = index["image_size"][row].tolist()
                camera = Camera(index["image_intrinsics"][row], extrinsics, (width, height))
                name = index["image_channel"][row].decode().lower()
                views[name] = CameraView(camera, image, int(index["image_stamp"][row]))
        return views

    def _read_point_labels(self, scan: Scan, count: int) -> IntArray | None:
        if path := self._label_file("sample_mask", scan):
            return self._point_classes_of(read_point_values(path, count, ("u1",)))
        panoptic = self._read_panoptic(scan, count)
        return None if panoptic is None else panoptic[0]

    def _read_panoptic(self, scan: Scan, count: int) -> tuple[IntArray, IntArray] | None:
        if not (path := self._label_file("sample_panoptic", scan)):
            return None
        values = read_packed_values(path, count)
        return self._point_classes_of(values // IDS_PER_CLASS), values

    def _label_file(self, column: str, scan: Scan) -> Path | None:
        name = self._index[column][self._samples[scan.name]]
        return path if name and (path := self._locate(name)).is_file() else None

    def _point_classes_of(self, categories: IntArray) -> IntArray:
        classes = np.zeros(256, np.int64)
        for category, label in enumerate(self._labels):
            classes[category] = POINT_CLASSES.index(label) if label in POINT_CLASSES else 0
        return classes[categories]

    def _boxes(self, rows: slice, target_from_world: Transform) -> Boxes:
        index = self._index
        poses = target_from_world.rotation @ index["box_pose"][rows]
        poses[:, :, 3] += target_from_world.translation
        return Boxes(
            upright_geometry(poses, index["box_size"][rows]),
            self._labels[index["box_category"][rows]],
            velocities=index["box_velocity"][rows] @ target_from_world.rotation.T,
            track_ids=index["box_track"][rows],
            attributes=_decoded(index["attributes"][index["box_attribute"][rows]]),
        )

    def _rows(self, table: str, token: str) -> slice:
        sample = self._samples[token]
        return slice(*np.searchsorted(self._index[f"{table}_sample"], [sample, sample + 1]))

    def _placement(self, table: str, row: int) -> tuple[Transform, Transform]:
        return (
            Transform.from_matrix(self._index[f"{table}_world_from_ego"][row]),
            Transform.from_matrix(self._index[f"{table}_ego_from_sensor"][row]),
        )

    def _locate(self, filename: bytes) -> Path:
        root, name = self.tables.parent, filename.decode()
        # Lyft's download has `train_data` beside `train_lidar`, where its tables say `lidar`.
        prefixed = root / f"{self.tables.name.removesuffix('data')}{name}"
        paths = (root / name, prefixed, self.tables / name)
        return next((path for path in paths if path.is_file()), paths[0])


def _table_folders(path: Path) -> list[Path]:
    places = ("", "v1*/", "v1*/v1*/", "data/", "train_data/", "test_data/", "annotation/")
    return [file.parent for place in places for file in files_in(path, f"{place}sample_data.json")]


def _splits_by_name(folder: str) -> tuple[str, ...]:
    if "test" in folder:
        return ("test",)
    if "mini" in folder:
        return ("mini_train", "mini_val")
    return ("train", "val") if "trainval" in folder else ("train",)


def _preference(folder: str, split: str | None) -> tuple[bool, bool, bool]:
    return split not in _splits_by_name(folder), "test" in folder, "mini" in folder


def _decoded(texts: Array) -> list[str]:
    return [text.decode() for text in texts.tolist()]
