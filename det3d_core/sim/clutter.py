"""Fills the gaps of a finished scene with what is hard to tell apart."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from det3d_core.sim import decoys
from det3d_core.sim.asset import Maker, choose, pick
from det3d_core.sim.cars import large_car
from det3d_core.sim.heavy_vehicles import truck
from det3d_core.sim.plots import gather
from det3d_core.sim.site import Site

_DECOYS: dict[Maker, float] = {
    decoys.post: 4,
    decoys.low_sign: 2.5,
    decoys.sapling: 3,
    decoys.thicket: 2.5,
    decoys.island: 1.2,
    decoys.mound: 0.8,
    decoys.timber: 0.8,
}
_LARGE_VEHICLES: dict[Maker, float] = {large_car: 4, truck: 1}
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

    for s, t in places(0.12, 4):
        yaw = np.pi / 2 * rng.choice([0, 0, 1, 2, 2, 3]) + rng.normal(0, 0.1)
        site.put(pick(rng, choose(rng, _LARGE_VEHICLES)), s, t, yaw)
    for s, t in places(0.07, 4):
        gather(site, rng, s, t)
    for s, t in places(0.4, 6):
        site.put(pick(rng, choose(rng, _DECOYS), _DECOY_VARIANTS), s, t, u(0, 2 * np.pi))
