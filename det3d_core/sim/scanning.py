"""One LiDAR scan: pulses pass glass and leaves, fade with range and slant, and come back noisy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.sim.sensors import Lidar
from det3d_core.sim.surfaces import DEPTH, KIND, PASSING, REFLECTANCE
from det3d_core.sim.tracer import Hits, Tracer, first_hits

MAX_RANGE = 125.0
_MIN_RANGE = 0.5
_MAX_LAYERS = 5


class Scan(NamedTuple):
    """A cloud in the sensor's frame, with each point's class and the owner of what it lies on."""

    cloud: PointCloud
    labels: IntArray
    owners: IntArray


def scan(
    tracers: Sequence[Tracer],
    lidar: Lidar,
    world_from_sensor: Transform,
    rng: Generator,
    travel: FloatArray | None = None,
) -> Scan:
    """Fire every pulse of one scan.

    Args:
        travel: (3,) metres that the sensor moves during the scan, in its own frame. The pose is
            that of the scan's middle, and each point is measured from where its pulse left.
    """
    azimuths, elevations, beams = lidar.rays(rng)

    def normal(spread: float) -> FloatArray:
        return np.float32(spread) * rng.standard_normal(len(beams), dtype=np.float32)

    # A pulse is wide: it may return from beside its axis, and is still reported on the axis.
    blur = float(np.radians(lidar.divergence))
    directions = _directions(azimuths + normal(blur), elevations + normal(blur))
    directions = directions @ world_from_sensor.rotation.T.astype(np.float32)
    origins = np.tile(world_from_sensor.translation.astype(np.float32), (len(beams), 1))
    if travel is not None:
        origins += np.outer(scan_phases(azimuths), world_from_sensor.rotation @ travel)
    hits = _penetrate(tracers, origins, directions, rng)

    reflectance, depth = hits.surfaces[:, REFLECTANCE], hits.surfaces[:, DEPTH]
    lengths = np.sqrt(np.einsum("ij,ij->i", hits.normals, hits.normals)) + 1e-12
    facing = np.abs(np.einsum("ij,ij->i", hits.normals, directions)) / lengths
    brightness = reflectance * np.where(depth > 0.02, 0.7, 0.08 + 0.92 * facing)
    signal = brightness / 0.1 * (lidar.reach / np.maximum(hits.distances, 6)) ** 2
    returned = (signal > np.exp(normal(0.6))) & (rng.random(len(beams)) > lidar.dropout)

    offsets = rng.normal(0, lidar.miscalibration, len(lidar.elevations)).astype(np.float32)
    inside = depth * rng.standard_exponential(len(beams), dtype=np.float32)
    ranges = hits.distances + inside + normal(lidar.noise) + offsets[beams]
    kept = np.flatnonzero(returned & (ranges > _MIN_RANGE) & (ranges < MAX_RANGE))
    xyz = _directions(azimuths[kept], elevations[kept]) * ranges[kept, None]
    fields = {
        "intensity": np.minimum(reflectance[kept] * (0.5 + 0.5 * facing[kept]), 1),
        "ring": beams[kept].astype(np.uint16),
    }
    labels = hits.surfaces[kept, KIND].astype(np.uint32)
    return Scan(PointCloud(xyz, fields), labels, hits.owners[kept])


def scan_phases(azimuths: FloatArray) -> FloatArray:
    """Return when the pulses at (N,) azimuths leave, from -0.5 to 0.5 of a scan."""
    return np.asarray(azimuths / (2 * np.pi))


def _directions(azimuths: FloatArray, elevations: FloatArray) -> FloatArray:
    level = np.cos(elevations)
    return np.column_stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)])


def _penetrate(
    tracers: Sequence[Tracer], origins: FloatArray, directions: FloatArray, rng: Generator
) -> Hits:
    """Follow each pulse to the surface that stops it."""
    hits = first_hits(tracers, origins, directions)
    rays = np.flatnonzero(hits.surfaces[:, PASSING] > 0)
    for _ in range(_MAX_LAYERS):
        passes = rng.random(len(rays)) < hits.surfaces[rays, PASSING]
        rays = rays[passes & (hits.distances[rays] < MAX_RANGE)]
        if not len(rays):
            break
        # The step clears both faces of a thin sheet, such as a wire fence.
        travelled = hits.distances[rays] + np.float32(0.06)
        restarts = origins[rays] + directions[rays] * travelled[:, None]
        behind = first_hits(tracers, restarts, directions[rays])
        for column, values in zip(hits, behind, strict=True):
            column[rays] = values
        hits.distances[rays] += travelled
    return hits
