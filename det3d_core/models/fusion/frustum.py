"""A 3D box for a 2D box that no candidate explains, from the points in its frustum.

A frustum also holds what is before and behind the object. So each stretch of distance gets a box,
and that one wins which stands alone, has its class's height and fills the 2D box.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.detectors.image.sizes import USUAL_SIZES
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.models.fusion.association import fits
from det3d_core.models.fusion.classes import spread
from det3d_core.models.fusion.projection import SeenPoints, outlines
from det3d_core.models.geometric.lshape import fit_rectangles

_LEAST_POINTS, _FEW_POINTS = 3, 3.0
_MOST_STRETCHES = 12
_GAP = 0.3  # metres along the line of sight that part two objects
_BAND = 0.35  # of a 2D box's size, the strip beside and above it that an object leaves empty
_BEAM_GAP = 0.006  # radians by which the highest point may miss the top
_GOOD_FIT = 0.05
_LEAST_SIDE = 0.15


class Found(NamedTuple):
    """One box, whose score says how well the points bear it out, and its (P, 3) points."""

    box: Boxes
    points: FloatArray


def search(
    corners: FloatArray, label: str, seen: SeenPoints, camera: Camera, least: float
) -> Found | None:
    """Return the best box for one 2D box's (4,) corners, if that scores above `least`."""
    center, half = (corners[:2] + corners[2:]) / 2, (corners[2:] - corners[:2]) / 2
    # A LiDAR's beams and a calibration are never exact to the pixel.
    reach = half + _BEAM_GAP * camera.intrinsics[0, 0] / 2
    seen = seen.select(np.abs(seen.pixels[:, 0] - center[0]) <= (1 + 2 * _BAND) * reach[0])
    x, y = ((seen.pixels - center) / reach).T
    in_columns, in_rows = np.abs(x) <= 1, np.abs(y) <= 1
    inside = seen.select(in_columns & in_rows)
    above = in_columns & (y < -1) & (y >= -1 - 2 * _BAND)
    bands = [seen.distances[band] for band in (in_rows & (x < -1), in_rows & (x > 1), above)]
    best, best_score = None, least
    for rows in _stretches(inside, bands[2], label, 2 * half[0] / camera.intrinsics[0, 0]):
        part = inside.select(rows)
        count = len(rows)
        nearest, furthest = part.distances[[count // 20, 4 * count // 5]]
        spills = (((b > nearest - _GAP) & (b < furthest + _GAP / 2)).sum() for b in bands)
        # A wall goes on to all sides, and a neighbour to one.
        isolation = 1 - sum(min(spill / (_BAND * count), 1) for spill in spills) / len(bands)
        support = count / (count + _FEW_POINTS) * isolation
        if support <= best_score:
            continue
        height, plausibility = _height(part, label)
        if support * plausibility <= best_score:
            continue
        boxes = _boxes_around(part.points, height, label, camera)
        fit = np.nan_to_num(fits(outlines(boxes, camera), np.zeros(2), corners[None], camera)[:, 0])
        score = support * plausibility * np.sqrt(min(fit.max() / _GOOD_FIT, 1))
        if score > best_score:
            box = replace(boxes[[int(fit.argmax())]], scores=np.array([score]))
            best, best_score = Found(box, part.points[:, :3]), score
    return best


def _stretches(
    inside: SeenPoints, above: FloatArray, label: str, angle: float
) -> Iterator[IntArray]:
    """Yield the rows, nearest first, of the fullest runs that are no deeper than such an object.

    Each also comes without a wall close behind, which shows in the distances `above` the 2D box.
    """
    order = np.argsort(inside.distances)
    ranges, runs, start = inside.distances[order], [], 0
    while start < len(ranges):
        usual = USUAL_SIZES.get(label)
        depth = np.hypot(*usual[:2]) if usual else max(1.5 * angle * ranges[start], 2 * _GAP)
        stop = int(np.searchsorted(ranges, ranges[start] + depth, "right"))
        gaps = np.flatnonzero(np.diff(ranges[start:stop]) > max(_GAP, depth / 3))
        stop = start + gaps[0] + 1 if len(gaps) else stop
        behind = above[(above > ranges[start]) & (above < ranges[stop - 1] + _GAP)]
        wall = int(np.searchsorted(ranges, behind.min() - _GAP / 2)) if len(behind) else stop
        runs += [
            order[start:end] for end in {stop, min(wall, stop)} if end - start >= _LEAST_POINTS
        ]
        start = stop
    yield from sorted(runs, key=len, reverse=True)[:_MOST_STRETCHES]


def _height(part: SeenPoints, label: str) -> tuple[float, float]:
    """Return the object's height, and how plausible that is for its class."""
    top = float(part.points[:, 3].max())
    usual = USUAL_SIZES[label][2] if label in USUAL_SIZES else top
    # The sparser the beams, the more of the height the class has to supply.
    height = min(max(usual, top), top + 2 * _BEAM_GAP * float(part.distances[0]))
    spreads = abs(math.log(height / usual)) / spread(label)
    return height, math.exp(-0.5 * max(spreads - 1, 0) ** 2)


def _boxes_around(points: FloatArray, height: float, label: str, camera: Camera) -> Boxes:
    """Return the box around (P, 4) obstacle points both ways round, the smaller first."""
    footprint = np.ascontiguousarray(points[:, [0, 1, 3]])
    ((x, y, length, width, yaw),) = fit_rectangles(
        footprint, np.array([0, len(points)]), "combined"
    )
    ground = float((points[:, 2] - points[:, 3]).mean())
    usual = np.array(USUAL_SIZES.get(label, (_LEAST_SIDE, _LEAST_SIDE, height)))
    least = usual[:2] * min(height / usual[2], 1) * (1 - spread(label) / 2)

    sight = np.array([x, y]) - camera.camera_from_lidar.inverse().translation[:2]
    rows = []
    for heading, sides in ((yaw, (length, width)), (yaw + np.pi / 2, (width, length))):
        axes = np.array([(np.cos(heading), np.sin(heading)), (-np.sin(heading), np.cos(heading))])
        grown = np.maximum(sides, least)
        # What the sensor has not seen lies behind the faces that it has.
        away = np.clip(2 * axes @ sight / max(np.linalg.norm(sight), 1e-6), -1, 1)
        center = (x, y) + (away * (grown - sides) / 2) @ axes
        rows.append((*center, ground + height / 2, *grown, height, heading))
    rows.sort(key=lambda row: row[3] * row[4])
    return Boxes(rows, [label] * 2)
