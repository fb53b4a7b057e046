"""From the lowest layer of each polar cell to a terrain that has a height everywhere."""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.cloud.ground_grid import RADII
from det3d_core.jit import kernel

_MAX_GAP = 10.0  # metres of unseen ground past which no further climb is believed
_FOOT = 0.06  # an object's lowest point this close to the expected ground is ground
_NEAR = 6.0  # metres within which the dominant plane itself counts as seen ground


def fit_surface(lows: FloatArray, standing: BoolArray, step: float, slope: float) -> FloatArray:
    """Return the ground's z in every cell.

    Args:
        lows: (RINGS, SECTORS) z of each cell's lowest layer; infinity where it is empty.
        standing: Cells on which something stands. Their lowest layer may be the object's own.
        step: The highest kerb, in metres.
        slope: The steepest rise over run across unseen ground.
    """
    seen = _grow_outward(lows, standing, RADII, step, slope)
    seen &= ~_outliers(lows, seen, RADII, step)
    surface = _fill(lows, seen, RADII)
    # Growth only looks inward. With ground known on all sides, more cells prove to belong.
    gap = lows - surface
    seen |= (gap > -2 * step) & (gap < np.where(standing, _FOOT, 0.75 * step))
    return _fill(lows, seen, RADII)


@kernel
def _grow_outward(
    lows: FloatArray, standing: BoolArray, radii: FloatArray, step: float, slope: float
) -> BoolArray:
    """Accept cells ring by ring, each against the nearest ground accepted so far."""
    rings, sectors = lows.shape
    seen = np.zeros((rings, sectors), np.bool_)
    expected, gaps = np.zeros(sectors), np.zeros(sectors)
    for ring in range(1, rings):
        for sector in range(sectors):
            gaps[sector] += (radii[ring] - radii[ring - 1]) * (0.3 if radii[ring] < _NEAR else 1)
            rise = lows[ring, sector] - expected[sector]
            allowed = step + slope * min(gaps[sector], _MAX_GAP)
            if -allowed < rise < (_FOOT if standing[ring, sector] else allowed):
                seen[ring, sector] = True
                # Trust a rise only in part, or growth would climb any object with a soft edge.
                trust = 1.0 if rise < 0 else 0.7
                expected[sector] += trust * rise
                gaps[sector] = 0.0
        arc = 2 * math.pi * radii[ring] / sectors
        for direction in (1, -1):
            for turn in range(sectors + sectors // 4):
                source = (direction * turn) & (sectors - 1)
                target = (source + direction) & (sectors - 1)
                if gaps[source] + arc < gaps[target]:
                    gaps[target], expected[target] = gaps[source] + arc, expected[source]
    return seen


@kernel
def _outliers(lows: FloatArray, seen: BoolArray, radii: FloatArray, step: float) -> BoolArray:
    """Find cells that most ground around them contradicts: reflections, bonnets and roofs."""
    rings, sectors = lows.shape
    outliers = np.zeros((rings, sectors), np.bool_)
    for ring in range(1, rings):
        arc = 2 * math.pi * radii[ring] / sectors
        for sector in range(sectors):
            if not seen[ring, sector]:
                continue
            level = higher = lower = 0
            for other in range(max(ring - 4, 0), min(ring + 5, rings)):
                for turn in range(-2, 3):
                    beside = (sector + turn) & (sectors - 1)
                    if seen[other, beside]:
                        run = abs(radii[other] - radii[ring]) + arc * abs(turn)
                        rise = lows[other, beside] - lows[ring, sector]
                        allowed = step + 0.03 * run
                        higher += rise > allowed
                        lower += rise < -allowed
                        level += abs(rise) <= allowed
            outliers[ring, sector] = abs(higher - lower) >= level
    return outliers


@kernel
def _fill(lows: FloatArray, seen: BoolArray, radii: FloatArray) -> FloatArray:
    """Give unseen cells the inverse-distance mean of the nearest ground in four directions."""
    rings, sectors = lows.shape
    sums, weights = np.zeros((2, rings, sectors)), np.zeros((2, rings, sectors))
    for direction in (1, -1):
        # Outward, the dominant plane under the sensor is the first ground.
        z, radius = np.zeros(sectors), np.full(sectors, 0.0 if direction > 0 else np.inf)
        for count in range(rings):
            ring = count if direction > 0 else rings - 1 - count
            for sector in range(sectors):
                if seen[ring, sector]:
                    z[sector], radius[sector] = lows[ring, sector], radii[ring]
                weight = 1 / (abs(radii[ring] - radius[sector]) + 1e-3)
                sums[0, ring, sector] += weight * z[sector]
                weights[0, ring, sector] += weight
        for ring in range(rings):
            arc = 2 * math.pi * radii[ring] / sectors
            last, distance = 0.0, np.inf
            for turn in range(2 * sectors):
                sector = (direction * turn) & (sectors - 1)
                distance += arc
                if seen[ring, sector]:
                    last, distance = lows[ring, sector], 1e-3
                if turn >= sectors:
                    sums[1, ring, sector] += last / distance
                    weights[1, ring, sector] += 1 / distance
    return _blend(sums, weights)


@kernel
def _blend(sums: FloatArray, weights: FloatArray) -> FloatArray:
    """Mix the radial and the lateral estimate, in favour of the one with the shorter span."""
    surface = np.empty(sums.shape[1:], np.float32)
    for ring in range(surface.shape[0]):
        for sector in range(surface.shape[1]):
            radial, lateral = weights[0, ring, sector], weights[1, ring, sector]
            total = radial * sums[0, ring, sector] + lateral * sums[1, ring, sector]
            surface[ring, sector] = total / (radial**2 + lateral**2)
    return surface
