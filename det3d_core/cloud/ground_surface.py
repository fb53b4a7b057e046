"""From the lowest layer of each polar cell to a terrain that has a height everywhere."""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.cloud.ground_grid import RADII
from det3d_core.jit import fast_kernel, kernel

_MAX_GAP = 10.0  # metres of unseen ground past which no further climb is believed
_LOW_OBSTACLE = 2.5  # metres; what hangs higher hides no ground
_FOOT = 0.06  # an object's lowest point this close to the expected ground is ground
_NEAR = 6.0  # metres within which the dominant plane itself counts as seen ground
# Far away the filled surface is unsure, while nearby a pit in it is a reflection.
_DIP = (0.01 * np.maximum(RADII[:, None] - 10, 0)).astype(np.float32)
_BLIND_RINGS = 3
_TRUST = np.float32(30)  # a seen cell's weight against its surroundings


def fit_surface(
    lows: FloatArray, standing: BoolArray, step: float, slope: float, hidden_slope: float = math.inf
) -> FloatArray:
    """Return the ground's z in every cell.

    Args:
        lows: (RINGS, SECTORS) z of each cell's lowest layer; infinity where it is empty.
        standing: Cells on which something stands. Their lowest layer may be the object's own.
        step: The highest kerb, in metres.
        slope: The steepest rise over run across unseen ground.
        hidden_slope: That behind an obstacle. What shows there is mostly another one's top.
    """
    seen = _grow_outward(lows, standing, RADII, step, slope, hidden_slope)
    seen &= ~_outliers(lows, seen, RADII, step)
    surface = _fill(lows, seen)
    # Growth only looks inward. With ground known on all sides, more cells prove to belong.
    gap = lows - surface
    seen |= (gap > -step - _DIP) & (gap < 0.75 * step) & ((gap < _FOOT) | ~standing)
    return _fill(lows, seen)


@kernel
def _grow_outward(
    lows: FloatArray,
    standing: BoolArray,
    radii: FloatArray,
    step: float,
    slope: float,
    hidden_slope: float,
) -> BoolArray:
    """Accept cells ring by ring, each against the nearest ground accepted so far."""
    rings, sectors = lows.shape
    seen = np.zeros((rings, sectors), np.bool_)
    expected, gaps = np.zeros(sectors), np.zeros(sectors)
    hidden = np.zeros(sectors, np.bool_)
    for ring in range(1, rings):
        for sector in range(sectors):
            gaps[sector] += (radii[ring] - radii[ring - 1]) * (0.3 if radii[ring] < _NEAR else 1)
            rise = lows[ring, sector] - expected[sector]
            allowed = step + slope * min(gaps[sector], _MAX_GAP)
            climb = _FOOT if standing[ring, sector] else allowed
            if hidden[sector]:
                climb = min(climb, step + hidden_slope * gaps[sector])
            if -allowed < rise < climb:
                seen[ring, sector] = True
                # Trust a rise only in part, or growth would climb any object with a soft edge.
                trust = 1.0 if rise < 0 else 0.7
                expected[sector] += trust * rise
                gaps[sector], hidden[sector] = 0.0, standing[ring, sector]
            elif 0 < rise < _LOW_OBSTACLE:
                hidden[sector] = True
        arc = 2 * math.pi * radii[ring] / sectors
        for direction in (1, -1):
            for turn in range(sectors + sectors // 4):
                source = (direction * turn) & (sectors - 1)
                target = (source + direction) & (sectors - 1)
                if gaps[source] + arc < gaps[target]:
                    gaps[target], expected[target] = gaps[source] + arc, expected[source]
    return seen


@fast_kernel
def _outliers(lows: FloatArray, seen: BoolArray, radii: FloatArray, step: float) -> BoolArray:
    """Find cells that most ground around them contradicts: reflections, bonnets and roofs."""
    rings, sectors = lows.shape
    wrapped = np.empty((rings, sectors + 4), np.float32)
    for ring in range(rings):
        for place in range(sectors + 4):
            sector = (place - 2) & (sectors - 1)
            wrapped[ring, place] = lows[ring, sector] if seen[ring, sector] else np.nan
    outliers = np.zeros((rings, sectors), np.bool_)
    for ring in range(1, rings):
        arc = 2 * math.pi * radii[ring] / sectors
        own, tilt, level = lows[ring], np.zeros(sectors, np.int32), np.zeros(sectors, np.int32)
        for other in range(max(ring - 4, 0), min(ring + 5, rings)):
            for shift in range(5):
                run = abs(radii[other] - radii[ring]) + arc * abs(shift - 2)
                allowed, beside = np.float32(step + 0.03 * run), wrapped[other, shift:]
                for i in range(sectors):
                    rise = beside[i] - own[i]
                    tilt[i] += np.int32(rise > allowed) - np.int32(rise < -allowed)
                    level[i] += np.int32(abs(rise) <= allowed)
        for i in range(sectors):
            outliers[ring, i] = abs(tilt[i]) >= level[i]
    return outliers


def _fill(lows: FloatArray, seen: BoolArray) -> FloatArray:
    """Spread the seen cells over the grid: a gap takes the mean of a window of its own size."""
    weights = seen * _TRUST
    sums = np.where(seen, lows, 0) * weights
    weights[:_BLIND_RINGS] += 1  # the dominant plane is the ground under the sensor
    pyramid = [(sums, weights)]
    while len(pyramid[-1][0]) > 2:
        pyramid.append((_shrink(pyramid[-1][0]), _shrink(pyramid[-1][1])))
    surface = np.zeros((1, 1), np.float32)
    for sums, weights in reversed(pyramid):
        surface = _refine(surface, sums, weights)
    return surface


@kernel
def _shrink(fine: FloatArray) -> FloatArray:
    """Halve the grid, summing under a tent so that no result depends on where the cells part."""
    rings, sectors = fine.shape
    coarse = np.zeros((rings // 2, sectors // 2), np.float32)
    row = np.empty(sectors, np.float32)
    for ring in range(rings // 2):
        before, after = max(2 * ring - 1, 0), min(2 * ring + 2, rings - 1)
        for i in range(sectors):
            row[i] = 3 * (fine[2 * ring, i] + fine[2 * ring + 1, i])
            row[i] += fine[before, i] + fine[after, i]
        for sector in range(sectors // 2):
            edges = row[2 * sector - 1] + row[(2 * sector + 2) & (sectors - 1)]
            coarse[ring, sector] = (3 * (row[2 * sector] + row[2 * sector + 1]) + edges) / 32
    return coarse


@kernel
def _refine(coarse: FloatArray, sums: FloatArray, weights: FloatArray) -> FloatArray:
    """Double the grid, and move each cell towards its own mean as far as its weight warrants."""
    rings, sectors = coarse.shape
    fine = np.empty((2 * rings, 2 * sectors), np.float32)
    row = np.empty(sectors, np.float32)
    for ring in range(2 * rings):
        beside = min(max(ring // 2 + 2 * (ring & 1) - 1, 0), rings - 1)
        for i in range(sectors):
            row[i] = 0.75 * coarse[ring // 2, i] + 0.25 * coarse[beside, i]
        for sector in range(2 * sectors):
            other = (sector // 2 + 2 * (sector & 1) - 1) & (sectors - 1)
            prior = 0.75 * row[sector // 2] + 0.25 * row[other]
            fine[ring, sector] = (sums[ring, sector] + prior) / (weights[ring, sector] + 1)
    return fine
