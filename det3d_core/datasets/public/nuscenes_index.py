"""Joining the JSON tables of nuScenes and Lyft into arrays, once."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable, Iterable
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.datasets.files import cache_folder
from det3d_core.datasets.public.quaternions import pose_matrices
from det3d_core.errors import OutputError
from det3d_core.io.documents import expecting, read_json
from det3d_core.io.numbers import as_intrinsics, finite
from det3d_core.io.output import staged

logger = logging.getLogger(__name__)

Index = dict[str, Array]
"""Columns of four tables, told apart by their prefixes.

`scan_*`: every LiDAR sweep, by scene and time. `sample_*`: the key frames among them.
`image_*` and `box_*`: in the order of their `*_sample` column. Poses are (N, 3, 4).
"""

_VERSION = 2
_LIDAR = "LIDAR_TOP"
_MAX_SECONDS_PER_STEP = 1.5


def load_index(tables: Path) -> Index:
    """Return a table folder's index, from the user's cache if no table has changed since."""
    cache = _cache_file(tables)
    state = repr(
        [(p.name, p.stat().st_size, p.stat().st_mtime_ns) for p in sorted(tables.glob("*.json"))]
    )
    try:
        with cache.open("rb") as file, np.load(file) as stored:
            if stored["state"] == state:
                return dict(stored)
    except Exception:  # Absent, or damaged in one of many ways.
        logger.info("Indexing %s. This happens once.", tables)
    with expecting("a set of nuScenes tables", tables):
        index = _Tables(tables).join()
    columns: dict[str, Any] = {**index, "state": state}
    try:
        with staged(cache, overwrite=True) as draft:
            np.savez(draft, **columns)
    except OutputError as error:
        logger.warning("The index is not cached: set XDG_CACHE_HOME to keep it. %s", error)
    return index


def _cache_file(tables: Path) -> Path:
    key = hashlib.sha256(os.fsencode(tables.resolve())).hexdigest()[:16]
    return cache_folder() / f"nuscenes-{_VERSION}-{key}.npz"


class _Tables:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        scenes, channels = self._lookup("scene", "name"), self._lookup("sensor", "channel")
        self._mounts = {row["token"]: row for row in self._read("calibrated_sensor")}
        self._channels = {key: channels[row["sensor_token"]] for key, row in self._mounts.items()}
        self._lenses = {
            key: as_intrinsics(row["camera_intrinsic"])
            for key, row in self._mounts.items()
            if np.any(row.get("camera_intrinsic"))
        }
        samples = self._read("sample")
        self._scenes = {row["token"]: scenes[row["scene_token"]] for row in samples}
        self._seconds = {row["token"]: 1e-6 * finite(row["timestamp"]).item() for row in samples}

    def join(self) -> Index:
        recordings = list(filter(None, self._read("sample_data", self._wanted_recording)))
        needed = {row["ego_pose_token"] for row in recordings}
        rows = self._read("ego_pose", lambda row: row if row["token"] in needed else None)
        poses = {row["token"]: row for row in rows if row}
        scans = sorted(
            (row for row in recordings if self._channel(row) == _LIDAR),
            key=lambda row: (self._scenes[row["sample_token"]], row["timestamp"]),
        )
        keys = [position for position, row in enumerate(scans) if row["is_key_frame"]]
        samples = {scans[position]["sample_token"]: n for n, position in enumerate(keys)}
        images = sorted(
            (r for r in recordings if self._channel(r) != _LIDAR and r["sample_token"] in samples),
            key=lambda row: (samples[row["sample_token"]], self._channel(row)),
        )
        tokens = [scans[position]["token"] for position in keys]
        masks, panoptic = (
            self._lookup(table, "filename", "sample_data_token", optional=True)
            for table in ("lidarseg", "panoptic")
        )
        categories = sorted(self._read("category"), key=lambda row: row.get("index", 0))
        return {
            **self._recordings("scan", scans, poses),
            **self._recordings("image", images, poses),
            **self._boxes(samples, [row["token"] for row in categories]),
            "categories": _texts(row["name"] for row in categories),
            "scan_scene": _texts(self._scenes[row["sample_token"]] for row in scans),
            "sample_scan": np.array(keys, np.int64),
            "sample_token": _texts(samples),
            "sample_lidar_token": _texts(tokens),
            "sample_mask": _texts(masks.get(token, "") for token in tokens),
            "sample_panoptic": _texts(panoptic.get(token, "") for token in tokens),
            "image_sample": np.array([samples[row["sample_token"]] for row in images], np.int64),
            "image_channel": _texts(map(self._channel, images)),
            "image_size": np.array([(row["width"], row["height"]) for row in images], np.int64),
            "image_intrinsics": np.array(list(map(self._lens, images))),
        }

    def _wanted_recording(self, row: Any) -> Any:
        """Radar and the images between key frames are most of the table, and are not kept."""
        is_key_image = row["is_key_frame"] and self._lens(row) is not None
        known = row["sample_token"] in self._scenes
        return row if known and (is_key_image or self._channel(row) == _LIDAR) else None

    def _recordings(self, prefix: str, rows: list[Any], poses: dict[str, Any]) -> Index:
        return {
            f"{prefix}_file": _texts(row["filename"] for row in rows),
            f"{prefix}_stamp": np.array([int(row["timestamp"]) * 1000 for row in rows], np.int64),
            f"{prefix}_world_from_ego": _poses([poses[row["ego_pose_token"]] for row in rows]),
            f"{prefix}_ego_from_sensor": _poses([self._mount(row) for row in rows]),
        }

    def _boxes(self, samples: dict[str, int], categories: list[str]) -> Index:
        by_token = {row["token"]: row for row in self._read("sample_annotation")}
        rows = [row for row in by_token.values() if row["sample_token"] in samples]
        rows.sort(key=lambda row: samples[row["sample_token"]])
        instances = self._lookup("instance", "category_token")
        tracks = {token: number for number, token in enumerate(instances)}
        attributes = self._lookup("attribute", "name")
        numbers = {token: number for number, token in enumerate(attributes)}
        integers = {
            "box_sample": [samples[row["sample_token"]] for row in rows],
            "box_track": [tracks[row["instance_token"]] for row in rows],
            "box_category": [categories.index(instances[row["instance_token"]]) for row in rows],
            "box_attribute": [
                next((numbers[token] for token in row["attribute_tokens"]), -1) for row in rows
            ],
            "box_points": [row["num_lidar_pts"] + row["num_radar_pts"] for row in rows],
        }
        # The tables give width before length.
        sizes = finite([row["size"] for row in rows], len(rows), 3)[:, [1, 0, 2]]
        return {
            **{name: np.array(column, np.int64) for name, column in integers.items()},
            "attributes": _texts([*attributes.values(), ""]),
            "box_pose": _poses(rows),
            "box_size": sizes,
            "box_velocity": self._velocities(rows, by_token),
        }

    def _velocities(self, rows: list[Any], by_token: dict[str, Any]) -> FloatArray:
        """Difference the annotations before and after, unless they are too far apart in time."""
        firsts = [by_token.get(row["prev"], row) for row in rows]
        lasts = [by_token.get(row["next"], row) for row in rows]
        steps = [(row["prev"] in by_token) + (row["next"] in by_token) for row in rows]
        start, end = (
            np.array(
                [(*row["translation"], self._seconds.get(row["sample_token"])) for row in ends],
                np.float64,
            ).reshape(-1, 4)
            for ends in (firsts, lasts)
        )
        travel, seconds = (end - start)[:, :3], (end - start)[:, 3]
        usable = (seconds > 0) & (seconds <= _MAX_SECONDS_PER_STEP * np.array(steps))
        return np.asarray(travel / np.where(usable, seconds, np.nan)[:, None])

    def _mount(self, recording: Any) -> Any:
        return self._mounts[recording["calibrated_sensor_token"]]

    def _lens(self, recording: Any) -> FloatArray | None:
        return self._lenses.get(recording["calibrated_sensor_token"])

    def _channel(self, recording: Any) -> str:
        return self._channels[recording["calibrated_sensor_token"]]

    def _read(self, table: str, keep: Callable[[Any], Any] | None = None) -> Any:
        return read_json(self._folder / f"{table}.json", keep)

    def _lookup(
        self, table: str, value: str, key: str = "token", optional: bool = False
    ) -> dict[str, str]:
        if optional and not (self._folder / f"{table}.json").is_file():
            return {}
        return dict(map(itemgetter(key, value), self._read(table)))


def _texts(texts: Iterable[str]) -> Array:
    """UTF-8, which takes a quarter of the room of NumPy's own strings."""
    return np.array([text.encode() for text in texts], np.bytes_)


def _poses(rows: list[Any]) -> FloatArray:
    rotations, translations = ([row[key] for row in rows] for key in ("rotation", "translation"))
    return pose_matrices(rotations, translations)[:, :3]
