"""What we add to the plain layout: a manifest, and a line about each frame."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import yaml
from pydantic import Field

from det3d_core.config import Config, read_yaml
from det3d_core.datasets.scans import Scan
from det3d_core.errors import InputError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.transform import Transform
from det3d_core.io.documents import expecting, parse_json
from det3d_core.io.numbers import as_intrinsics, as_pose, as_stamp, finite
from det3d_core.io.remote.uploads import draft_of
from det3d_core.text import read_text

MANIFEST_FILE = "det3d_dataset.yaml"
FRAMES_FILE = "frames.jsonl"
# Version 2 adds fisheye lenses. A data set without one stays at 1, which every release reads.
VERSION = 2


class Manifest(Config):
    """Describes a data set in the plain layout. Every key may be left out."""

    version: int = Field(default=1, ge=1, description="The version of the stored format.")
    complete: bool = Field(default=True, description="False while it is being written.")
    provenance: str = Field(default="", description="Who or what made the labels.")
    classes: tuple[str, ...] = Field(default=(), description="The box classes.")
    point_classes: tuple[str, ...] = Field(default=(), description="What semantic_mask indexes.")
    cameras: tuple[str, ...] = Field(default=(), description="Names of images_0, images_1, ...")
    columns: int | None = Field(default=None, ge=3, description="Float32 values a point.")
    box_origin: Literal["center", "bottom"] = Field(
        default="center", description="Whether a label's z is the box's middle or its underside."
    )
    source: dict[str, Any] = Field(default={}, description="What it was made from, and how.")

    @classmethod
    def of(cls, folder: Path) -> Manifest:
        """Read a folder's manifest, or return the defaults if it has none."""
        path = folder / MANIFEST_FILE
        values = read_yaml(path) if path.is_file() else {}
        version = values.get("version") if isinstance(values, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise InputError(
                f"{path} has format version {version}, and this det3d reads up to {VERSION}. "
                "Upgrade det3d."
            )
        return cls.parse(values, str(path))

    def to_yaml(self) -> str:
        """Return the file's text."""
        return yaml.safe_dump(self.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


@dataclass(frozen=True, eq=False)
class FrameRecord:
    """A line of `frames.jsonl`.

    Attributes:
        points: How many points the cloud holds.
        image_stamps: Nanoseconds, or None, for each camera that has an image.
        labelled_view: See `Dataset.labelled_view`.
        cameras: In place of the manifest's, for a frame of a merged data set whose rig differs.
    """

    scan: Scan
    points: int
    image_stamps: Mapping[str, int | None] = field(default_factory=dict)
    labelled_view: Camera | None = None
    cameras: tuple[str, ...] = ()

    def to_line(self) -> str:
        """Return the line, with its ending."""
        scan, view = self.scan, self.labelled_view
        values = {
            "name": scan.name,
            "sequence": scan.sequence,
            "stamp_ns": None if scan.stamp_ns is None else int(scan.stamp_ns),
            "frame_id": scan.frame_id,
            "points": self.points,
            "world_from_cloud": _encode_pose(scan.world_from_cloud),
            "ego_from_cloud": _encode_pose(scan.ego_from_cloud),
            "images": {name: stamp and int(stamp) for name, stamp in self.image_stamps.items()},
            "labelled_view": view and _encode_camera(view),
            **({"cameras": self.cameras} if self.cameras else {}),
        }
        return json.dumps(values, allow_nan=False) + "\n"


def read_records(folder: Path) -> Iterator[FrameRecord]:
    """Read a folder's `frames.jsonl`."""
    path = folder / FRAMES_FILE
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line.strip():
            with expecting("a frame's record", path, number):
                record = _decode_record(parse_json(line, path, number), folder)
            yield record


def unfinished_folder(path: Path) -> Path:
    """Return where a data set lives until its last frame is written."""
    return draft_of(path.parent / f"{path.name}.unfinished")


def _decode_record(values: dict[str, Any], folder: Path) -> FrameRecord:
    name, stamp, view = str(values["name"]), values.get("stamp_ns"), values.get("labelled_view")
    scan = Scan(
        name=name,
        path=folder / "points" / f"{name}.bin",
        stamp_ns=as_stamp(stamp),
        world_from_cloud=_decode_pose(values.get("world_from_cloud")),
        sequence=str(values.get("sequence", "")),
        ego_from_cloud=_decode_pose(values.get("ego_from_cloud")),
        frame_id=str(values.get("frame_id", "lidar")),
    )
    images = {camera: as_stamp(taken) for camera, taken in values.get("images", {}).items()}
    seen, cameras = _decode_camera(view) if view else None, map(str, values.get("cameras", ()))
    return FrameRecord(scan, int(values["points"]), images, seen, tuple(cameras))


def _encode_pose(pose: Transform | None) -> Any:
    return pose and pose.matrix[:3].ravel().tolist()


def _decode_pose(values: Any) -> Transform | None:
    return None if values is None else as_pose(values, rows=3)


def _encode_camera(camera: Camera) -> dict[str, Any]:
    return {
        "intrinsics": camera.intrinsics.ravel().tolist(),
        "camera_from_lidar": _encode_pose(camera.camera_from_lidar),
        "size": camera.size,
        "distortion": camera.distortion,
        **({"fisheye": True} if camera.fisheye else {}),
    }


def _decode_camera(values: dict[str, Any]) -> Camera:
    width, height = values["size"]
    return Camera(
        as_intrinsics(values["intrinsics"]),
        as_pose(values["camera_from_lidar"], rows=3),
        (int(width), int(height)),
        tuple(finite(values["distortion"], -1).tolist()),
        values.get("fisheye") is True,
    )
