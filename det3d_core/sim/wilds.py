"""A trail through rough land: meadow, scrub and wood, with the odd walker and vehicle."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from det3d_core.sim import decoys, plants, props
from det3d_core.sim.asset import Maker, choose, pick
from det3d_core.sim.people import cyclist
from det3d_core.sim.plots import BODY_VARIANTS, gather, vehicle
from det3d_core.sim.site import Scene, Site
from det3d_core.sim.surfaces import log_uniform
from det3d_core.sim.terrain import Terrain

_GROWTH: dict[Maker, float] = {
    plants.tree: 3,
    plants.forked_tree: 1,
    plants.bush: 2,
    plants.shrub: 2,
    plants.weeds: 4,
    decoys.thicket: 4,
    decoys.sapling: 2,
    decoys.mound: 3,
    decoys.timber: 1,
    decoys.post: 0.6,
    decoys.low_sign: 0.3,
    props.heap: 1,
}
_PATCH, _DEPTH = 25.0, 45.0


def lay_out_trail(rng: Generator, length: float, moving: bool) -> Scene:
    """Build `length` metres of trail. It is kept clear for a `moving` sensor."""
    u = rng.uniform
    site = Site(Terrain(rng, length, kerb=u(1.3, 2.5), rural=True, relief=2.5))
    if moving:
        site.reserve(0, 2.4)
    for s in u(0, length, rng.poisson(0.05 * length)):
        gather(site, rng, s, rng.laplace(0, 5))
    for s in u(0, length, rng.poisson(0.05 * length)):
        asset = pick(rng, cyclist, BODY_VARIANTS) if rng.random() < 0.25 else vehicle(rng, 0.15)
        site.put(asset, s, rng.laplace(0, 9), u(0, 2 * np.pi))
    for start in np.arange(0, length, _PATCH):
        for side in (-1, 1):
            kinds = {maker: weight * rng.exponential() for maker, weight in _GROWTH.items()}
            for _ in range(rng.poisson(log_uniform(rng, 0.003, 0.06) * _PATCH * _DEPTH)):
                t = side * (site.terrain.kerb + 0.5 + _DEPTH * rng.random() ** 1.5)
                site.put(pick(rng, choose(rng, kinds)), start + u(0, _PATCH), t, u(0, 2 * np.pi))
    return Scene(site, 0.0)
