"""The refiner's input and output: the points around each proposal, in that proposal's frame.

The frame is turned and mirrored until the sensor lies at positive x and y. The refiner thus
learns one of four symmetric views, and always finds the visible faces on the same sides.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.geometry.transform import wrap_angle
from det3d_core.jit import kernel
from det3d_core.models.scout.pillars import FLOOR, PILLAR, Grid, side_of

POINT_FEATURES, BOX_FEATURES = 12, 12
FIT_WIDTH = 9
"""Shifts of the three positive faces and the three negative ones, a turn, and two logits: that the
heading is reversed, and the fitted box's IoU with the truth."""

CHUNK = 16
"""Points come in chunks of this many, so that a far object costs less than a near one."""

_QUOTAS = (112, 32, 16)  # points on the object, around it, and on the ground
_MOST_CHUNKS = sum(_QUOTAS) // CHUNK
_ON_OBJECT, _AROUND, _ABOVE = 0.3, 0.9, 1.2
_SMALLEST = 0.2


class Crops(NamedTuple):
    """The points of P proposals, in C chunks.

    Attributes:
        points: (C, `CHUNK`, `POINT_FEATURES`). Spare slots repeat points.
        owners: (C,) each chunk's proposal.
        chunks: (P, K) each proposal's chunks. Spare slots repeat the last.
        boxes: (P, `BOX_FEATURES`).
    """

    points: FloatArray
    owners: IntArray
    chunks: IntArray
    boxes: FloatArray

    def counts(self) -> FloatArray:
        """Return (P,) how many points stand on each proposal, sampled or not."""
        return np.asarray(np.expm1(2 * (self.boxes[:, 9] + 1)))


def crop(grid: Grid, proposals: FloatArray) -> Crops:
    """Gather the points around (P, 7) proposals."""
    yaws, mirrors = frames_of(proposals)
    frames = np.column_stack([proposals[:, :6], yaws, mirrors])
    return Crops(*_crop(*grid, frames))


def join_crops(parts: Sequence[Crops]) -> Crops:
    """Put the crops of several scans into one batch."""
    proposals = np.cumsum([0, *(len(part.boxes) for part in parts)])
    chunks = np.cumsum([0, *(len(part.points) for part in parts)])
    return Crops(
        np.concatenate([part.points for part in parts]),
        np.concatenate([part.owners + proposals[i] for i, part in enumerate(parts)]),
        np.concatenate([part.chunks + chunks[i] for i, part in enumerate(parts)]),
        np.concatenate([part.boxes for part in parts]),
    )


def encode_fits(proposals: FloatArray, boxes: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return the (P, 7) changes that turn proposals into `boxes`, and (P,) reversed headings."""
    yaws, mirrors = frames_of(proposals)
    offsets = boxes[:, :3] - proposals[:, :3]
    flat = (offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(-1j * yaws)
    shifts = np.column_stack([flat.real, mirrors * flat.imag, offsets[:, 2]])
    growth = (boxes[:, 3:6] - proposals[:, 3:6]) / 2
    turns = mirrors * wrap_angle(boxes[:, 6] - yaws, np.pi)
    changes = np.column_stack([shifts + growth, shifts - growth, turns])
    return changes, np.cos(boxes[:, 6] - yaws) < 0


def decode_fits(proposals: FloatArray, fits: FloatArray) -> FloatArray:
    """Apply (P, `FIT_WIDTH`) fits to proposals, and return (P, 7) boxes."""
    yaws, mirrors = frames_of(proposals)
    shifts = (fits[:, :3] + fits[:, 3:6]) / 2
    flat = (shifts[:, 0] + 1j * mirrors * shifts[:, 1]) * np.exp(1j * yaws)
    centers = proposals[:, :3] + np.column_stack([flat.real, flat.imag, shifts[:, 2]])
    sizes = np.maximum(proposals[:, 3:6] + fits[:, :3] - fits[:, 3:6], _SMALLEST)
    headings = wrap_angle(yaws + mirrors * fits[:, 6] + np.pi * (fits[:, 7] > 0))
    return np.column_stack([centers, sizes, headings])


def frames_of(proposals: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return each frame's yaw, and -1 where its y axis is mirrored, otherwise 1."""
    sensor = -(proposals[:, 0] + 1j * proposals[:, 1]) * np.exp(-1j * proposals[:, 6])
    behind = sensor.real < 0
    return proposals[:, 6] + np.pi * behind, np.where((sensor.imag < 0) != behind, -1.0, 1.0)


@kernel
def _crop(
    points: FloatArray, starts: IntArray, frames: FloatArray
) -> tuple[FloatArray, IntArray, IntArray, FloatArray]:
    features = np.empty((len(frames) * _MOST_CHUNKS * CHUNK, POINT_FEATURES), np.float32)
    owners = np.empty(len(frames) * _MOST_CHUNKS, np.int64)
    chunks = np.empty((len(frames), _MOST_CHUNKS), np.int64)
    boxes = np.empty((len(frames), BOX_FEATURES), np.float32)
    found, counts = np.empty((3, len(points)), np.int32), np.empty(3, np.int64)
    used = 0
    for index in range(len(frames)):
        frame, rows = frames[index], features[used * CHUNK :]
        _find(points, starts, frame, found, counts)
        _describe_box(frame, counts, boxes[index])
        filled = _sample(points, found, counts, frame, boxes[index], rows)
        size = max((filled + CHUNK - 1) // CHUNK, 1)
        for row in range(filled, size * CHUNK):
            for column in range(POINT_FEATURES):
                rows[row, column] = rows[0, column] if filled else 0
        for slot in range(_MOST_CHUNKS):
            chunks[index, slot] = used + min(slot, size - 1)
            owners[chunks[index, slot]] = index
        used += size
    shaped = features[: used * CHUNK].reshape(used, CHUNK, POINT_FEATURES)
    return shaped, owners[:used], chunks, boxes


@kernel
def _pillar_of(position: float, side: int) -> int:
    return min(max(int((position + PILLAR * side / 2) / PILLAR), 0), side - 1)


@kernel
def _find(
    points: FloatArray, starts: IntArray, frame: FloatArray, found: IntArray, counts: IntArray
) -> None:
    """List the points on a proposal, those around it, and the ground's."""
    x, y, along, across = frame[0], frame[1], frame[3] / 2, frame[4] / 2
    cos, sin, top = math.cos(frame[6]), math.sin(frame[6]), frame[2] + frame[5] / 2
    reach_x = abs(cos) * (along + _AROUND) + abs(sin) * (across + _AROUND)
    reach_y = abs(sin) * (along + _AROUND) + abs(cos) * (across + _AROUND)
    side = side_of(starts)
    first, last = _pillar_of(x - reach_x, side), _pillar_of(x + reach_x, side)
    counts[0] = counts[1] = counts[2] = 0
    for row in range(_pillar_of(y - reach_y, side), _pillar_of(y + reach_y, side) + 1):
        for i in range(starts[row * side + first], starts[row * side + last + 1]):
            dx, dy, over = points[i, 0] - x, points[i, 1] - y, points[i, 2] - top
            outside = max(abs(cos * dx + sin * dy) - along, abs(cos * dy - sin * dx) - across)
            if outside < _AROUND and over < _ABOVE:
                kind = 2 if points[i, 3] < FLOOR else int(max(outside, over) > _ON_OBJECT)
                found[kind, counts[kind]] = i
                counts[kind] += 1


@kernel
def _describe_box(frame: FloatArray, counts: IntArray, out: FloatArray) -> None:
    distance = math.hypot(frame[0], frame[1]) + 1e-6
    cos, sin = math.cos(frame[6]), math.sin(frame[6])
    out[0] = abs(cos * frame[0] + sin * frame[1]) / distance
    out[1] = abs(cos * frame[1] - sin * frame[0]) / distance
    out[2], out[3] = math.log((distance + 2) / 20), distance / 30 - 1
    out[4], out[5] = min(frame[3], 8) / 2 - 1.5, frame[4] - 1.3
    for axis in range(3):
        out[6 + axis] = math.log(frame[3 + axis] / 1.6)
        out[9 + axis] = math.log(counts[axis] + 1) / 2 - 1


@kernel
def _sample(
    points: FloatArray,
    found: IntArray,
    counts: IntArray,
    frame: FloatArray,
    box: FloatArray,
    rows: FloatArray,
) -> int:
    """Describe an even selection of the found points, and return how many those are."""
    along, across, up = frame[3] / 2, frame[4] / 2, frame[5] / 2
    cos, sin = math.cos(frame[6]), math.sin(frame[6])
    filled = 0
    for kind in range(3):
        taken = min(counts[kind], _QUOTAS[kind])
        for step in range(taken):
            point, out = points[found[kind, step * counts[kind] // taken]], rows[filled]
            dx, dy, z = point[0] - frame[0], point[1] - frame[1], point[2] - frame[2]
            x, y = cos * dx + sin * dy, frame[7] * (cos * dy - sin * dx)
            out[0], out[1], out[2] = 1.5 * x / (along + 0.1), 1.5 * y / (across + 0.1), 1.5 * z / up
            # Distances to the faces are magnified close up, where the fit is decided.
            gap_x, gap_y, gap_z = abs(x) - along, abs(y) - across, z - up
            out[3], out[4] = 2 * gap_x / (abs(gap_x) + 0.3), 2 * gap_y / (abs(gap_y) + 0.3)
            out[5], out[6] = 2 * gap_z / (abs(gap_z) + 0.3), 1.5 * (point[3] - 1)
            out[7], out[8] = kind == 2, min(z + up, 0.4) * 4 - 1.6
            out[9] = (box[0] * y - box[1] * x) / (0.4 * along + 0.2)
            out[10], out[11] = min(max(x, -3), 3) / 1.5, y
            filled += 1
    return filled
