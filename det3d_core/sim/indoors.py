"""A row of rooms joined by doorways: offices, corridors, warehouses and garages."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from det3d_core.sim import decoys, props, surfaces
from det3d_core.sim.asset import Asset, Maker, choose, pick
from det3d_core.sim.clutter import add_bystanders
from det3d_core.sim.mesh import box, join, tube
from det3d_core.sim.people import sitter
from det3d_core.sim.plots import gather, vehicle
from det3d_core.sim.site import Scene, Site
from det3d_core.sim.surfaces import log_uniform, matte
from det3d_core.sim.terrain import Terrain

_AISLE = 1.4
_WALL = 0.2


def desk(rng: Generator) -> Asset:
    """A desk or a workbench with screens and boxes on it."""
    u, surface = rng.uniform, matte(rng)
    length, width, top = u((1, 0.6, 0.65), (4.5, 1.8, 1.0))
    parts = [box((0, 0, top), (length, width, 0.05), surface)]
    parts += [box((x * length, 0, 0), (u(0.04, 0.4), width, top), surface) for x in (-0.45, 0.45)]
    for x, y in u(-0.4, 0.4, (rng.integers(1, 3 + int(2 * length)), 2)) * (length, width):
        parts.append(box((x, y, top), u((0.1, 0.05, 0.1), (0.7, 0.4, 0.6)), matte(rng)))
    return Asset.around(parts)


def chair(rng: Generator) -> Asset:
    """An office chair."""
    u, cover = rng.uniform, matte(rng)
    leg = tube((0, 0, 0), (0, 0, 0.45), 0.3, cover, taper=0.1, sides=5)
    back = box((-0.23, 0, 0.5), (0.08, u(0.35, 0.5), u(0.35, 0.8)), cover)
    return Asset.around([leg, box((0, 0, 0.42), (0.48, 0.48, 0.08), cover), back])


def rack(rng: Generator) -> Asset:
    """Shelves, partly filled."""
    u, frame = rng.uniform, matte(rng)
    length, width, height = u((0.8, 0.35, 1.2), (5, 1.2, 3.5))
    corners = [(x * length, y * width, 0) for x in (-0.5, 0.5) for y in (-0.5, 0.5)]
    parts = [box(corner, (0.06, 0.06, height), frame) for corner in corners]
    gap = u(0.35, 1.2)
    for z in np.arange(0.1, height, gap):
        parts.append(box((0, 0, z), (length, width, 0.05), frame))
        for x in u(-0.4, 0.4, rng.integers(4)) * length:
            size = u((0.1, 0.5, 0.3), (0.4, 1, 0.9)) * (length, width, gap)
            parts.append(box((x, 0, z), size, matte(rng)))
    return Asset.around(parts)


def sofa(rng: Generator) -> Asset:
    """A sofa, an armchair or a bed."""
    u, cover = rng.uniform, matte(rng)
    length, depth, seat = u((0.8, 0.8, 0.35), (2.8, 2.0, 0.6))
    parts = [box((0, 0, 0.05), (length, depth, seat), cover)]
    parts.append(box((0, depth / 2, 0.05), (length, u(0.05, 0.3), seat + u(0.2, 0.6)), cover))
    if depth < 1.3:
        parts += [box((x * length, 0, 0), (0.2, depth, seat + 0.25), cover) for x in (-0.5, 0.5)]
    return Asset.around(parts)


def seated(rng: Generator) -> Asset:
    """Someone on an office chair. The box is the person's."""
    person = sitter(rng)
    return replace(person, mesh=join([person.mesh, chair(rng).mesh.moved((-0.14, 0, -0.06))]))


_CONTENTS: dict[Maker, float] = {
    desk: 4,
    chair: 4,
    rack: 3,
    props.cabinet: 3,
    props.junk: 3,
    props.bench: 1,
    props.bins: 0.5,
    props.planter: 0.7,
    decoys.post: 0.7,
    decoys.stack: 1,
    sofa: 1.2,
    seated: 0.6,
}


def lay_out_rooms(rng: Generator, length: float, moving: bool) -> Scene:
    """Build `length` metres of rooms. The aisle is kept clear for a `moving` sensor."""
    site = Site(Terrain(rng, length, kerb=1.5, rural=False, relief=0))
    if moving:
        site.reserve(0, _AISLE - 0.2)
    start, scale = 0.0, log_uniform(rng, 6, 28)
    while start < length:
        span = scale * rng.uniform(0.6, 1.3)
        right, left = np.maximum(scale * rng.uniform(0.05, 0.6, 2), 1.1)
        height = rng.uniform(2.3, 3.2) if rng.random() < 0.7 else rng.uniform(3, 7)
        room = _Room(site, rng, start, span, -right, left, height)
        room.enclose()
        room.fill()
        start += span
    if not moving:
        add_bystanders(site, rng, rng.poisson(0.3 * length))
    return Scene(site, 0.0)


@dataclass(frozen=True)
class _Room:
    """It runs from `start` along the aisle, and from `right` to `left` across it."""

    site: Site
    rng: Generator
    start: float
    length: float
    right: float
    left: float
    height: float

    def enclose(self) -> None:
        """Raise the side walls, the entrance wall with its doorway, and the ceiling."""
        middle, width = self.start + self.length / 2, 40.0
        for t in (self.right, self.left):
            self.site.put(self._wall(self.length), middle, t)
        for side in (-1, 1):
            t = side * (_AISLE + width / 2) / 2
            self.site.put(self._wall(width / 2), self.start, t, np.pi / 2)
        size = np.array([self.length + 0.5, self.left - self.right + 0.5, 0.1])
        ceiling = Asset(box((0, 0, self.height), size, matte(self.rng)), size)
        self.site.hang(ceiling, middle, (self.right + self.left) / 2)

    def fill(self) -> None:
        """Put in people, and either furniture or parked cars."""
        rng, area = self.rng, self.length * (self.left - self.right)
        for _ in range(rng.poisson(0.6 + 0.008 * area)):
            gather(self.site, rng, *self._anywhere())
        is_garage = area > 200 and rng.random() < 0.4
        if is_garage:
            self._park()
        density = 0.01 if is_garage else rng.uniform(0.5, 2.5) / np.sqrt(area)
        for _ in range(rng.poisson(density * area)):
            yaw = np.pi / 2 * rng.integers(4) + rng.normal(0, rng.choice([0.02, 0.02, 0.5]))
            self.site.put(pick(rng, choose(rng, _CONTENTS)), *self._anywhere(), yaw)

    def _park(self) -> None:
        rng = self.rng
        pillar = Asset.around([box((0, 0, 0), (0.45, 0.45, self.height), matte(rng))])
        for t in (self.right + 3, self.left - 3):
            for bay, s in enumerate(np.arange(2, self.length - 1.5, 2.5) + self.start):
                asset = pillar if bay % 4 == 3 else vehicle(rng, 0, self.site.fleet)
                if asset is pillar or (asset.size[2] < self.height and rng.random() < 0.7):
                    self.site.put(asset, s, t, rng.choice([-1.57, 1.57]) + rng.normal(0, 0.04))

    def _anywhere(self) -> tuple[float, float]:
        u = self.rng.uniform
        return self.start + u(0.4, self.length - 0.4), u(self.right + 0.4, self.left - 0.4)

    def _wall(self, length: float) -> Asset:
        rng, plaster = self.rng, matte(self.rng)
        if rng.random() < 0.65:
            return Asset.around([box((0, 0, -0.1), (length, _WALL, 7), plaster)])
        sill = rng.uniform(0.1, 1.1)
        parts = [
            box((0, 0, -0.1), (length, _WALL, sill + 0.1), plaster),
            box((0, 0, sill), (length, 0.02, 2.1 - sill), surfaces.glass(rng, "structure")),
            box((0, 0, 2.1), (length, _WALL, 5), plaster),
        ]
        piers = np.linspace(-length / 2, length / 2, 2 + int(length / rng.uniform(1.5, 4)))
        pier = (rng.uniform(0.1, 1), _WALL, 2.1)
        return Asset.around(parts + [box((x, 0, 0), pier, plaster) for x in piers])
