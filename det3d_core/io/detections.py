"""`detections.jsonl`: one frame's boxes a line."""

from __future__ import annotations

import json
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Box, Boxes, Vector
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.io.numbers import MAX_NUMBER, as_stamp, finite
from det3d_core.text import as_name, read_text

FILE_NAME = "detections.jsonl"

MAX_UPRIGHT_TILT = np.radians(25)
"""Boxes stand along z in frames that are tilted less than this, and carry a rotation in others."""

_FAULTS = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


@dataclass(frozen=True, eq=False)
class Detections:
    """The result for one frame.

    Attributes:
        frame: The frame's name.
        boxes: In the frame `frame_id`.
        orientations: (N, 4) x, y, z, w. Set only where z is not up, as in optical frames, since a
            yaw cannot describe an upright box there.
    """

    frame: str
    boxes: Boxes
    stamp_ns: int | None = None
    frame_id: str = "lidar"
    orientations: FloatArray | None = None

    def transformed(self, target_from_source: Transform, frame_id: str) -> Detections:
        """Express the result in the frame `frame_id`, whichever way its axes point."""
        boxes, turn = self.boxes.transformed(target_from_source), target_from_source.rotation
        upright = np.cos(MAX_UPRIGHT_TILT)
        if not len(boxes) or (self.orientations is None and turn[2, 2] >= upright):
            return replace(self, boxes=boxes, frame_id=frame_id, orientations=None)
        poses = [target_from_source @ pose for pose in self._rotations()]
        geometry = np.column_stack([boxes.geometry[:, :6], [pose.yaw for pose in poses]])
        tilted = poses[0].rotation[2, 2] < upright
        return replace(
            self,
            boxes=replace(boxes, geometry=geometry),
            frame_id=frame_id,
            orientations=np.array([pose.quaternion for pose in poses]) if tilted else None,
        )

    def in_frame(
        self, tf: TransformBuffer, frame_id: str | None, time_ns: int | None
    ) -> Detections:
        """Move to a TF frame, if one is given. Raises `TransformError` if TF does not reach it."""
        if not frame_id or frame_id == self.frame_id:
            return self
        return self.transformed(tf.lookup(frame_id, self.frame_id, time_ns), frame_id)

    def _rotations(self) -> list[Transform]:
        if self.orientations is None:
            return [Transform.from_euler(yaw=yaw) for yaw in self.boxes.yaws]
        return [Transform.from_quaternion(quaternion) for quaternion in self.orientations]


def encode_line(detections: Detections) -> str:
    """Return one line of JSON, newline included."""
    boxes = [_encode_box(box) for box in detections.boxes]
    if detections.orientations is not None:
        for box, quaternion in zip(boxes, detections.orientations.tolist(), strict=True):
            box["orientation"] = _rounded(quaternion, 6)
    # Written digit by digit, because a float cannot hold the nanoseconds of today's dates.
    stamp = (
        "null"
        if detections.stamp_ns is None
        else f"{Decimal(int(detections.stamp_ns)) / 10**9:.9f}"
    )
    return (
        f'{{"frame": {json.dumps(detections.frame)}, "stamp": {stamp}, '
        f'"frame_id": {json.dumps(detections.frame_id)}, '
        f'"boxes": {json.dumps(boxes, allow_nan=False)}}}\n'
    )


def read_detections(path: Path) -> Iterator[Detections]:
    """Read a results file, or the one in the folder `path`."""
    file = path / FILE_NAME if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give the folder that `det3d detect` wrote.")
    for number, line in enumerate(read_text(file).split("\n"), start=1):
        if not line.strip():
            continue
        try:
            yield _decode_frame(json.loads(line, parse_float=Decimal))
        except _FAULTS as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(
                f"{file}:{number}: not a frame's detections ({cause}). "
                "Correct the line, or run `det3d detect` again."
            ) from error


def _rounded(values: Vector | list[float], digits: int) -> list[float]:
    return [round(value, digits) for value in values]


def _encode_box(box: Box) -> dict[str, Any]:
    entry = {
        "label": box.label,
        "score": round(box.score, 6),
        "center": _rounded(box.center, 4),
        "size": _rounded(box.size, 4),
        "yaw": round(box.yaw, 6),
        "velocity": None if box.velocity is None else _rounded(box.velocity, 4),
        "track_id": box.track_id,
    }
    if box.covariance is not None:
        entry["covariance"] = [_rounded(row, 6) for row in box.covariance]
    return entry if box.attribute is None else {**entry, "attribute": box.attribute}


def _decode_frame(entry: dict[str, Any]) -> Detections:
    boxes, stamp = entry["boxes"], entry.get("stamp")
    rotated = boxes and "orientation" in boxes[0]
    orientations = finite([box["orientation"] for box in boxes], len(boxes), 4) if rotated else None
    if orientations is not None and not orientations.any(axis=1).all():
        raise ValueError("an orientation is zero")
    return Detections(
        frame=str(entry["frame"]),
        boxes=Boxes.from_list(map(_decode_box, boxes)),
        stamp_ns=None if stamp is None else as_stamp((Decimal(stamp) * 10**9).to_integral_value()),
        frame_id=str(entry.get("frame_id", "lidar")),
        orientations=orientations,
    )


def _decode_box(entry: dict[str, Any]) -> Box:
    velocity, track_id = entry.get("velocity"), entry.get("track_id")
    return Box(
        label=as_name(unicodedata.normalize("NFC", entry["label"].lower())),
        center=_vector(entry["center"]),
        size=_vector(entry["size"]),
        yaw=_finite(entry["yaw"]),
        score=_finite(entry["score"]),
        velocity=None if velocity is None else _vector([*velocity, 0][:3]),
        track_id=None if track_id is None else int(np.int64(track_id)),
        attribute=as_name(entry.get("attribute")),
        covariance=_matrix(entry["covariance"]) if entry.get("covariance") else None,
    )


def _matrix(rows: list[Any]) -> tuple[Vector, Vector, Vector]:
    x, y, z = map(_vector, rows)
    return x, y, z


def _vector(values: list[Any]) -> Vector:
    x, y, z = map(_finite, values)
    return x, y, z


def _finite(value: Any) -> float:
    if not abs(number := float(value)) <= MAX_NUMBER:
        raise ValueError(f"{number} is too large or not finite")
    return number
