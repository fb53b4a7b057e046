"""Writing the plain layout one frame at a time, so that a killed run can go on."""

from __future__ import annotations

import json
import logging
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from det3d_core.datasets.files import checked_file_name, files_in, store_image
from det3d_core.datasets.labels import class_name
from det3d_core.datasets.sample import CameraView, Sample
from det3d_core.datasets.scans import Scan
from det3d_core.datasets.stored.manifest import (
    FRAMES_FILE,
    MANIFEST_FILE,
    VERSION,
    FrameRecord,
    Manifest,
    read_records,
    unfinished_folder,
)
from det3d_core.datasets.stored.plain_files import (
    format_cameras,
    format_extras,
    format_labels,
    read_labels,
)
from det3d_core.errors import OutputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.io.clouds import floats, npy
from det3d_core.io.output import (
    check_folder,
    lock,
    refuse_existing,
    rename_folder,
    write_file,
    writing_to,
)
from det3d_core.io.remote import absolute, is_remote, uploads

logger = logging.getLogger(__name__)
PointFormat = Literal["bin", "npy"]

_FOLDERS = ("points", "labels", "label_extras", "semantic_mask", "images", "calibs", "ImageSets")
_PARTS = (MANIFEST_FILE, FRAMES_FILE, *_FOLDERS)
_LARGE_FOLDERS = ("points", "semantic_mask", "images")


class DatasetWriter:
    """Streams samples into `PATH.unfinished`, which `finish` renames to `PATH`. Use it in `with`.

    A frame counts as written once its line is in `frames.jsonl`, which happens after its files.
    For a URL, each frame's large files are uploaded at once, and the small ones by `finish`.

    Args:
        provenance: Who or what made the labels, such as `model-labelled by geometric`.
        source: The input and settings, as JSON values. An unfinished run with an equal `source`
            is resumed: skip the frames for which `name in writer`. Without one, it starts anew.
        classes: Box classes in their order. Others that occur are appended.
        point_format: `bin` for MMDetection3D or `npy` for OpenPCDet. We read both.
    """

    def __init__(
        self,
        path: Path,
        *,
        provenance: str = "",
        source: Mapping[str, Any] | None = None,
        classes: Sequence[str] = (),
        point_classes: Sequence[str] = (),
        point_format: PointFormat = "bin",
        overwrite: bool = False,
    ) -> None:
        check_folder(path, _PARTS, overwrite)
        self._path, self._overwrite = absolute(path), overwrite
        self._folder, self._point_format = unfinished_folder(self._path), point_format
        self._manifest = Manifest(
            complete=False,
            provenance=provenance,
            classes=tuple(map(class_name, classes)),
            point_classes=tuple(point_classes),
            columns=4,
            source=json.loads(json.dumps(dict(source or {}), default=str)),
        )
        self._names: set[str] = set()
        self._cameras: list[str] = []
        with writing_to(self._folder):
            self._claim_folder()

    def __enter__(self) -> DatasetWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self._journal.close()
        if not self._names:
            shutil.rmtree(self._folder, ignore_errors=True)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __len__(self) -> int:
        return len(self._names)

    def scans(self) -> Iterator[Scan]:
        """Yield the name, file, stamp, pose and sequence of each frame so far."""
        for record in read_records(self._folder):
            yield replace(record.scan, path=self._stored_cloud(record.scan.name))

    def add(self, sample: Sample, labelled_view: Camera | None = None) -> None:
        """Store the next frame: x, y, z and intensity of its valid points, and all but sweeps."""
        name = checked_file_name(sample.name)
        if name in self._names:
            raise OutputError(f"Frame {name} is given twice. Give each frame its own name.")
        scan = Scan(
            name,
            self._cloud_file(name),
            sample.stamp_ns,
            sample.world_from_cloud,
            sample.sequence,
            sample.ego_from_cloud,
            sample.frame_id,
        )
        with writing_to(self._folder):
            self._allow_for([labelled_view, *(view.camera for view in sample.views.values())])
            count = self._write_points(sample, scan.path)
            self._write_views(name, sample.views)
            if sample.boxes is not None:
                self._write_boxes(name, sample.boxes)
            if is_remote(self._path):
                self._upload_large_files()
            stamps = {camera: view.stamp_ns for camera, view in sample.views.items()}
            line = FrameRecord(scan, count, stamps, labelled_view).to_line().encode()
            if self._journal.write(line) != len(line):
                raise OSError("No space left on device")
        self._names.add(name)

    def set_boxes(self, name: str, boxes: Boxes) -> None:
        """Replace the labels of a frame that has been added."""
        self._require_known([name])
        with writing_to(self._folder):
            self._write_boxes(name, boxes)

    def finish(
        self, splits: Mapping[str, Iterable[str]] | None = None, discard: Iterable[Path] = ()
    ) -> None:
        """Write the split lists and the manifest, and give the data set its name.

        `discard` are the caller's own files in the unfinished folder. They go at the last moment.
        """
        if not self._names:
            raise OutputError(f"There is no frame to write to {self._path}. Check the input.")
        with writing_to(self._folder):
            shutil.rmtree(self._folder / "ImageSets", ignore_errors=True)
            for split, members in (splits or {}).items():
                names = self._require_known(list(members))
                path = self._file("ImageSets", f"{checked_file_name(split)}.txt")
                path.write_text("".join(f"{name}\n" for name in names), "utf-8")
            final = {"complete": True, "classes": self._classes(), "cameras": self._cameras}
            self._write_manifest(self._manifest.updated(final))
            for path in discard:
                path.unlink()
        if is_remote(self._path):
            uploads.finish_folder(self._folder, self._path)
            shutil.rmtree(self._folder)
        else:
            rename_folder(self._folder, self._path, overwrite=self._overwrite, parts=_PARTS)

    def _upload_large_files(self) -> None:
        if not self._names:
            uploads.begin_folder(self._path)
        files = [
            file for name in _LARGE_FOLDERS for file in uploads.files_under(self._folder / name)
        ]
        uploads.upload_files(files, self._folder, self._path)
        for file in files:
            file.unlink()

    def _claim_folder(self) -> None:
        ours = (self._folder / FRAMES_FILE).is_file()
        if not ours:
            refuse_existing(self._folder, self._overwrite)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._journal = (self._folder / FRAMES_FILE).open("ab", buffering=0)
        try:
            lock(self._journal.fileno(), self._path)
            self._resume_or_restart()
        except BaseException:
            self._journal.close()
            raise

    def _resume_or_restart(self) -> None:
        earlier, source = Manifest.of(self._folder), self._manifest.source
        if is_remote(self._path) and not uploads.is_unfinished(self._path):
            self._journal.truncate(0)
        elif source and earlier.source == source:
            self._manifest = self._manifest.updated({"version": earlier.version})
            self._resume()
        elif earlier.source and not self._overwrite:
            raise OutputError(
                f"{self._folder} holds an unfinished run with other input or settings. "
                "Repeat that run's command to resume it, or pass --overwrite to start anew."
            )
        else:
            self._journal.truncate(0)
        for path in list(self._folder.rglob("*")):
            if path.is_file() and path.stem not in self._names and path.parent != self._folder:
                path.unlink()
        self._write_manifest(self._manifest)

    def _resume(self) -> None:
        lines = (self._folder / FRAMES_FILE).read_bytes().split(b"\n")[:-1]
        self._journal.truncate(sum(len(line) + 1 for line in lines))
        for record in read_records(self._folder):
            # After a power cut, a line can outlive the cloud that was written before it.
            cloud = self._stored_cloud(record.scan.name)
            if not cloud.is_file() or cloud.stat().st_size < 16 * record.points:
                break
            self._names.add(record.scan.name)
            self._cameras += [name for name in record.image_stamps if name not in self._cameras]
        self._journal.truncate(sum(len(line) + 1 for line in lines[: len(self._names)]))
        logger.info("Resuming %s after %d frames.", self._path, len(self._names))

    def _allow_for(self, cameras: Iterable[Camera | None]) -> None:
        """Raise the format's version before the first fisheye lens is stored."""
        if self._manifest.version < VERSION and any(each and each.fisheye for each in cameras):
            self._manifest = self._manifest.updated({"version": VERSION})
            self._write_manifest(self._manifest)

    def _write_points(self, sample: Sample, path: Path) -> int:
        cloud, valid = sample.cloud, sample.cloud.valid()
        intensity = np.zeros(len(cloud)) if cloud.intensity is None else cloud.intensity
        floats.warn_of_rounding(path, cloud)
        points = np.empty((len(cloud), 4), "<f4")
        points[:, :3], points[:, 3] = cloud.xyz, np.nan_to_num(intensity, posinf=0, neginf=0)
        points = points[valid]
        if self._point_format == "npy":
            npy.save(path, points)
        else:
            path.write_bytes(points.tobytes())
        if sample.point_labels is not None:
            mask = sample.point_labels[valid].astype("<i8")
            self._file("semantic_mask", f"{sample.name}.bin").write_bytes(mask.tobytes())
        return len(points)

    def _write_views(self, name: str, views: Mapping[str, CameraView]) -> None:
        self._cameras += [camera for camera in views if camera not in self._cameras]
        numbered = {self._cameras.index(camera): view for camera, view in views.items()}
        for index, view in numbered.items():
            store_image(view, self._folder / "images" / f"images_{index}", name)
        if numbered:
            text = format_cameras({index: view.camera for index, view in numbered.items()})
            self._file("calibs", f"{name}.txt").write_text(text, "utf-8")

    def _write_boxes(self, name: str, boxes: Boxes) -> None:
        if not (np.isfinite(boxes.geometry).all() and np.isfinite(boxes.scores).all()):
            raise OutputError(f"Frame {name} has a box that is not finite. Correct or drop it.")
        self._file("labels", f"{name}.txt").write_text(format_labels(boxes), "utf-8")
        if extras := format_extras(boxes):
            self._file("label_extras", f"{name}.txt").write_text(extras, "utf-8")
        else:
            (self._folder / "label_extras" / f"{name}.txt").unlink(missing_ok=True)

    def _write_manifest(self, manifest: Manifest) -> None:
        write_file(self._folder / MANIFEST_FILE, manifest.to_yaml(), overwrite=True)

    def _classes(self) -> list[str]:
        files = files_in(self._folder / "labels", "*.txt")
        found = {name for path in files for name in read_labels(path).spellings}
        return [*self._manifest.classes, *sorted(found - set(self._manifest.classes))]

    def _require_known(self, names: list[str]) -> list[str]:
        if unknown := [name for name in names if name not in self._names]:
            raise OutputError(f"Frame {unknown[0]} is not in {self._path}. Add it first.")
        return names

    def _stored_cloud(self, name: str) -> Path:
        file = self._cloud_file(name)
        return self._path / "points" / file.name if is_remote(self._path) else file

    def _cloud_file(self, name: str) -> Path:
        return self._file("points", f"{name}.{self._point_format}")

    def _file(self, folder: str, name: str) -> Path:
        with writing_to(self._folder):
            (self._folder / folder).mkdir(exist_ok=True)
        return self._folder / folder / name
