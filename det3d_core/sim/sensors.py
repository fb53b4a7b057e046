"""LiDAR models: where the beams point, and how faint and how exact a return can be."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.random import Generator

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.sim.surfaces import log_uniform

SensorKind = Literal[
    "random", "robot", "spin16", "spin32", "spin64", "spin128", "solid_state", "dome"
]


@dataclass(frozen=True, eq=False)
class Lidar:
    """A sensor. Angles are in degrees.

    Attributes:
        elevations: (B,) of the beams.
        columns: Firings of each beam in a scan.
        sweep: The horizontal field of view.
        rosette: Whether the beams draw petals over the field of view instead of lines.
        scattered: Whether pulses fall anywhere in the field of view instead of on lines.
        reach: Metres at which half the pulses return from a wall of 10 % reflectance.
        noise: The spread of a range, in metres.
        miscalibration: The spread between beams of their range errors, in metres.
        divergence: The spread of a pulse around its nominal direction.
        dropout: The share of pulses that are lost for no reason.
    """

    elevations: FloatArray
    columns: int
    sweep: float = 360.0
    rosette: bool = False
    scattered: bool = False
    reach: float = 90.0
    noise: float = 0.015
    miscalibration: float = 0.005
    divergence: float = 0.03
    dropout: float = 0.01

    def rays(self, rng: Generator) -> tuple[FloatArray, FloatArray, IntArray]:
        """Return (N,) float32 azimuths and elevations in radians, and (N,) beam numbers."""
        count = len(self.elevations)
        beams = np.repeat(np.arange(count), self.columns)
        progress = ((np.arange(self.columns) + rng.random((count, 1))) / self.columns).ravel()
        azimuths, elevations = (progress - 0.5) * self.sweep, self.elevations[beams]
        if self.rosette:
            turn = 2 * np.pi * (beams + progress) / count
            petal = np.sin(61.8 * turn + rng.uniform(0, 2 * np.pi))
            azimuths = petal * np.cos(5 * turn) * self.sweep / 2
            elevations = petal * np.sin(5 * turn) * np.ptp(self.elevations) / 2
        if self.scattered:
            elevations = rng.uniform(self.elevations.min(), self.elevations.max(), len(beams))
        return np.radians(azimuths, dtype="f4"), np.radians(elevations, dtype="f4"), beams


def _even(low: float, high: float, beams: int) -> FloatArray:
    return np.linspace(low, high, beams)


def _crowded(low: float, high: float, beams: int) -> FloatArray:
    """Beams that are densest near the horizon."""
    return 2.5 * np.sinh(_even(np.arcsinh(low / 2.5), np.arcsinh(high / 2.5), beams)) - 1


SENSORS = {
    "spin16": Lidar(_even(-15, 15, 16), 1800),
    "spin32": Lidar(_even(-30.67, 10.67, 32), 1085, reach=70),
    "spin64": Lidar(np.concatenate([_even(-24.3, -8.8, 32), _even(-8.3, 2, 32)]), 2000),
    "spin128": Lidar(_crowded(-24, 15, 128), 1800, reach=160),
    "solid_state": Lidar(_even(-12.5, 12.5, 100), 750, sweep=120, reach=150),
    "dome": Lidar(_even(-7, 52, 4), 5000, scattered=True, reach=40),
}
_VEHICLE_FAMILIES = (
    (0.08, SENSORS["spin16"]),
    (0.24, SENSORS["spin32"]),
    (0.31, SENSORS["spin64"]),
    (0.07, Lidar(_crowded(-24, 15, 64), 1800, reach=160)),
    (0.03, replace(SENSORS["spin128"], columns=1200)),
    (0.04, SENSORS["solid_state"]),
    (0.05, Lidar(_even(-16, 15, 32), 1800)),
    (0.05, Lidar(_crowded(-24, 15, 40), 1800, reach=140)),
    (0.06, Lidar(_even(-22.5, 22.5, 64), 1024, reach=60)),
    (0.03, Lidar(_even(-22.5, 22.5, 128), 1024, reach=60)),
    (0.04, Lidar(_even(-13, 13, 6), 6000, sweep=82, rosette=True, reach=120)),
)
_ROBOT_FAMILIES = (
    (0.3, SENSORS["spin16"]),
    (0.2, SENSORS["dome"]),
    (0.15, Lidar(_even(-16, 15, 32), 1800)),
    (0.1, Lidar(_even(-22.5, 22.5, 32), 1024, reach=60)),
    (0.15, Lidar(_even(-22.5, 22.5, 64), 1024, reach=60)),
    (0.1, Lidar(_even(-45, 45, 64), 1024, reach=35)),
)


def make_lidar(rng: Generator, kind: SensorKind) -> Lidar:
    """Return a named sensor, or draw one around the kinds that vehicles or robots carry."""
    if kind in SENSORS:
        return SENSORS[kind]
    families = _ROBOT_FAMILIES if kind == "robot" else _VEHICLE_FAMILIES
    base = families[rng.choice(len(families), p=[share for share, _ in families])][1]
    uneven = rng.normal(0, rng.uniform(0, 0.06), len(base.elevations))
    return replace(
        base,
        elevations=base.elevations * rng.uniform(0.9, 1.1) + rng.normal(0, 0.5) + uneven,
        columns=int(base.columns * rng.uniform(0.75, 1.1)),
        reach=base.reach * log_uniform(rng, 0.6, 1.4),
        noise=log_uniform(rng, 0.006, 0.03),
        miscalibration=rng.uniform(0, 0.03),
        divergence=rng.uniform(0.01, 0.09),
        dropout=log_uniform(rng, 0.005, 0.2),
    )
