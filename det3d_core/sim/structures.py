"""Buildings and boundaries, made to measure. They run along x, and their front faces -y."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from det3d_core.sim import surfaces
from det3d_core.sim.asset import Asset
from det3d_core.sim.mesh import Mesh, box, loft
from det3d_core.sim.surfaces import matte

_FOOTING = 1.5


def building(rng: Generator, length: float, depth: float) -> Asset:
    """A block with recessed windows and doors, and at times steps, an awning or an arcade."""
    u, masonry = rng.uniform, matte(rng)
    height, recess = u(3, 14), u(0.02, 0.35) if rng.random() < 0.85 else u(1, 2.5)
    pane = surfaces.surface(
        "structure", surfaces.log_uniform(rng, 0.001, 0.1), (0.15, 0.2, 0.26), depth=u(0, 0.6)
    )
    parts = [
        box((0, recess + depth / 2, -_FOOTING), (length, depth, height + _FOOTING), masonry),
        box((0, recess, 0), (length - 0.1, 0.06, height - 0.1), pane),
        box((0, recess / 2, -_FOOTING), (length, recess, _FOOTING + u(0, 1.1)), masonry),
    ]
    pier = u(0.3, 1.8)
    for x in np.linspace(pier - length, length - pier, 2 + int(length / u(2.5, 4.5))) / 2:
        parts.append(box((x, recess / 2, 0), (pier, recess + 0.02, height), masonry))
    for z in np.arange(u(2.1, 2.7), height - 0.5, 3):
        parts.append(box((0, recess / 2, z), (length, recess, min(1.5, height - z)), masonry))
    if rng.random() < 0.3:
        parts.append(box((u(-0.3, 0.3) * length, -0.4, u(2.2, 3)), (u(2, 6), 1.6, 0.3), matte(rng)))
    if rng.random() < 0.4:
        porch = u((1, 0.5, 0.7), (4, 1.8, 3))
        parts.append(box((u(-0.4, 0.4) * length, 0, -0.3), porch, masonry))
    parts += [_fixture(rng, u(-0.5, 0.5) * length) for _ in range(rng.poisson(0.15 * length))]
    if height < 9:
        parts.append(_roof(rng, length, depth + recess, height))
    return Asset.around(parts)


def wall(rng: Generator, length: float) -> Asset:
    """A garden wall or a hoarding, at times with pillars."""
    u, masonry = rng.uniform, matte(rng)
    height, thickness = u(0.4, 2.4), u(0.08, 0.45)
    parts = [box((0, 0, -0.5), (length, thickness, height + 0.5), masonry)]
    if rng.random() < 0.4:
        pillar = (thickness + 0.2, thickness + 0.2, height + u(0.1, 0.9))
        parts += [box((x, 0, 0), pillar, masonry) for x in _posts(length, u(2, 4))]
    return Asset.around(parts)


def fence(rng: Generator, length: float) -> Asset:
    """Wire mesh, railings or pickets between posts."""
    u, metal = rng.uniform, matte(rng)
    height, post = u(0.8, 2.2), u(0.05, 0.14)
    infill = matte(rng, passing=u(0.4, 0.98))
    parts = [
        box((0, 0, 0.1), (length, 0.02, height - 0.1), infill),
        box((0, 0, height - 0.06), (length, 0.05, u(0.02, 0.1)), metal),
        *(box((x, 0, -0.2), (post, post, height + 0.25), metal) for x in _posts(length, u(1.5, 3))),
    ]
    if rng.random() < 0.4:
        parts.append(box((0, 0, -0.4), (length, 0.25, u(0.6, 1.1)), matte(rng)))
    return Asset.around(parts)


def palings(rng: Generator, length: float) -> Asset:
    """Upright boards or bars with gaps, between stout pillars."""
    u, wood = rng.uniform, matte(rng)
    height, pitch, pillar = u(0.9, 2), u(0.15, 0.4), u(0.12, 0.55)
    board, top = box((0, 0, 0.05), (u(0.15, 0.8) * pitch, 0.03, height), wood), height + u(0.1, 0.5)
    parts = [board.moved((x, 0, 0)) for x in _posts(length, pitch)]
    parts += [box((x, 0, -0.2), (pillar, pillar, top + 0.2), wood) for x in _posts(length, u(2, 5))]
    return Asset.around(parts)


def blank_wall(rng: Generator, length: float) -> Asset:
    """A high, smooth wall: a gable, a hall, a row of garages or a noise barrier."""
    size = (length, rng.choice([0.25, rng.uniform(2, 6)]), _FOOTING + rng.uniform(2.2, 7))
    return Asset.around([box((0, 0, -_FOOTING), size, matte(rng))])


def guard_rail(rng: Generator, length: float) -> Asset:
    """A crash barrier."""
    metal = matte(rng)
    posts = [box((x, 0.08, -0.3), (0.1, 0.1, 1.0), metal) for x in _posts(length, 3)]
    return Asset.around([box((0, 0, rng.uniform(0.4, 0.5)), (length, 0.08, 0.31), metal), *posts])


def _fixture(rng: Generator, x: float) -> Mesh:
    """A downpipe, a buttress, a meter cabinet or a lamp on a building's front."""
    u = rng.uniform
    if rng.random() < 0.3:
        return box((x, -0.08, 0), (u(0.08, 0.5), u(0.1, 0.3), u(2, 5)), matte(rng))
    return box((x, -0.1, u(0, 1.6)), u((0.2, 0.15, 0.25), (0.9, 0.5, 1.3)), matte(rng))


def _posts(length: float, spacing: float) -> list[float]:
    return list(np.linspace(-length / 2, length / 2, 2 + int(length / spacing)))


def _roof(rng: Generator, length: float, depth: float, eaves: float) -> Mesh:
    gable = [
        (-0.4, eaves),
        (depth + 0.4, eaves),
        (depth / 2, eaves + rng.uniform(0.1, 0.4) * depth),
    ]
    rings = np.array([[(x, y, z) for y, z in gable] for x in (-length / 2, length / 2)])
    return loft(rings, surfaces.surface("structure", 0.25, (0.45, 0.25, 0.2)))
