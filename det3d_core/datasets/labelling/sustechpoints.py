"""The scenes of the SUSTechPOINTS labelling tool: `lidar/`, `label/`, `camera/` and `calib/`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from det3d_core.datasets.files import files_in, find_image, folder_name, frame_name, store_image
from det3d_core.datasets.labelling.tool_folder import STORE_FOLDER, ToolFolder, move_cloud
from det3d_core.datasets.labels import class_name, track_number
from det3d_core.datasets.sample import CameraView
from det3d_core.datasets.scans import Scan
from det3d_core.datasets.stored.manifest import MANIFEST_FILE
from det3d_core.datasets.stored.plain import PlainDataset
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.io.clouds import cloud_name, list_clouds
from det3d_core.io.documents import expecting, read_json, write_json
from det3d_core.io.images import image_size
from det3d_core.io.numbers import as_intrinsics, as_pose, finite
from det3d_core.io.remote import is_remote
from det3d_core.text import as_name


class SustechPointsDataset(ToolFolder):
    """One scene, or a folder of them."""

    kind = "sustechpoints"
    tool, class_key, box_key = "SUSTechPOINTS", "obj_type", "psr"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return bool(_scene_folders(path))

    def _store_of(self, path: Path) -> Path:
        is_scene = _scene_folders(path) == [path]
        return (path.parent if is_scene else path) / STORE_FOLDER

    def _find_scans(self, folder: Path) -> list[Scan]:
        scenes = _scene_folders(folder)
        # The names in an export are unique already.
        count = 1 if (self._store / MANIFEST_FILE).is_file() else len(scenes)
        return [
            Scan(frame_name(cloud_name(file), scene.name, count), file, sequence=scene.name)
            for scene in scenes
            for file in list_clouds(scene / "lidar")
        ]

    def _label_file(self, scan: Scan) -> Path:
        return scan.path.parents[1] / "label" / f"{cloud_name(scan.path)}.json"

    def _objects_in(self, document: Any) -> list[Any]:
        return list(document["objs"] if isinstance(document, dict) else document)

    def _decode(self, item: Any) -> Box:
        (x, y, z), (length, width, height), (roll, pitch, turn) = (
            finite([item["psr"][part][axis] for axis in "xyz"], 3).tolist()
            for part in ("position", "scale", "rotation")
        )
        # The tool turns a box about z, then y, then x. This is where its own x axis then points.
        ahead = np.cos(pitch) * np.cos(turn)
        left = np.cos(roll) * np.sin(turn) + np.sin(roll) * np.sin(pitch) * np.cos(turn)
        return Box(
            label=class_name(as_name(item["obj_type"])),
            center=(x, y, z),
            size=(length, width, height),
            yaw=float(np.arctan2(left, ahead)),
            track_id=track_number(str(item.get("obj_id", "")).strip()),
            attribute=class_name(as_name(item["obj_attr"])) if item.get("obj_attr") else None,
        )

    def _merged(self, edited: Boxes, original: Boxes) -> Boxes:
        merged = super()._merged(edited, original)
        return replace(merged, track_ids=edited.track_ids, attributes=edited.attributes)

    def _read_views(self, scan: Scan) -> Mapping[str, CameraView]:
        if stored := super()._read_views(scan):
            return stored
        scene, views = scan.path.parents[1], {}
        for path in files_in(scene / "calib" / "camera", "*.json"):
            if image := find_image(scene / "camera" / path.stem, cloud_name(scan.path)):
                with expecting("a camera's calibration", path):
                    values = read_json(path)
                    lens, mount = as_intrinsics(values["intrinsic"]), as_pose(values["extrinsic"])
                views[path.stem] = CameraView(Camera(lens, mount, image_size(image)), image)
        return views


def write_sustechpoints(dataset: PlainDataset, out: Path) -> None:
    """Write each frame into the scene of its sequence."""
    for index, name in enumerate(dataset.names):
        scene = out / f"scene_{folder_name(dataset.scan(index).sequence)}".rstrip("_")
        move_cloud(dataset, index, scene / "lidar" / f"{name}.pcd")
        (scene / "label").mkdir(exist_ok=True)
        if (boxes := dataset.boxes(index)) is not None:
            write_json(scene / "label" / f"{name}.json", [_encode(box) for box in boxes])
        for camera, view in dataset.views(index).items():
            store_image(view, scene / "camera" / folder_name(camera), name)
            calibration = {
                "extrinsic": view.camera.camera_from_lidar.matrix.ravel().tolist(),
                "intrinsic": view.camera.intrinsics.ravel().tolist(),
            }
            write_json(scene / "calib" / "camera" / f"{folder_name(camera)}.json", calibration)
    (out / STORE_FOLDER / "disable").touch()  # Or the tool would list our folder as a scene.


def _scene_folders(path: Path) -> list[Path]:
    def is_scene(folder: Path) -> bool:
        lidar = folder / "lidar"
        return (lidar.is_dir() if is_remote(lidar) else os.path.isdir(lidar)) and any(
            (folder / name).is_dir() for name in ("label", "calib/camera")
        )

    if is_scene(path):
        return [path]
    folders = [folder for folder in files_in(path, "*/") if folder.is_dir()]
    scenes = list(filter(is_scene, folders))
    # One scene among many other things does not make their folder a data set.
    return scenes if 2 * len(scenes) >= len(folders) else []


def _encode(box: Box) -> dict[str, Any]:
    parts = {"position": box.center, "scale": box.size, "rotation": (0, 0, box.yaw)}
    return {
        "psr": {part: dict(zip("xyz", values, strict=True)) for part, values in parts.items()},
        "obj_type": box.label.capitalize(),
        "obj_id": "" if box.track_id is None else str(box.track_id),
        "obj_attr": box.attribute or "",
    }
