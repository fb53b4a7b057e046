"""Trees, bushes, hedges and long grass. Foliage is a skin that pulses enter or pass."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from det3d_core.arrays import FloatArray
from det3d_core.sim import surfaces
from det3d_core.sim.asset import Asset, pick
from det3d_core.sim.mesh import Mesh, column, ellipsoid, extruded, loft, roughened, tube


def tree(rng: Generator) -> Asset:
    """A sapling, a street tree or a conifer."""
    u = rng.uniform
    height = surfaces.log_uniform(rng, 2.5, 14)
    bark = surfaces.bark(rng)
    fork = np.array([*rng.normal(0, 0.1, 2), min(u(0.3, 0.55) * height, u(2.2, 4.5))])
    radius, spread = u(0.012, 0.035) * height, u(0.18, 0.35) * height
    parts = [tube((0, 0, -0.3), fork, radius, bark, taper=0.8)]
    leaves = surfaces.foliage(rng, u(0.1, 0.7))
    if rng.random() < 0.15:
        skirt = 0.7 * spread
        cone = [(0, u(0.3, 2), skirt, skirt), (0, 0.6 * height, skirt / 2, skirt / 2)]
        parts.append(roughened(column([*cone, (0, height, 0.1, 0.1)], leaves), rng, 0.15))
        return Asset.around(parts)
    for _ in range(rng.integers(2, 4)):
        tip = fork + np.append(rng.normal(0, 0.4 * spread, 2), u(0.35, 0.6) * (height - fork[2]))
        parts.append(tube(fork, tip, 0.6 * radius, bark, taper=0.4, sides=3))
        radii = np.array([0.7 * spread, 0.7 * spread, 0.5 * (height - fork[2])]) * u(0.7, 1.1, 3)
        parts.append(roughened(ellipsoid(tip, radii, leaves, sides=5), rng, 0.12 * spread))
    return Asset.around(parts)


def bush(rng: Generator) -> Asset:
    """A shrub, which may well have the size of a person or of a car."""
    u = rng.uniform
    height = surfaces.log_uniform(rng, 0.5, 3.2)
    length = surfaces.log_uniform(rng, 0.5, 4.5)
    width = min(length, u(0.5, 2.4))
    leaves = surfaces.foliage(rng, u(0.15, 1.0))
    count = 1 + int(length * u(0.3, 1.1))
    parts = []
    for x in (np.arange(count) + 0.5) * length / count:
        radii = np.array([0.65 * length / count, width / 2, 0.6 * height]) * u(0.7, 1.15, 3)
        clump = ellipsoid((x, rng.normal(0, 0.12 * width), 0.7 * radii[2]), radii, leaves, sides=6)
        parts.append(roughened(clump, rng, u(0.04, 0.2) * radii.min()))
    if rng.random() < 0.5:
        parts.append(twigs(rng, (length, width, height), count=int(15 + 12 * length)))
    return Asset.around(parts)


def weeds(rng: Generator) -> Asset:
    """A patch of long grass or scrub."""
    size = rng.uniform((1, 0.6, 0.25), (7, 3, 1.0))
    patch = ellipsoid((size[0] / 2, 0, 0), size * (0.5, 0.5, 1), surfaces.foliage(rng, 0.3))
    return Asset.around([roughened(patch, rng, 0.1), twigs(rng, size, count=20)])


def hedge(rng: Generator, length: float) -> Asset:
    """A clipped or overgrown hedge along x."""
    height, width = rng.uniform(0.6, 2.5), rng.uniform(0.5, 1.6)
    half = np.array([(0.45, -0.2), (0.5, 0.6), (rng.uniform(0.25, 0.5), 1)]) * (width, height)
    rings = extruded(half, np.linspace(0, length, 2 + int(length / 1.2)))
    density = rng.uniform(0.45, 1.0)
    shape = loft(rings, surfaces.foliage(rng, density))
    return Asset.around([roughened(shape, rng, 0.02 + 0.3 * (1 - density))])


def wild_hedge(rng: Generator, length: float) -> Asset:
    """A row of shrubs along x, of uneven height and with gaps to see through."""
    height, pitch = rng.uniform(0.8, 3), rng.uniform(0.7, 1.5)
    parts = []
    for x in np.arange(0, length, pitch):
        plant = pick(rng, shrub)
        size = np.array([1.4 * pitch, rng.uniform(0.7, 1.6), height * rng.uniform(0.6, 1.2)])
        parts.append(plant.mesh.moved((x, rng.normal(0, 0.15), 0), scale=size / plant.size))
    return Asset.around(parts)


def shrub(rng: Generator) -> Asset:
    """Clumps of single leaves on thin stems, which give a frayed outline with holes."""
    u = rng.uniform
    height = surfaces.log_uniform(rng, 0.7, 3.2)
    spread = surfaces.log_uniform(rng, 0.1, 0.9)
    bark, leaves = surfaces.bark(rng), surfaces.foliage(rng, u(0.8, 1))
    parts = []
    for _ in range(rng.integers(2, 7)):
        radii = u(0.12, 0.3, 3) + u(0, 0.5) * spread
        radii[2] *= u(1, 2)
        center = np.append(rng.normal(0, spread, 2) * (1, 0.6), u(0.2, 1) * (height - radii[2] / 2))
        parts.append(tube(0.3 * center * (1, 1, 0), center, u(0.01, 0.04), bark, sides=3))
        parts.append(_leaves(rng, center, radii, leaves))
        if rng.random() < 0.5:
            core = ellipsoid(center, 0.7 * radii, surfaces.foliage(rng, u(0.6, 1)), sides=4)
            parts.append(roughened(core, rng, 0.05))
    return Asset.around(parts)


def forked_tree(rng: Generator) -> Asset:
    """One to three leaning, crooked trunks under a crown, at times with ivy or stakes."""
    u, bark = rng.uniform, surfaces.bark(rng)
    radius, parts = surfaces.log_uniform(rng, 0.06, 0.3), []
    for _ in range(rng.integers(1, 4)):
        steps = np.column_stack(
            [rng.normal(0, 0.15, (4, 2)) + rng.normal(0, 0.15, 2), u(0.6, 1.2, 4)]
        )
        joints = np.cumsum([(*rng.normal(0, 0.1, 2), -0.2), *steps], axis=0)
        girths = radius * np.linspace(1.15, 0.7, 5) * rng.lognormal(0, 0.1, 5)
        trunk = column(np.column_stack([0 * girths, joints[:, 2], girths, girths]), bark, sides=6)
        trunk.vertices[:, :2] += np.repeat(joints[:, :2], 6, axis=0)
        radii = u(0.7, 2.2, 3)
        crown = ellipsoid(
            joints[-1] + (0, 0, 0.6 * radii[2]), radii, surfaces.foliage(rng, u(0, 0.6))
        )
        parts += [trunk, roughened(crown, rng, 0.2)]
    if rng.random() < 0.3:
        reach = np.array([radius + 0.15, radius + 0.15, u(0.4, 1)])
        parts.append(_leaves(rng, reach * (0, 0, 1), reach, surfaces.foliage(rng, 0.9)))
    return Asset.around(parts)


def _leaves(rng: Generator, center: FloatArray, radii: FloatArray, surface: FloatArray) -> Mesh:
    count = int(rng.integers(15, 50))
    size = rng.uniform(0.2, 0.4) * radii.mean()
    vertices = (
        center + rng.normal(0, 0.5, (count, 1, 3)) * radii + rng.normal(0, size, (count, 3, 3))
    )
    faces = np.arange(3 * count).reshape(-1, 3)
    return Mesh(vertices.reshape(-1, 3), faces, np.tile(surface, (count, 1)))


def twigs(rng: Generator, size: ArrayLike, count: int) -> Mesh:
    """Loose sprays of leaves, which break up a smooth outline."""
    centers = rng.uniform((0, -0.5, 0.1), (1, 0.5, 1), (count, 1, 3)) * np.asarray(size)
    vertices = (centers + rng.normal(0, 0.16, (count, 3, 3))).reshape(-1, 3)
    leaves = np.tile(surfaces.foliage(rng, 0.7), (count, 1))
    return Mesh(vertices, np.arange(3 * count).reshape(-1, 3), leaves)
