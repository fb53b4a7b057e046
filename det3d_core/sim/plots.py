"""What lies beside the road: houses, car parks, parks, yards, road works, squares and fields."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from det3d_core.sim import plants, props, structures
from det3d_core.sim.asset import Asset, Maker, choose, pick
from det3d_core.sim.cars import car, compact_car, full_size_car
from det3d_core.sim.heavy_vehicles import bus, truck
from det3d_core.sim.people import cyclist, parked_bikes, pedestrian, sitter
from det3d_core.sim.site import Site

BODY_VARIANTS, SCENERY_VARIANTS = 3000, 800
FURNITURE: dict[Maker, float] = {
    props.lamp: 3,
    props.sign: 4,
    props.bollard: 3,
    props.bins: 2,
    props.cabinet: 2,
    props.bench: 0.8,
    props.planter: 1.2,
    props.junk: 1.5,
    props.cone: 0.4,
    props.shelter: 0.3,
    parked_bikes: 1.5,
    plants.tree: 2,
    plants.bush: 1,
    plants.shrub: 1.5,
}
GREENERY: dict[Maker, float] = {
    plants.bush: 2.5,
    plants.shrub: 3.5,
    plants.tree: 2.5,
    plants.forked_tree: 1,
    plants.weeds: 2,
    props.heap: 0.3,
}
FLEETS: dict[Maker, float] = {compact_car: 4.2, car: 2, full_size_car: 3.8}
_STORES: dict[Maker, float] = {
    props.junk: 5,
    props.container: 3,
    props.heap: 1.5,
    props.bins: 1,
    props.barrier: 1,
    props.cone: 1,
    props.shelter: 0.5,
}
_BOUNDARIES = (
    *(plants.hedge, plants.wild_hedge) * 2,
    *(structures.wall, structures.fence) * 2,
    structures.palings,
    structures.blank_wall,
)


def vehicle(rng: Generator, heavy: float, fleet: Maker = car) -> Asset:
    """Draw a vehicle, which is a truck or a bus with probability `heavy`."""
    if rng.random() < heavy:
        return pick(rng, truck if rng.random() < 0.7 else bus)
    return pick(rng, fleet, BODY_VARIANTS)


def gather(site: Site, rng: Generator, s: float, t: float) -> None:
    """Place one person or a group, who walk abreast or stand about."""
    heading = rng.choice([0, np.pi, rng.uniform(0, 2 * np.pi)])
    together = rng.random() < 0.6
    for index in range(rng.choice([1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 5])):
        beside = 0.7 * index * np.array([-np.sin(heading), np.cos(heading)])
        ds, dt = beside + rng.normal(0, 0.12, 2) if together else rng.normal(0, 0.8, 2)
        yaw = heading + rng.normal(0, 0.15 if together else 2)
        body = pick(rng, sitter) if rng.random() < 0.02 else pick(rng, pedestrian, BODY_VARIANTS)
        site.put(body, s + ds, t + dt, yaw)


def cordon(site: Site, rng: Generator, s: float, t: float) -> None:
    """Run a line of barriers, cones or posts, which turns now and then, with people beside it."""
    maker = choose(rng, {props.barrier: 6, props.cone: 2, props.bollard: 1.5})
    element, place, heading = pick(rng, maker), complex(s, t), 0.0
    pitch = element.size[0] + (0.1 if maker is props.barrier else rng.uniform(0.7, 2))
    for _ in range(rng.integers(2, 12)):
        step = pitch * np.exp(1j * heading)
        middle = place + step / 2
        site.put(element, middle.real, middle.imag, heading)
        if rng.random() < 0.12:
            gather(site, rng, middle.real, middle.imag + rng.choice([-0.8, 0.8]))
        place += step
        heading += rng.normal(0, 0.9 if rng.random() < 0.25 else 0.05)


@dataclass(frozen=True)
class Plot:
    """A stretch of one roadside. Within it, x runs along the road and y away from it."""

    site: Site
    rng: Generator
    start: float
    length: float
    side: int

    def houses(self) -> None:
        """A building on the pavement, or behind a garden with a drive."""
        u = self.rng.uniform
        setback = 0.1 if self.rng.random() < 0.35 else u(2, 10)
        self._building(setback, gap=0 if setback < 1 else u(0, 7))
        if setback > 1:
            for _ in range(self.rng.integers(3)):
                yaw = self.rng.choice([-1.57, 1.57, 0]) + self.rng.normal(0, 0.08)
                self._put(self._vehicle(0), u(0, self.length), u(1.5, max(setback - 1, 3)), yaw)
            self._boundary(0.3)
            self._scatter(GREENERY, u(0.02, 0.13), setback)
            self._scatter(FURNITURE, 0.025, setback)
            self._side_boundary(setback)

    def car_park(self) -> None:
        """Rows of bays, square or slanted."""
        rng, u = self.rng, self.rng.uniform
        slant = np.pi / 2 if rng.random() < 0.7 else u(0.7, 1.2)
        pitch, taken, y = u(2.3, 2.9) / np.sin(slant), u(0.3, 0.9), u(2.5, 4.5)
        for row in range(rng.integers(1, 4)):
            for x in np.arange(1.5, self.length - 1, pitch):
                if rng.random() < taken:
                    yaw = slant + np.pi * rng.integers(2) + rng.normal(0, 0.04)
                    self._put(self._vehicle(0.01), x + rng.normal(0, 0.1), y + u(-0.4, 0.4), yaw)
            y += u(10.5, 12.5) if row % 2 == 0 else 5.4
        self._people(0.004, y)
        self._scatter(FURNITURE, 0.006, y)
        if rng.random() < 0.4:
            self._boundary(0.2)
        self._backdrop(y - 4)

    def park(self) -> None:
        """Trees and shrubs."""
        self._people(0.003, 15)
        self._scatter(GREENERY, self.rng.uniform(0.015, 0.07), 22)
        self._scatter(GREENERY, self.rng.choice([0, 0.3]), 4)
        self._scatter(FURNITURE, 0.004, 15)
        if self.rng.random() < 0.4:
            self._boundary(0.3)

    def yard(self) -> None:
        """Lorries, containers and stores."""
        rng, u = self.rng, self.rng.uniform
        depth, grain = u(12, 30), rng.choice([0, np.pi / 2, u(0, np.pi)])
        for _ in range(rng.integers(1, 6)):
            yaw = grain + np.pi * rng.integers(2) + rng.normal(0, 0.15)
            self._put(self._vehicle(0.4), u(0, self.length), u(3, depth), yaw)
        self._people(0.004, depth)
        self._scatter(_STORES, u(0.008, 0.03), depth)
        if rng.random() < 0.5:
            self._boundary(0.2)
        self._backdrop(depth)

    def works(self) -> None:
        """A building site, with workers among crooked lines of barriers and cones."""
        rng, u, terrain = self.rng, self.rng.uniform, self.site.terrain
        for y in (u(terrain.kerb - terrain.frontage + 0.3, 0.5), u(1, 4), u(2, 10)):
            t = self.side * (terrain.frontage + y)
            cordon(self.site, rng, self.start + u(0, self.length / 2), t)
        self._scatter(_STORES, 0.04, 6)
        self.yard()

    def square(self) -> None:
        """An open space with people and furniture."""
        rng, depth = self.rng, self.rng.uniform(6, 22)
        self._people(rng.uniform(0.006, 0.025), depth)
        for _ in range(rng.integers(3)):
            x, y, yaw = rng.uniform((0, 0, 0), (self.length, depth, 2 * np.pi))
            self._put(pick(rng, cyclist, BODY_VARIANTS), x, y, yaw)
        self._scatter(FURNITURE, rng.uniform(0.015, 0.06), depth)
        self._backdrop(depth)

    def side_street(self) -> None:
        """A junction with queueing and turning traffic."""
        rng, u = self.rng, self.rng.uniform
        for lane, yaw in ((-4.5, 1.57), (-1.6, -1.57), (1.6, 1.57), (4.5, -1.57)):
            y = u(-1, 12)
            while y < 40:
                asset = pick(rng, cyclist) if rng.random() < 0.1 else self._vehicle(0.06)
                turn = rng.normal(0, 0.5 if y < 4 else 0.04)
                self._put(asset, self.length / 2 + lane, y, yaw + turn)
                y += 5.5 + rng.exponential(12)
        self._people(0.02, 3)

    def field(self) -> None:
        """Open country, at times with a wood or a crash barrier."""
        rng = self.rng
        if rng.random() < 0.4:
            verge = self.site.terrain.kerb - self.site.terrain.frontage
            self._put(structures.guard_rail(rng, self.length), self.length / 2, verge + 0.9)
        elif rng.random() < 0.4:
            self._boundary(1.5)
        self._scatter(GREENERY, rng.choice([0.003, 0.02, 0.06]), 25)
        self._scatter(GREENERY, rng.choice([0, 0, 0.35]), 4)

    def _vehicle(self, heavy: float) -> Asset:
        return vehicle(self.rng, heavy, self.site.fleet)

    def _put(self, asset: Asset, x: float, y: float, yaw: float = 0.0) -> None:
        t = self.side * (self.site.terrain.frontage + y)
        self.site.put(asset, self.start + x, t, yaw + np.pi * (self.side < 0))

    def _scatter(self, kinds: dict[Maker, float], density: float, depth: float) -> None:
        """Strew `density` things a square metre over the first `depth` metres."""
        rng = self.rng
        for _ in range(rng.poisson(density * self.length * depth)):
            yaw = rng.choice([0, np.pi / 2, rng.uniform(0, 2 * np.pi)])
            x, y = rng.uniform((0, 0), (self.length, depth))
            self._put(pick(rng, choose(rng, kinds), SCENERY_VARIANTS), x, y, yaw)

    def _people(self, density: float, depth: float) -> None:
        for _ in range(self.rng.poisson(density * self.length * depth)):
            x, y = self.rng.uniform((0, 0), (self.length, depth))
            gather(
                self.site, self.rng, self.start + x, self.side * (self.site.terrain.frontage + y)
            )

    def _boundary(self, y: float) -> None:
        """Run a hedge, wall or fence along the plot, with gaps for gates."""
        rng = self.rng
        build, seed = _BOUNDARIES[rng.integers(len(_BOUNDARIES))], int(rng.integers(2**32))
        x = 0.0
        while x < self.length - 1.5:
            span = min(rng.uniform(2, 12), self.length - x)
            piece = build(np.random.default_rng(seed), span)
            self._put(piece, x + span / 2, y + piece.size[1] / 2)
            x += span + (rng.uniform(1, 4) if rng.random() < 0.5 else 0)

    def _side_boundary(self, depth: float) -> None:
        if self.rng.random() < 0.6:
            build = _BOUNDARIES[self.rng.integers(len(_BOUNDARIES))]
            self._put(build(self.rng, depth), 0, depth / 2, np.pi / 2)

    def _building(self, y: float, gap: float) -> None:
        block = structures.building(self.rng, max(self.length - gap, 4), self.rng.uniform(7, 14))
        self._put(block, self.length / 2, y + block.size[1] / 2)

    def _backdrop(self, y: float) -> None:
        if self.rng.random() < 0.6:
            self._building(y + 2, gap=self.rng.uniform(0, 6))
        else:
            self._boundary(y + 2)
