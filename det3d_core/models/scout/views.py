"""What the refiner knows besides a proposal's points: the sensor's view of it, and the local cars.

A handful of points may be all of a far person, or a sliver of hedge in a gap between two cars. The
view tells which. It is a small image of the proposal and its margin as seen from the sensor, and
says for each pixel whether pulses stopped short of the proposal, stopped on it, or passed it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.jit import fast_kernel
from det3d_core.models.scout.crops import frames_of

VIEW_SHAPE = (4, 24, 20)
"""Channels, rows from the bottom up, and columns."""

FLEET_FEATURES = 4

USUAL_HEIGHT = 1.7
"""Metres. It stands in for the sensor's height when a cloud's origin lies on the ground."""

_LOWEST_SENSOR = 0.25
_SHORT, _ON, _PAST, _DEPTH = range(4)
_BESIDE, _BELOW, _ABOVE, _SLACK = 0.85, 0.3, 0.95, 0.35
_BINS = 512
_USUAL_CAR = np.array([4.2, 1.76, 1.56])


class Rays(NamedTuple):
    """Returns in the order of their bearing.

    Attributes:
        rays: (N, 4) the bearing's cosine and sine, the rise over run, and the range from above.
        starts: Where each bin of bearings starts.
        height: The sensor's z.
    """

    rays: FloatArray
    starts: IntArray
    height: float


class Surroundings(NamedTuple):
    """(P, *`VIEW_SHAPE`) views and (P, `FLEET_FEATURES`) for P proposals."""

    views: FloatArray
    fleets: FloatArray


def trace(returns: FloatArray, sensor_height: float) -> Rays:
    """Draw a ray from the sensor to each of (N, 4) points in the level frame."""
    height = sensor_height if sensor_height > _LOWEST_SENSOR else USUAL_HEIGHT
    return Rays(*_trace(np.ascontiguousarray(returns, np.float32), height), height)


def describe_fleet(proposals: FloatArray, chances: FloatArray) -> FloatArray:
    """Return how the near cars of a scan differ from the usual size, and how sure that is.

    A car's hidden end has to be guessed, and cars are longer in some countries than in others.
    """
    length, height = proposals[:, 3], proposals[:, 5]
    is_car = (length > 3) & (length < 5.4) & (height < 2) & (chances[:, 0] < 0.5)
    weights = is_car * (1 - chances[:, 0]) / (1 + (np.hypot(*proposals[:, :2].T) / 30) ** 4)
    total = weights.sum()
    sums = weights @ np.log(proposals[:, 3:6] / _USUAL_CAR)
    return np.append(15 * sums, total).astype(np.float32) / np.float32(total + 1.5)


def surround(rays: Rays, fleet: FloatArray, proposals: FloatArray) -> Surroundings:
    """Look at (P, 7) proposals. A view is mirrored whenever its crop is."""
    frames = np.column_stack([proposals[:, :6], *frames_of(proposals)])
    views = np.zeros((len(frames), *VIEW_SHAPE), np.float32)
    _draw_views(*rays, frames, views)
    return Surroundings(views, np.tile(fleet, (len(frames), 1)))


@fast_kernel
def _bin(x: float, y: float) -> int:
    """Number bearings counter-clockwise from +x, unevenly but with no arctangent."""
    lean = y / (abs(x) + abs(y) + 1e-9)
    quarters = 2 - lean if x < 0 else (4 + lean if y < 0 else lean)
    return min(int(quarters * (_BINS / 4)), _BINS - 1)


@fast_kernel
def _trace(points: FloatArray, height: float) -> tuple[FloatArray, IntArray]:
    bins, starts = np.empty(len(points), np.int32), np.zeros(_BINS + 2, np.int32)
    for i in range(len(points)):
        bins[i] = _bin(points[i, 0], points[i, 1])
        starts[bins[i] + 2] += 1
    for index in range(1, len(starts)):
        starts[index] += starts[index - 1]
    rays = np.empty((len(points), 4), np.float32)
    for i in range(len(points)):
        x, y, row = points[i, 0], points[i, 1], starts[bins[i] + 1]
        distance = math.sqrt(x * x + y * y) + np.float32(1e-3)
        inverse = np.float32(1) / distance
        rays[row, 0], rays[row, 1] = x * inverse, y * inverse
        rays[row, 2], rays[row, 3] = (points[i, 2] - height) * inverse, distance
        starts[bins[i] + 1] += 1
    return rays, starts[:-1]


@fast_kernel
def _draw_views(
    rays: FloatArray, starts: IntArray, height: float, frames: FloatArray, views: FloatArray
) -> None:
    for index in range(len(frames)):
        _draw_view(rays, starts, height, frames[index], views[index])


@fast_kernel
def _draw_view(
    rays: FloatArray, starts: IntArray, height: float, frame: FloatArray, view: FloatArray
) -> None:
    rows, columns = VIEW_SHAPE[1:]
    distance = max(math.hypot(frame[0], frame[1]), 1e-3)
    x, y = frame[0] / distance, frame[1] / distance
    cos, sin = math.cos(frame[6]), math.sin(frame[6])
    along, across = abs(cos * x + sin * y), abs(cos * y - sin * x)
    depth = (along * frame[3] + across * frame[4]) / 2 + _SLACK
    spread = (across * frame[3] + along * frame[4]) / 2 + _BESIDE
    # The sine of half the view's angle. It is bounded, as a box may stand right at the sensor.
    edge = spread / max(math.hypot(distance, spread), 1.05 * spread)
    ahead = math.sqrt(1 - edge * edge)
    first = _bin(x * ahead + y * edge, y * ahead - x * edge)
    last = _bin(x * ahead - y * edge, y * ahead + x * edge)
    per_metre, per_sine = rows / (frame[5] + _BELOW + _ABOVE), frame[7] * columns / (2 * edge)
    horizon = (height - frame[2] + frame[5] / 2 + _BELOW) * per_metre
    for step in range((last - first) % _BINS + 1):
        bearing = (first + step) % _BINS
        for i in range(starts[bearing], starts[bearing + 1]):
            row = horizon + rays[i, 2] * (distance * per_metre)
            column = columns / 2 + (x * rays[i, 1] - y * rays[i, 0]) * per_sine
            if 0 <= row < rows and 0 <= column < columns:
                _mark(view, int(row), int(column), rays[i, 3] - distance, depth)


@fast_kernel
def _mark(view: FloatArray, row: int, column: int, offset: float, depth: float) -> None:
    """Note a return `offset` metres behind the middle of a slab that reaches `depth` each way."""
    gap = abs(offset) - depth
    if gap > 0:
        channel = _PAST if offset > 0 else _SHORT
        view[channel, row, column] = max(view[channel, row, column], min(0.4 + 0.3 * gap, 1.0))
    elif view[_ON, row, column] == 0 or 2 * offset / depth < view[_DEPTH, row, column]:
        view[_ON, row, column], view[_DEPTH, row, column] = 2, 2 * offset / depth
