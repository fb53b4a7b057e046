"""The JSON file in which nuScenes takes detections: world-frame boxes by sample token."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from det3d_core.datasets.public.nuscenes_names import CLASSES
from det3d_core.datasets.public.quaternions import pose_matrices, upright_geometry
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.io.documents import expecting, read_json
from det3d_core.io.numbers import finite

LIDAR_ONLY = {
    f"use_{source}": source == "lidar" for source in ("lidar", "camera", "radar", "map", "external")
}
"""What a submission declares as its inputs."""

_MAX_BOXES = 500
_MOVING_SPEED = 0.2

# The attribute of a still object and of a moving one, for detectors that give none.
_VEHICLE = ("vehicle.parked", "vehicle.moving")
_ATTRIBUTES = {
    **dict.fromkeys(("car", "truck", "trailer", "construction_vehicle"), _VEHICLE),
    **dict.fromkeys(("bicycle", "motorcycle"), ("cycle.without_rider", "cycle.with_rider")),
    "bus": ("vehicle.stopped", "vehicle.moving"),
    "pedestrian": ("pedestrian.standing", "pedestrian.moving"),
}
_KNOWN_ATTRIBUTES = {"pedestrian.sitting_lying_down"}.union(*_ATTRIBUTES.values())


def conform(boxes: Boxes) -> Boxes:
    """Keep what the benchmark accepts, and fill in the velocities and attributes that it needs."""
    boxes = boxes[np.isin(boxes.labels, CLASSES) & (boxes.sizes > 0).all(axis=1)]
    boxes = boxes[np.argsort(-boxes.scores, kind="stable")[:_MAX_BOXES]]
    velocities = np.nan_to_num(boxes.velocities)
    moving = np.linalg.norm(velocities[:, :2], axis=1) > _MOVING_SPEED
    attributes = [
        given if given in _KNOWN_ATTRIBUTES else _ATTRIBUTES.get(label, ("", ""))[int(moves)]
        for given, label, moves in zip(boxes.attributes, boxes.labels, moving, strict=True)
    ]
    return replace(boxes, velocities=velocities, attributes=np.array(attributes, np.str_))


def write_submission(path: Path, frames: Mapping[str, Boxes]) -> None:
    """Write boxes that `conform` has passed, a sample at a time, as a LiDAR-only entry."""
    with path.open("w") as file:
        file.write(f'{{"meta": {json.dumps(LIDAR_ONLY)}, "results": {{')
        for number, (token, boxes) in enumerate(frames.items()):
            entries = json.dumps([_encode(token, box) for box in boxes])
            file.write(f"{',' if number else ''}\n{json.dumps(token)}: {entries}")
        file.write("}}\n")


def read_submission(path: Path) -> dict[str, Boxes]:
    """Read a submission, whichever program wrote it."""
    with expecting("a nuScenes submission", path):
        return {token: _decode(entries) for token, entries in read_json(path)["results"].items()}


def _encode(token: str, box: Box) -> dict[str, Any]:
    length, width, height = box.size
    return {
        "sample_token": token,
        "translation": box.center,
        "size": (width, length, height),
        "rotation": (math.cos(box.yaw / 2), 0.0, 0.0, math.sin(box.yaw / 2)),
        "velocity": (box.velocity or (0.0, 0.0))[:2],
        "detection_name": box.label,
        "detection_score": box.score,
        "attribute_name": box.attribute or "",
    }


def _decode(entries: list[dict[str, Any]]) -> Boxes:
    def column(key: str) -> list[Any]:
        return [entry[key] for entry in entries]

    count, labels = len(entries), [name.lower() for name in column("detection_name")]
    sizes = finite(column("size"), count, 3)[:, [1, 0, 2]]
    if count > _MAX_BOXES:
        raise ValueError(f"a sample has {count} boxes, and {_MAX_BOXES} are allowed")
    if strays := set(labels) - set(CLASSES):
        raise ValueError(f"{min(strays)!r} is none of its classes")
    if (sizes <= 0).any():
        raise ValueError("a size is not positive")
    poses = pose_matrices(
        finite(column("rotation"), count, 4), finite(column("translation"), count, 3)
    )
    velocities = np.array(column("velocity"), np.float64).reshape(count, 2)
    return Boxes(
        upright_geometry(poses, sizes),
        labels,
        finite(column("detection_score"), count),
        np.column_stack([velocities, np.zeros(count)]),
        attributes=column("attribute_name"),
    )
