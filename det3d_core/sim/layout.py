"""Lays out a whole scene: the road, its traffic, the pavements and the plots beside them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from numpy.random import Generator

from det3d_core.arrays import FloatArray
from det3d_core.sim import plants, props, structures
from det3d_core.sim.asset import Asset, choose, pick
from det3d_core.sim.indoors import lay_out_rooms
from det3d_core.sim.people import cyclist, walker
from det3d_core.sim.plots import (
    BODY_VARIANTS,
    FLEETS,
    FURNITURE,
    GREENERY,
    Plot,
    cordon,
    gather,
    vehicle,
)
from det3d_core.sim.site import START, Scene, Site
from det3d_core.sim.terrain import Terrain
from det3d_core.sim.wilds import lay_out_trail

SceneKind = Literal["mixed", "street", "car_park", "yard", "country", "trail", "indoor"]

_PLOTS = (
    Plot.houses,
    Plot.car_park,
    Plot.park,
    Plot.yard,
    Plot.works,
    Plot.square,
    Plot.side_street,
    Plot.field,
)
_PLOT_WEIGHTS = {
    "street": (10, 1.5, 2.5, 0.5, 1.3, 1.7, 2, 0),
    "car_park": (1, 8, 1.5, 0.5, 0.2, 1, 0.5, 0),
    "yard": (1, 1, 1, 5, 3, 0.5, 1, 1),
    "country": (1, 0.2, 2, 0.3, 0.2, 0, 0.4, 8),
}
_MIX = (0.6, 0.1, 0.14, 0.16)
_HILLY = 2.5
_PARKING_WIDTH, _CYCLE_WIDTH = 2.1, 1.0


def lay_out(rng: Generator, kind: SceneKind, length: float, speed: float | None) -> Scene:
    """Build a scene along `length` metres of road.

    Args:
        speed: Of the sensor's lane in m/s. It has a gap for the sensor at `s` = `START`. None
            makes a still scene, in which things also stand where they would be in the way.
    """
    if kind == "indoor":
        return lay_out_rooms(rng, length, moving=speed is not None)
    if kind == "trail":
        return lay_out_trail(rng, length, moving=speed is not None)
    name = str(rng.choice(list(_PLOT_WEIGHTS), p=_MIX)) if kind == "mixed" else kind
    rural = name == "country"
    lanes, lane_width = rng.choice([1, 1, 2]), rng.uniform(2.7, 3.6)
    parking = not rural and rng.random() < 0.8
    edge = lanes * lane_width + (_CYCLE_WIDTH if speed is not None else rng.uniform(-0.7, 1))
    relief = _HILLY if speed is None and rng.random() < 0.2 else 1.0
    terrain = Terrain(rng, length, edge + _PARKING_WIDTH * parking, rural, relief)
    site = Site(terrain, choose(rng, FLEETS))
    if speed is None:
        _obstructions(site, rng)
    for side in (-1, 1):
        _traffic(site, rng, side, (np.arange(lanes) + 0.5) * lane_width, edge, speed)
    for side in (-1, 1):
        if parking:
            _parked_cars(site, rng, side)
        _pavement(site, rng, side, moving=speed is not None)
        _plots(site, rng, side, np.array(_PLOT_WEIGHTS[name]))
    return Scene(site, -lane_width / 2)


def _obstructions(site: Site, rng: Generator) -> None:
    """Put scenery on the road, so that not everything that stands there is traffic."""
    u, length, kerb = rng.uniform, site.terrain.length, site.terrain.kerb
    for _ in range(rng.poisson(1.5)):
        cordon(site, rng, u(0, length), u(-kerb, kerb))
    for _ in range(rng.poisson(5)):
        site.put(pick(rng, choose(rng, FURNITURE)), u(0, length), u(-kerb, kerb), u(0, 2 * np.pi))
    if kerb > 6 and rng.random() < 0.4:
        divider = (structures.guard_rail, structures.fence, plants.hedge)[rng.integers(3)]
        for s in np.arange(5, length, 12):
            piece = (
                divider(rng, u(6, 12)) if rng.random() < 0.6 else pick(rng, choose(rng, GREENERY))
            )
            site.put(piece, s, 0)


def _traffic(
    site: Site, rng: Generator, side: int, lanes: FloatArray, edge: float, speed: float | None
) -> None:
    """Fill one direction. All in a lane share a speed, so that nothing ever collides."""
    u, heavy = rng.uniform, rng.uniform(0.02, 0.18)
    for index, t in enumerate(side * lanes):
        is_ours = side < 0 and index == 0
        pace = speed if is_ours or speed is None else u(5, 13)
        gap = rng.choice([5, 20, 50]) if speed is None else u(15, 35)
        for s, asset in _queue(site, rng, lambda: vehicle(rng, heavy, site.fleet), gap):
            if not (is_ours and pace is not None and abs(s - START) < 7 + asset.size[0] / 2):
                _send(site, rng, asset, s, t, pace)
    pace = None if speed is None else u(3, 6)
    for s, asset in _queue(site, rng, lambda: pick(rng, cyclist, BODY_VARIANTS), u(20, 70)):
        _send(site, rng, asset, s, side * (edge - _CYCLE_WIDTH / 2), pace)
    if speed is not None:
        site.reserve(side * edge / 2, edge - 0.2)
        return
    for s in u(0, site.terrain.length, rng.poisson(1.5)):
        gather(site, rng, s, side * u(0, edge))
        turning = pick(rng, cyclist) if rng.random() < 0.4 else vehicle(rng, heavy, site.fleet)
        site.put(turning, u(0, site.terrain.length), side * u(0, edge), u(0, 2 * np.pi))


def _queue(
    site: Site, rng: Generator, draw: Callable[[], Asset], gap: float
) -> Iterator[tuple[float, Asset]]:
    """Yield assets and their `s`, one behind the other with gaps of about `gap` metres."""
    s = rng.uniform(0, gap)
    while s < site.terrain.length - 18:
        asset = draw()
        yield s + asset.size[0] / 2, asset
        s += asset.size[0] + 0.5 + rng.exponential(gap)


def _send(site: Site, rng: Generator, asset: Asset, s: float, t: float, pace: float | None) -> None:
    """Place something that follows the road and keeps to the right."""
    yaw, direction = (0.0, 1) if t < 0 else (np.pi, -1)
    if pace is None:
        site.put(asset, s, t + rng.normal(0, 0.25), yaw + rng.normal(0, 0.04))
    else:
        site.put(asset, s, t, yaw, direction * pace)


def _parked_cars(site: Site, rng: Generator, side: int) -> None:
    t = side * (site.terrain.kerb - 1.0 + (rng.uniform(0, 1.2) if rng.random() < 0.25 else 0))
    for s, asset in _queue(
        site, rng, lambda: vehicle(rng, 0.025, site.fleet), rng.choice([1.0, 3, 8, 25])
    ):
        yaw = np.pi * ((side > 0) ^ (rng.random() < 0.15)) + rng.normal(0, 0.03)
        site.put(asset, s, t + rng.normal(0, 0.12), yaw)


def _pavement(site: Site, rng: Generator, side: int, moving: bool) -> None:
    terrain, u = site.terrain, rng.uniform
    length, bustle = terrain.length, 0.15 if terrain.rural else 1.0
    if moving:
        path, pace = side * (terrain.frontage - 0.55), u(1.1, 1.6)
        for s, asset in _queue(site, rng, lambda: pick(rng, walker), 14 / bustle):
            _send(site, rng, asset, s, path, pace)
        site.reserve(path, 0.8)
    for maker, spacing in ((props.lamp, u(20, 40)), (plants.tree, u(6, 18))):
        if rng.random() < 0.55:
            for s in np.arange(u(0, spacing), length, spacing):
                site.put(pick(rng, maker), s, side * (terrain.kerb + 0.7), np.pi * (side > 0))
    for s in u(0, length, rng.poisson(bustle * length * u(0.01, 0.06))):
        gather(site, rng, s, side * u(terrain.kerb + 0.3, terrain.frontage))
    for s in u(0, length, rng.poisson(length * u(0.08, 0.35) * bustle**0.5)):
        yaw = np.pi / 2 * rng.integers(4) + rng.normal(0, 0.1)
        t = side * u(terrain.kerb + 0.3, terrain.frontage)
        site.put(pick(rng, choose(rng, FURNITURE)), s, t, yaw)


def _plots(site: Site, rng: Generator, side: int, weights: FloatArray) -> None:
    s = 0.0
    while s < site.terrain.length:
        plot = Plot(site, rng, s, rng.uniform(11, 30), side)
        _PLOTS[rng.choice(len(_PLOTS), p=weights / weights.sum())](plot)
        s += plot.length
