"""The info files of MMDetection3D 1.1 and later. Nothing in them is executed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.datasets.files import files_in
from det3d_core.datasets.labels import Labels, class_name
from det3d_core.datasets.public.kitti.calibration import IMAGE_SIZE
from det3d_core.datasets.public.kitti.labels import lidar_geometry
from det3d_core.datasets.sample import NUSCENES_FORWARD_YAW, CameraView
from det3d_core.datasets.scans import LazyScans, ReadOptions, Scan, ScanDataset
from det3d_core.datasets.splits import require_split
from det3d_core.errors import InputError, reading_file
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import Sweep
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.clouds import cloud_name, read_cloud
from det3d_core.io.documents import expecting
from det3d_core.io.images import image_size
from det3d_core.io.matrices import as_3x4, projecting_camera
from det3d_core.io.numbers import as_intrinsics, as_pose, as_stamp, blank_unusable, finite
from det3d_core.io.safe_pickle import load_pickle

# These give a box's middle. Any other gives its underside, as that framework does by default.
_CENTERED = ("nuscenes", "lyft", "scannet", "sunrgbd", "s3dis")
_UNSTATED_CATEGORIES = {"waymo": {"car": 0, "pedestrian": 1, "cyclist": 2}}
_CLOUD_FOLDERS = (
    *("", "points", "samples/LIDAR_TOP", "sweeps/LIDAR_TOP", "{part}ing/velodyne"),
    *("{part}ing/velodyne_reduced", "v1.01-{part}/lidar"),
)
_IMAGE_FOLDERS = (
    *("", "samples/{camera}", "{part}ing/image_{number}", "v1.01-{part}/images"),
    "images/images_{number}",
)


class InfoFileDataset(ScanDataset):
    """One `.pkl` file, or a folder whose `*_infos_SPLIT.pkl` files are its splits."""

    kind = "mmdetection3d"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        files = {_split_of(file): file for file in _info_files(path)}
        self.splits = tuple(filter(None, files))
        if options.split:
            require_split(options.split, self.splits, path)
        wanted = [options.split] if options.split else [s for s in ("train", "val") if s in files]
        wanted = wanted or [min(files, key=lambda split: split == "test")]
        self._file, self._part = files[wanted[0]], "test" if wanted == ["test"] else "train"
        contents = [_load(files[split]) for split in wanted]
        with expecting("an info file", self._file):
            about = contents[0]["metainfo"]
            self.provenance = str(about.get("dataset", "")).lower()
            self.forward_yaw = NUSCENES_FORWARD_YAW if self.provenance == "nuscenes" else 0.0
            categories = about.get("categories") or _UNSTATED_CATEGORIES[self.provenance]
            self._classes = {number: class_name(name) for name, number in categories.items()}
            self.classes = tuple(name for key, name in sorted(self._classes.items()) if key >= 0)
            self._infos = {
                cloud_name(Path(info["lidar_points"]["lidar_path"])): info
                for content in contents
                for info in content["data_list"]
            }
        super().__init__(path, LazyScans(list(self._infos), self._scan_at), options)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return bool(_info_files(path))

    def labelled_view(self, index: int) -> Camera | None:
        if self.provenance != "kitti":
            return None
        with expecting("an info file", self._file):
            image = self._infos[self.names[index]]["images"]["CAM2"]
            size = image.get("width") or IMAGE_SIZE[0], image.get("height") or IMAGE_SIZE[1]
            return _camera(image, size)

    def _scan_at(self, position: int) -> Scan:
        name = self.names[position]
        return self._scan_of(name, self._infos[name])

    def _scan_of(self, name: str, info: Any) -> Scan:
        with expecting("an info file", self._file):
            lidar = info["lidar_points"]
            mount = _transform(lidar.get("lidar2ego"))
            pose = _transform(info.get("ego2global", lidar.get("ego2global")))
            return Scan(
                name=name,
                path=self._locate(lidar["lidar_path"], _CLOUD_FOLDERS),
                stamp_ns=_stamp_ns(info.get("timestamp")),
                world_from_cloud=pose @ mount if pose and mount else pose,
                sequence=str(info.get("context_name") or ""),
                ego_from_cloud=mount,
            )

    def _read_cloud(self, scan: Scan) -> PointCloud:
        info = self._infos[scan.name]
        with expecting("an info file", self._file):
            columns = self.options.columns or int(info["lidar_points"]["num_pts_feats"])
            alignment = _transform(info.get("axis_align_matrix"))
        cloud = read_cloud(scan.path, columns, self.options.max_points)
        return cloud.transformed(alignment) if alignment else cloud

    def _sweeps(self, position: int) -> tuple[Sweep, ...]:
        here, sweeps = self._scan_at(position), []
        with expecting("an info file", self._file):
            earlier = list(self._infos[here.name].get("lidar_sweeps", []))
        for info in earlier[: self.options.sweeps]:
            scan = self._scan_of(here.name, info)
            if here.world_from_cloud and scan.world_from_cloud and here.stamp_ns and scan.stamp_ns:
                here_from_there = here.world_from_cloud.inverse() @ scan.world_from_cloud
                cloud = self._read_sweep(scan).transformed(here_from_there)
                sweeps.append(Sweep(cloud, (here.stamp_ns - scan.stamp_ns) / 1e9))
        return tuple(sweeps)

    def _read_labels(self, scan: Scan) -> Labels | None:
        info = self._infos[scan.name]
        if "instances" not in info:
            return None
        with expecting("an info file", self._file):
            objects = [item for item in info["instances"] if item["bbox_label_3d"] >= 0]
            geometry = finite([[*item["bbox_3d"], 0][:7] for item in objects], len(objects), 7)
            velocities = [[*item.get("velocity", [np.nan] * 2)[:2], 0] for item in objects]
            boxes = Boxes(
                self._to_lidar(geometry, info),
                [self._classes[item["bbox_label_3d"]] for item in objects],
                velocities=velocities,
            )
        blank_unusable(boxes.velocities)
        return Labels(boxes, self._file)

    def _to_lidar(self, geometry: FloatArray, info: Any) -> FloatArray:
        if self.provenance in _CENTERED:
            return geometry
        if self.provenance != "kitti" and "Tr_velo_to_cam" not in info["lidar_points"]:
            geometry[:, 2] += geometry[:, 5] / 2
            return geometry
        camera = info["images"].get("CAM2") or info["images"]["CAM_FRONT"]
        rect_from_lidar = as_pose(camera["lidar2cam"])
        # Camera boxes are x, y, z, length, height, width, rotation.
        return lidar_geometry(
            geometry[:, :3], geometry[:, [3, 5, 4]], geometry[:, 6], rect_from_lidar
        )

    def _read_views(self, scan: Scan) -> Mapping[str, CameraView]:
        views = {}
        with expecting("an info file", self._file):
            images = self._infos[scan.name].get("images", {})
            for number, (name, image) in enumerate(images.items()):
                if not isinstance(image, dict) or not image.get("img_path"):
                    continue
                digit = name[-1] if name[-1].isdigit() else number
                folders = (folder.replace("{camera}", name) for folder in _IMAGE_FOLDERS)
                path = self._locate(
                    image["img_path"], (f.replace("{number}", str(digit)) for f in folders)
                )
                if path.is_file() and "lidar2cam" in image:
                    stamp = _stamp_ns(image.get("timestamp"))
                    views[name.lower()] = CameraView(_camera(image, image_size(path)), path, stamp)
        return views

    def _locate(self, stored: str, folders: Iterable[str]) -> Path:
        """Stored paths are bare names, or belong to the machine that made the file."""
        root, name = self._file.parent, PurePosixPath(stored).name
        paths = (root / folder.replace("{part}", self._part) / name for folder in folders)
        return next((path for path in paths if path.is_file()), root / stored)


def _info_files(path: Path) -> list[Path]:
    if path.is_file():
        return [path] if path.suffix == ".pkl" else []
    files = (file for folder in (path, path / "kitti_format") for file in files_in(folder, "*.pkl"))
    return [file for file in files if _starts_like_infos(file)]


def _starts_like_infos(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return re.search(b"metainfo|data_list", file.read(64)) is not None
    except OSError:
        return False


def _split_of(path: Path) -> str:
    return path.stem.lower().partition("infos_")[2]


def _load(path: Path) -> Any:
    with reading_file(path), path.open("rb") as file:
        content = load_pickle(file, str(path))
    if not isinstance(content, dict) or "data_list" not in content:
        raise InputError(
            f"{path} is not an info file of MMDetection3D 1.1 or later. "
            "Give the data set's own folder, which needs no info file."
        )
    return content


def _transform(matrix: Any) -> Transform | None:
    return None if matrix is None else as_pose(matrix)


def _camera(image: Any, size: tuple[int, int]) -> Camera:
    projection = as_3x4(finite(image["cam2img"], -1))
    as_intrinsics(projection[:, :3])
    return projecting_camera(projection, as_pose(image["lidar2cam"]), size)


def _stamp_ns(stamp: Any) -> int | None:
    """Stamps are seconds, or for Waymo microseconds."""
    return as_stamp(stamp and round(stamp if stamp > 1e12 else stamp * 1e6) * 1000)
