"""The ground: a curved road over rolling land, with kerbs, verges, ditches and banks.

A place is given in road coordinates: `s` metres along the centre line and `t` to its left.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from det3d_core.arrays import FloatArray
from det3d_core.sim import surfaces
from det3d_core.sim.mesh import Mesh

_REACH = 90.0
_STEP = 3.0


class Terrain:
    """Ground along a road of `length` metres.

    Attributes:
        kerb: The distance from the centre line to either edge of the road.
        frontage: That to the far edge of the pavement or verge, where the plots begin.
    """

    def __init__(
        self, rng: Generator, length: float, kerb: float, rural: bool, relief: float = 1.0
    ) -> None:
        """`relief` scales the hills, and under 1 the banks too. At 0 the ground is a floor."""
        u = rng.uniform
        self.length, self.kerb, self.rural = length, kerb, rural
        self._is_floor = not relief
        self.frontage = kerb + u(1.8, 5.0)
        self._curvature = rng.choice([-1, 1]) * surfaces.log_uniform(rng, 2e-4, 5e-3)
        hilliness = relief * surfaces.log_uniform(rng, 0.003, 0.035)
        wavelengths = np.array([u(150, 400), u(70, 150), u(30, 60)])
        bearings = rng.normal(0, 0.6, 3)
        self._waves = 2 * np.pi / wavelengths * np.stack([np.cos(bearings), np.sin(bearings)])
        self._heights = hilliness * wavelengths / (2 * np.pi) * (1, 0.6, 0.3)
        self._phases = u(0, 2 * np.pi, 3)
        right, left = self._cross_section(rng), self._cross_section(rng)
        self._profile = np.concatenate([right[:0:-1] * (-1, 1), left]) * (1, min(relief, 1))

    def height(self, s: ArrayLike, t: ArrayLike) -> FloatArray:
        """Return the ground's z."""
        s, t = np.asarray(s), np.asarray(t)
        phase = s[..., None] * self._waves[0] + t[..., None] * self._waves[1] + self._phases
        return np.asarray(np.sin(phase) @ self._heights + np.interp(t, *self._profile.T))

    def position(self, s: ArrayLike, t: ArrayLike) -> FloatArray:
        """Return (..., 2) world x and y."""
        angle, radius = self.heading(s), 1 / self._curvature - np.asarray(t)
        x, y = radius * np.sin(angle), 1 / self._curvature - radius * np.cos(angle)
        return np.stack([x, y], axis=-1)

    def heading(self, s: ArrayLike) -> FloatArray:
        """Return the road's direction in the world, in radians."""
        return np.asarray(self._curvature * np.asarray(s))

    def slope(self, s: float, t: float) -> FloatArray:
        """Return (2,) dz/dx and dz/dy, averaged over a vehicle's wheels."""
        z = self.height(s + np.array([1.3, -1.3, 0, 0]), t + np.array([0, 0, 0.8, -0.8]))
        along, across = (z[0] - z[1]) / 2.6, (z[2] - z[3]) / 1.6
        cos, sin = np.cos(self.heading(s)), np.sin(self.heading(s))
        return np.array([cos * along - sin * across, sin * along + cos * across])

    def mesh(self, rng: Generator) -> Mesh:
        """Triangulate the ground."""
        outer = self.frontage + np.geomspace(2, _REACH - self.frontage, 14)
        across = np.unique(np.concatenate([self._profile[:, 0], outer, -outer, [-0.07, 0.07]]))
        s, t = np.meshgrid(np.arange(0, self.length + _STEP, _STEP), across, indexing="ij")
        bumps = rng.uniform(0, 0.08 if self.rural else 0.025) * (np.abs(t) > self.frontage)
        z = self.height(s, t) + rng.normal(0, 1, s.shape) * (0.004 + bumps)
        index = np.arange(s.size).reshape(s.shape)
        a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
        faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
        zones = np.digitize(np.abs(t.ravel()[faces].mean(axis=1)), [0.07, self.kerb, self.frontage])
        zones[(zones == 0) & (s.ravel()[faces[:, 0]] % (3 * _STEP) > 0)] = 1
        vertices = np.column_stack([self.position(s, t).reshape(-1, 2), z.ravel()])
        return Mesh(vertices, faces, self._coverings(rng)[zones])

    def _cross_section(self, rng: Generator) -> FloatArray:
        """Return (K, 2) distances from the centre line and heights, for one side."""
        u = rng.uniform
        gutter = -u(0, 0.025) * self.kerb
        step = u(-0.05, 0.05) if self.rural else u(0.02, 0.18)
        edge = gutter + step
        ditch = -u(0, 0.8) if self.rural else 0.0
        bank = rng.normal(0, 1.5 if self.rural else 0.6) * (rng.random() < 0.45)
        crest = self.frontage + 1.5 + abs(bank) * u(1.5, 4)
        road = [(0, 0), (self.kerb, gutter), (self.kerb + 0.04, edge), (self.frontage, edge)]
        land = [(self.frontage + 1, edge + ditch), (crest, edge + bank)]
        return np.array([*road, *land, (_REACH, edge + bank + rng.normal(0, 1.2))])

    def _coverings(self, rng: Generator) -> FloatArray:
        """Return the surfaces of road marking, road, pavement and land."""
        asphalt = surfaces.surface("ground", surfaces.log_uniform(rng, 0.04, 0.3), (0.3,) * 3)
        paving = surfaces.surface("ground", rng.uniform(0.15, 0.35), (0.56, 0.54, 0.5))
        grass = surfaces.surface("ground", 0.4, (0.33, 0.45, 0.22), depth=rng.uniform(0.02, 0.2))
        marking = surfaces.surface("ground", 0.7, (0.9,) * 3)
        land = grass if self.rural or rng.random() < 0.4 else paving
        if self._is_floor:
            return np.stack([paving] * 4)
        return np.stack([marking, asphalt, grass if self.rural else paving, land])
