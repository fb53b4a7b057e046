"""Fills the gaps of a finished scene with what is hard to tell apart."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from det3d_core.sim import decoys, plants
from det3d_core.sim.asset import Maker, choose, pick
from det3d_core.sim.cars import large_car
from det3d_core.sim.heavy_vehicles import truck
from det3d_core.sim.people import cyclist, pedestrian
from det3d_core.sim.plots import BODY_VARIANTS, gather
from det3d_core.sim.site import Site

_DECOYS: dict[Maker, float] = {
    decoys.post: 3,
    decoys.stack: 3.5,
    decoys.low_sign: 2,
    decoys.sapling: 3,
    plants.shrub: 5,
    plants.forked_tree: 1.5,
    decoys.thicket: 2,
    decoys.island: 0.9,
    decoys.mound: 0.6,
    decoys.timber: 0.6,
    decoys.stairs: 0.5,
    decoys.shed: 0.6,
}
_LARGE_VEHICLES: dict[Maker, float] = {large_car: 1.5, truck: 1}
_DECOY_VARIANTS = 1500


def add_clutter(site: Site, rng: Generator, amount: float) -> None:
    """Add decoys and, so that doubt does not always mean scenery, people and large vehicles."""
    terrain, u = site.terrain, rng.uniform

    def places(per_metre: float, spread: float) -> list[tuple[float, float]]:
        count = rng.poisson(amount * per_metre * u(0.3, 1.7) * terrain.length)
        aside = terrain.kerb + rng.exponential(spread, count) - u(0, 2, count)
        return list(
            zip(u(0, terrain.length, count), aside * rng.choice([-1, 1], count), strict=True)
        )

    for s, t in places(0.04, 4):
        yaw = np.pi / 2 * rng.choice([0, 0, 1, 2, 2, 3]) + rng.normal(0, 0.1)
        site.put(pick(rng, choose(rng, _LARGE_VEHICLES)), s, t, yaw)
    for s, t in places(0.02, 1.5):
        site.put(
            pick(rng, cyclist, BODY_VARIANTS), s, t, np.pi * rng.integers(2) + rng.normal(0, 0.2)
        )
    for s, t in places(0.04, 4):
        gather(site, rng, s, t)
    for s, t in places(0.9, 8):
        site.put(pick(rng, choose(rng, _DECOYS), _DECOY_VARIANTS), s, t, u(0, 2 * np.pi))
    add_bystanders(site, rng, rng.poisson(amount * u(0.03, 0.25) * terrain.length))


def add_bystanders(site: Site, rng: Generator, count: int) -> None:
    """Try `count` times to stand someone right beside a wall, a pole, a car or the like."""
    hosts = [item for item in site.placements if not item.speed]
    # A long wall has room for more people than a post, and people keep near the road.
    chances = np.array([item.asset.size[:2].sum() * np.exp(-abs(item.t) / 10) for item in hosts])
    for index in rng.choice(len(hosts), count, p=chances / chances.sum()) if hosts else ():
        host = hosts[index]
        half = host.asset.size[:2] / 2
        offset = rng.uniform(-1, 1, 2) * half
        axis = int(rng.random() < half[0] / half.sum())
        offset[axis] = rng.choice([-1, 1]) * (half[axis] + 0.27 + rng.exponential(0.2))
        place = complex(host.s, host.t) + complex(*offset) * np.exp(1j * host.yaw)
        yaw = host.yaw + np.pi / 2 * rng.integers(4) + rng.normal(0, 0.3)
        site.put(pick(rng, pedestrian, BODY_VARIANTS), place.real, place.imag, yaw)
