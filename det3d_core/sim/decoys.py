"""Scenery that a detector mistakes for people and cars unless it has seen much of it."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.random import Generator

from det3d_core.sim import surfaces
from det3d_core.sim.asset import Asset
from det3d_core.sim.mesh import Mesh, box, column, ellipsoid, extruded, loft, roughened, tube
from det3d_core.sim.plants import twigs
from det3d_core.sim.surfaces import log_uniform, matte

# Depth below the top and half width, in half diagonals.
_DIAMOND = ((2, 0), (1, 1), (0, 0))


def post(rng: Generator) -> Asset:
    """A gate post, a stump, a charging point or a beacon, about as tall as a person."""
    u, surface = rng.uniform, matte(rng, "pole")
    height, radius, lean = u(1.0, 2.4), log_uniform(rng, 0.05, 0.24), rng.normal(0, 0.04)
    heights = np.linspace(-0.1, height, 5)
    girths = radius * rng.lognormal(0, rng.choice([0.02, 0.3]), 5)
    sections = np.column_stack([lean * heights, heights, girths, girths * u(0.5, 1)])
    parts = [column(sections, surface, sides=rng.choice([4, 6]))]
    if rng.random() < 0.3:
        size = u((0.15, 0.15, 0.2), (0.5, 0.5, 0.7))
        parts.append(box((rng.normal(0, 0.1), 0, u(0.3, 1) * (height - 0.2)), size, surface))
    if rng.random() < 0.25:
        parts.append(twigs(rng, (0.6, 0.6, u(0.3, 1)), count=8).moved((-0.3, 0, 0)))
    return Asset.around(parts)


def low_sign(rng: Generator) -> Asset:
    """Round, square or diamond plates on a short post."""
    u, face = rng.uniform, surfaces.surface("pole", 1.0, rng.uniform(0.1, 0.95, 3))
    top = u(1.2, 2.4)
    parts = [tube((0, 0, -0.2), (0, 0, top - 0.1), u(0.03, 0.09), matte(rng, "pole"), sides=4)]
    for _ in range(rng.choice([1, 1, 2])):
        reach, shape = min(u(0.15, 0.55), 0.45 * top), rng.random()
        if shape < 0.4:
            outline = [(0, top - z * reach, 0.03, y * reach + 0.01) for z, y in _DIAMOND]
            parts.append(column(outline, face, sides=6))
        elif shape < 0.7:
            parts.append(tube((0, 0, top - reach), (0.06, 0, top - reach), reach, face, sides=8))
        else:
            parts.append(box((0, 0, top - 2 * reach), (0.08, u(0.2, 0.6), 2 * reach), face))
        top = max(top - 2 * reach, 0.6)
    return Asset.around(parts)


def stack(rng: Generator) -> Asset:
    """Blocks, drums and balls on top of each other: a post box, a pump, a meter or an ornament."""
    u, surface = rng.uniform, matte(rng)
    levels = np.sort([-0.1, *u(0.15, 0.95, rng.integers(1, 4)), 1]) * u(0.9, 2.3)
    parts = []
    for low, high in itertools.pairwise(levels):
        x, y = log_uniform(rng, 0.05, 0.4) * u(0.6, 1.2, 2)
        base, shape = np.array([*rng.normal(0, 0.04, 2), low]), rng.random()
        if shape < 0.5:
            parts.append(box(base, (2 * x, 2 * y, high - low), surface))
        elif shape < 0.8:
            parts.append(tube(base, (*base[:2], high), x, surface, u(0.5, 1.3), sides=7))
        else:
            parts.append(ellipsoid((0, 0, (low + high) / 2), (x, y, 0.6 * (high - low)), surface))
    return Asset.around(parts)


def stairs(rng: Generator) -> Asset:
    """A flight of steps to a landing, with railings or low walls."""
    u, stone = rng.uniform, matte(rng)
    steps, width = rng.integers(3, 10), u(1, 3)
    run, rise = 0.3 * steps, 0.17 * steps
    parts = [box((0.3 * i, 0, -0.2), (0.3, width, 0.37 + 0.17 * i), stone) for i in range(steps)]
    parts.append(box((run + 0.5, 0, -0.2), (1.3, width, rise + 0.2), stone))
    for y in (-width / 2, width / 2):
        parts.append(tube((0, y, 1), (run, y, rise + 1), u(0.03, 0.1), stone, sides=4))
        post = (*u(0.06, 0.35, 2), 1.1)
        parts += [box(foot, post, stone) for foot in ((0, y, 0), (run, y, rise))]
    return Asset.around(parts)


def shed(rng: Generator) -> Asset:
    """A hut, a kiosk or a bin store of a van's size, with eaves and no wheels."""
    u = rng.uniform
    length, width, height = u((1.5, 1.2, 1.2), (8, 3.2, 3.2))
    eaves, ridge = width / 2 + u(0, 0.4), height + rng.choice([0.1, u(0.2, 0.9)])
    roof = extruded(
        np.array([(eaves, height), (0.02, ridge)]), (-length / 2 - 0.1, length / 2 + 0.1)
    )
    walls = box((0, 0, -0.3), (length, width, height + 0.3), matte(rng))
    return Asset.around([walls, loft(roof, matte(rng))])


def sapling(rng: Generator) -> Asset:
    """A young tree, a slim conifer or a tall tuft."""
    u = rng.uniform
    height, radius = u(1.1, 2.8), log_uniform(rng, 0.12, 0.6)
    leaves = surfaces.foliage(rng, u(0.3, 1))
    leaves[surfaces.DEPTH] = min(leaves[surfaces.DEPTH], 0.5 * radius)
    heights = np.linspace(rng.choice([0, u(0.2, 0.6)]) * height, height, 4)
    girths = radius * u((0.3, 0.7, 0.4, 0.05), (1, 1.1, 1, 0.5))
    crown = column(np.column_stack([rng.normal(0, 0.05, 4), heights, girths, girths]), leaves, 6)
    stem = tube((0, 0, -0.1), (0, 0, 0.7 * height), u(0.02, 0.07), surfaces.bark(rng), sides=4)
    return Asset.around([stem, roughened(crown, rng, 0.15 * radius)])


def thicket(rng: Generator) -> Asset:
    """Ragged undergrowth with gaps and shoots."""
    u = rng.uniform
    size = np.array([log_uniform(rng, 1, 7), u(0.5, 2.5), u(0.7, 2.4)])
    parts = [twigs(rng, size, count=int(size.prod() * u(4, 14)) + 10)]
    for x, y in u((0, -0.4), (1, 0.4), (rng.integers(1, 3 + int(size[0])), 2)) * size[:2]:
        radii = np.array([u(0.15, 0.6), u(0.15, 0.6), u(0.25, 0.6) * size[2]])
        clump = ellipsoid((x, y, 0.8 * radii[2]), radii, surfaces.foliage(rng, u(0.6, 1)), sides=5)
        parts.append(roughened(clump, rng, 0.07))
    return Asset.around(parts)


def island(rng: Generator) -> Asset:
    """A raised bed or a traffic island, with low planting and at times a pole."""
    u = rng.uniform
    size = u((2, 1, 0.25), (7, 2.6, 0.9))
    parts = [box((0, 0, -0.2), (*size[:2], u(0.3, 0.9)), matte(rng))]
    if rng.random() < 0.8:
        planting = ellipsoid((0, 0, 0.2), size * (0.5, 0.5, 1), surfaces.foliage(rng, u(0.7, 1)))
        parts.append(roughened(planting, rng, u(0.02, 0.12)))
    if rng.random() < 0.5:
        x = u(-0.45, 0.45) * size[0]
        parts.append(tube((x, 0, 0), (x, 0, u(1.5, 5)), u(0.04, 0.18), matte(rng, "pole")))
    return Asset.around(parts)


def mound(rng: Generator) -> Asset:
    """A grassy hummock, a bank or a spoil heap, too steep to pass for level ground."""
    u = rng.uniform
    radii = np.array([log_uniform(rng, 1, 7), u(0.8, 2.5), u(0.3, 1.7)])
    turf = surfaces.surface("ground", 0.35, (0.35, 0.42, 0.22), depth=u(0.01, 0.15))
    levels, girths = np.array([-0.3, 0.4, 0.85, 1]), np.array([1.2, u(0.55, 0.85), 0.4, 0.1])
    sections = np.column_stack([0 * levels, levels * radii[2], np.outer(girths, radii[:2])])
    return Asset.around([roughened(column(sections, turf, sides=10), rng, u(0.03, 0.2))])


def timber(rng: Generator) -> Asset:
    """Fallen or stacked logs, or a stout trunk."""
    u, bark = rng.uniform, surfaces.bark(rng)
    if rng.random() < 0.4:
        top = (*rng.normal(0, 0.3, 2), u(2, 9))
        return Asset.around([tube((0, 0, -0.3), top, u(0.15, 0.6), bark, u(0.6, 0.9), sides=8)])
    length, radius = u(1.5, 6), u(0.12, 0.4)
    parts: list[Mesh] = []
    for y, z in u((-0.7, 0.1), (0.7, 1.0), (rng.integers(1, 7), 2)):
        end = (length * u(0.7, 1), y + rng.normal(0, 0.3), z + rng.normal(0, 0.15))
        parts.append(tube((0, y, z), end, radius, bark))
    return Asset.around(parts)
