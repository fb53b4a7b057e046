"""The Waymo Open Dataset as it is downloaded: version 1's TFRecord files, a segment in each."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from det3d_core.arrays import Array, IntArray
from det3d_core.datasets.files import files_in
from det3d_core.datasets.labels import Labels, track_number
from det3d_core.datasets.public.waymo_proto import BOX_FIELDS, FRAME_FIELDS, TYPES, parse
from det3d_core.datasets.public.waymo_ranges import decode_lasers
from det3d_core.datasets.sample import CameraView, Sample
from det3d_core.datasets.scans import LazyScans, ReadOptions, Scan, ScanDataset
from det3d_core.datasets.splits import require_split
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform, wrap_angle
from det3d_core.io.documents import expecting
from det3d_core.io.images import read_image
from det3d_core.io.messages.protobuf import wire_fields
from det3d_core.io.numbers import as_intrinsics, as_pose, as_stamp, finite
from det3d_core.io.tfrecord import Record, find_records

logger = logging.getLogger(__name__)

CAMERAS = ("front", "front_left", "front_right", "side_left", "side_right")
FEW_POINTS = 5
"""A label with no more points is of level 2, unless a labeller has given it a level."""

_SPLITS = {"training": "train", "validation": "val", "testing": "test"}
_PARENTS = ("", "individual_files/", "waymo_format/")
# Its cameras have x ahead, y left and z up.
_OPTICAL_FROM_CAMERA = Transform(np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]]))


class _Frame(NamedTuple):
    """What is small in a record."""

    context: Any
    stamp_ns: int | None
    world_from_vehicle: Transform
    labels: list[Any]


@dataclass(frozen=True, eq=False)
class _RecordedView(CameraView):
    """An image that is decoded only when it is looked at. `image` is its record's file."""

    jpeg: bytes = b""

    def pixels(self) -> Array:
        return read_image(self.jpeg) if isinstance(self.image, Path) else self.image


class WaymoRecordsDataset(ScanDataset):
    """Both returns of all five LiDARs, in the vehicle's frame. A name is `SEGMENT_NUMBER`."""

    kind = "waymo"
    classes = tuple(TYPES.values())
    provenance = "Waymo Open Dataset"
    derives_velocities = True

    def __init__(self, path: Path, options: ReadOptions) -> None:
        files = _record_files(path)
        self.splits = tuple(name for name in _SPLITS.values() if name in map(_split_of, files))
        if options.split:
            require_split(options.split, self.splits, path)
            files = [file for file in files if _split_of(file) == options.split]
        else:
            files = [file for file in files if _split_of(file) != "test"] or files
        self._records: dict[str, Record] = {}
        for file in files:
            for number, record in enumerate(find_records(file)):
                name = f"{_segment_of(file)}_{number:03d}"
                if (first := self._records.setdefault(name, record)) != record:
                    raise InputError(f"{first.path} and {file} are one segment. Remove either.")
        if not self._records:
            raise InputError(f"{files[0]} is empty. Download it again.")
        super().__init__(path, LazyScans(list(self._records), self._scan_at), options)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return bool(_record_files(path))

    def __getitem__(self, index: int) -> Sample:
        return replace(super().__getitem__(index), rig=self.cameras(index))

    def cameras(self, index: int) -> dict[str, Camera]:
        """Return every camera as it is mounted, with or without an image."""
        with self._reading(self.names[index]) as frame:
            return _cameras(frame.context)

    def context_name(self, index: int) -> str:
        """Return the name under which the benchmark knows a sample's segment."""
        with self._reading(self.names[index]) as frame:
            return str(frame.context.name)

    def levels(self, index: int) -> IntArray:
        """Return each box's level of difficulty, 1 or 2, or 0 if no point lies in it."""
        with self._reading(self.names[index]) as frame:
            levels = [
                (label.points > 0) * (label.difficulty or 1 + (label.points <= FEW_POINTS))
                for label in frame.labels
            ]
        return np.array(levels, np.int64)

    def _scan_at(self, position: int) -> Scan:
        name = self.names[position]
        path = self._records[name].path
        with self._reading(name) as frame:
            place = frame.stamp_ns, frame.world_from_vehicle, _segment_of(path)
        return Scan(name, path, *place, ego_from_cloud=Transform(), frame_id="base_link")

    def _read_cloud(self, scan: Scan) -> PointCloud:
        with self._reading(scan.name) as frame, np.errstate(over="ignore", invalid="ignore"):
            parts = _parts(self._records[scan.name].read())
            lasers = [parse("Laser", part) for part in parts["lasers"]]
            beams = {each.name: each for each in frame.context.lasers}
            cloud = decode_lasers(lasers, beams, frame.world_from_vehicle, self.options.max_points)
        if not cloud.fields:
            _warn_of_no_ranges(scan.path)
        return cloud

    def _read_labels(self, scan: Scan) -> Labels | None:
        with self._reading(scan.name) as frame:
            boxes = [label.box for label in frame.labels]
            rows = [[getattr(box, field) for field in BOX_FIELDS] for box in boxes]
            geometry = finite(rows, len(rows), 7)
            tracks = [track_number(label.id) for label in frame.labels]
        if not rows and _split_of(scan.path) == "test":
            return None
        geometry[:, 6] = wrap_angle(geometry[:, 6])
        names = [TYPES.get(label.type, "unknown") for label in frame.labels]
        return Labels(Boxes(geometry, names, track_ids=tracks), scan.path)

    def _read_views(self, scan: Scan) -> Mapping[str, CameraView]:
        views = {}
        with self._reading(scan.name) as frame:
            cameras, parts = _cameras(frame.context), _parts(self._records[scan.name].peek())
            for image in (parse("Image", part) for part in parts["images"]):
                name = _camera_name(image.name)
                # Through the world, as the vehicle moves between the scan and the exposure.
                moved = as_pose(image.pose.values).inverse() @ frame.world_from_vehicle
                extrinsics = cameras[name].camera_from_lidar @ moved
                camera = replace(cameras[name], camera_from_lidar=extrinsics)
                stamp_ns = as_stamp(round(image.pose_timestamp * 1e6) * 1000 or None)
                views[name] = _RecordedView(camera, scan.path, stamp_ns, jpeg=image.jpeg)
        return {name: views[name] for name in cameras if name in views}

    @contextmanager
    def _reading(self, name: str) -> Iterator[_Frame]:
        record = self._records[name]
        with expecting("a frame of Waymo's perception data set", record.path):
            yield _small_parts(record)


@lru_cache(maxsize=16)
def _small_parts(record: Record) -> _Frame:
    """A frame's neighbours are read again for its velocities and sweeps."""
    parts = _parts(record.peek())
    if not (parts["context"] and parts["timestamp"] and parts["pose"]):
        raise ValueError("it lacks its context, time or pose")
    return _Frame(
        parse("Context", parts["context"][0]),
        as_stamp(int(parts["timestamp"][0]) * 1000),
        as_pose(parse("Transform", parts["pose"][0]).values),
        [parse("Label", part) for part in parts["labels"]],
    )


def _parts(content: bytes | memoryview) -> dict[str, list[Any]]:
    """Split a `Frame` message into its fields, without decoding them."""
    parts: dict[int, list[Any]] = {}
    for number, value in wire_fields(content):
        if isinstance(value, int) == (number == FRAME_FIELDS["timestamp"]):
            parts.setdefault(number, []).append(value)
    return {name: parts.get(number, []) for name, number in FRAME_FIELDS.items()}


def _cameras(context: Any) -> dict[str, Camera]:
    cameras = {}
    for lens in sorted(context.cameras, key=lambda lens: lens.name):
        fx, fy, cx, cy, *distortion = finite(lens.intrinsic, 9).tolist()
        cameras[_camera_name(lens.name)] = Camera(
            as_intrinsics([fx, 0, cx, 0, fy, cy, 0, 0, 1]),
            _OPTICAL_FROM_CAMERA @ as_pose(lens.extrinsic.values).inverse(),
            (lens.width, lens.height),
            tuple(distortion),
        )
    return cameras


def _camera_name(number: int) -> str:
    return dict(enumerate(CAMERAS, 1)).get(number, f"camera_{number}")


def _record_files(path: Path) -> list[Path]:
    if path.is_file():
        return [path] if path.suffix == ".tfrecord" else []
    patterns = (f"{parent}{folder}/*.tfrecord" for parent in _PARENTS for folder in _SPLITS)
    return [file for each in patterns for file in files_in(path, each)] or files_in(
        path, "*.tfrecord"
    )


def _split_of(file: Path) -> str | None:
    return _SPLITS.get(file.parent.name)


def _segment_of(file: Path) -> str:
    return file.stem.rpartition("segment-")[2].removesuffix("_with_camera_labels")


@lru_cache(maxsize=1024)
def _warn_of_no_ranges(path: Path) -> None:
    logger.warning("%s holds frames without range images, which have no points.", path)
