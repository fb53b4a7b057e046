"""A piece of terrain with everything that stands or moves on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.sim.asset import Asset, Maker
from det3d_core.sim.cars import car
from det3d_core.sim.mesh import Mesh
from det3d_core.sim.terrain import Terrain

START = 90.0
"""The `s` at which a drive begins."""

_STRIDE = 1.45


@dataclass(frozen=True, eq=False)
class Placement:
    """An asset at road coordinates `s` and `t` at time 0, turned by `yaw` from the road.

    It travels along the road at `speed` m/s, and re-enters at one end when it leaves at the other.
    """

    asset: Asset
    s: float
    t: float
    yaw: float
    speed: float = 0.0

    def at(self, terrain: Terrain, time: float) -> tuple[Mesh, FloatArray, FloatArray]:
        """Return its mesh, its (7,) box and its (3,) velocity in the world, `time` seconds on."""
        asset, s = self.asset, self.s
        mesh, velocity = asset.mesh, np.zeros(3)
        if self.speed:
            s = (s + self.speed * time) % terrain.length
            ahead = np.array([s, s + 1e-3 * self.speed])
            path = np.column_stack([terrain.position(ahead, self.t), terrain.height(ahead, self.t)])
            velocity = (path[1] - path[0]) / 1e-3
            mesh = asset.gait(abs(self.speed) * time / _STRIDE) if asset.gait else mesh
        base = np.array([*terrain.position(s, self.t), terrain.height(s, self.t)])
        yaw = self.yaw + float(terrain.heading(s))
        mesh = mesh.moved(base, yaw)
        if asset.size[0] > 2:
            mesh.vertices[:, 2] += (mesh.vertices[:, :2] - base[:2]) @ terrain.slope(s, self.t)
        return mesh, np.array([*base[:2], base[2] + asset.size[2] / 2, *asset.size, yaw]), velocity


class Site:
    """Collects placements, and refuses those that would collide.

    Scenery may overlap other scenery, as bushes do fences. Nothing overlaps a labelled object.

    Attributes:
        fleet: Makes the cars of this place.
    """

    def __init__(self, terrain: Terrain, fleet: Maker = car) -> None:
        self.terrain, self.fleet = terrain, fleet
        self.placements: list[Placement] = []
        # A row is x, y, half length, half width, yaw, and whether it is labelled.
        self._footprints = np.empty((0, 6))

    def put(self, asset: Asset, s: float, t: float, yaw: float = 0, speed: float = 0) -> None:
        """Place an asset if there is room."""
        length, width = asset.size[:2]
        # People stand closer together than their boxes, which leave room for swinging limbs.
        shrink = 0.7 if asset.label == "pedestrian" else 1.0
        footprint = self._footprint(s, t, shrink * length, shrink * width, yaw, bool(asset.label))
        if not self._collides(footprint):
            self._footprints = np.vstack([self._footprints, footprint])
            self.placements.append(Placement(asset, s, t, yaw, speed))

    def hang(self, asset: Asset, s: float, t: float) -> None:
        """Place something overhead, which is in nothing's way."""
        self.placements.append(Placement(asset, s, t, 0.0))

    def is_free(self, s: float, t: float, length: float, width: float) -> bool:
        """Tell whether nothing stands on a rectangle that lies along the road."""
        return not self._collides(self._footprint(s, t, length, width, 0, labelled=True))

    def reserve(self, t: float, width: float) -> None:
        """Keep a strip along the whole road free of whatever is placed from now on."""
        stations = np.arange(0, self.terrain.length, 10)
        strip = [self._footprint(s, t, 10.2, width, 0, labelled=True) for s in stations]
        self._footprints = np.vstack([self._footprints, *strip])

    def _footprint(
        self, s: float, t: float, length: float, width: float, yaw: float, labelled: bool
    ) -> FloatArray:
        heading = yaw + self.terrain.heading(s)
        return np.array([*self.terrain.position(s, t), length / 2, width / 2, heading, labelled])

    def _collides(self, footprint: FloatArray) -> bool:
        """Look for a separating axis between one rectangle and each of the others."""
        x, y, a, b, yaw, labelled = footprint
        others = self._footprints
        near = np.hypot(others[:, 0] - x, others[:, 1] - y) < others[:, 2] + others[:, 3] + a + b
        others = others[near if labelled else near & (others[:, 5] > 0)]
        if not len(others):
            return False
        offset = others[:, 0] - x + 1j * (others[:, 1] - y)
        ours, theirs = offset * np.exp(-1j * yaw), offset * np.exp(-1j * others[:, 4])
        cos, sin = np.abs(np.cos(others[:, 4] - yaw)), np.abs(np.sin(others[:, 4] - yaw))
        c, d = others[:, 2], others[:, 3]
        return bool(
            np.any(
                (np.abs(ours.real) < a + c * cos + d * sin)
                & (np.abs(ours.imag) < b + c * sin + d * cos)
                & (np.abs(theirs.real) < c + a * cos + b * sin)
                & (np.abs(theirs.imag) < d + a * sin + b * cos)
            )
        )


class Scene(NamedTuple):
    """A site, and the `t` of the lane that the sensor drives in."""

    site: Site
    lane: float
