"""Cars, vans and pickups: a curved shell with windows, on wheels, with seats inside.

A label's box is tight on the body. Mirrors, number plates and roof loads stick out of it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from det3d_core.arrays import FloatArray
from det3d_core.sim import surfaces
from det3d_core.sim.asset import Asset
from det3d_core.sim.mesh import Mesh, box, ellipsoid, join, loft, tube
from det3d_core.sim.surfaces import REFLECTANCE, REFLECTOR, RUBBER, TRIM

Span = tuple[float, float]


class Style(NamedTuple):
    """The ranges from which one body is drawn, in metres."""

    share: float
    length: Span
    height: Span
    boot: Span
    rear_window: Span
    windscreen: Span
    bonnet: Span
    panelled: float = 0.0
    label: str = "car"


STYLES = {
    "city": Style(8, (2.7, 3.6), (1.40, 1.58), (0, 0.03), (0.15, 0.45), (0.55, 0.8), (0.45, 0.75)),
    "hatch": Style(33, (3.45, 4.25), (1.38, 1.54), (0, 0.08), (0.3, 0.7), (0.7, 0.95), (0.7, 1.05)),
    "estate": Style(12, (4.05, 4.7), (1.40, 1.55), (0, 0.05), (0.3, 0.6), (0.7, 0.9), (0.95, 1.25)),
    "saloon": Style(14, (4.0, 4.95), (1.36, 1.5), (0.3, 0.7), (0.55, 0.9), (0.7, 0.9), (1.0, 1.3)),
    "coupe": Style(3, (3.9, 4.7), (1.22, 1.38), (0.2, 0.6), (0.6, 1.0), (0.65, 0.85), (1.1, 1.4)),
    "mpv": Style(
        11, (3.65, 4.55), (1.55, 1.8), (0, 0.03), (0.15, 0.4), (0.75, 1.1), (0.6, 0.9), 0.1
    ),
    "suv": Style(9, (4.0, 4.8), (1.6, 1.82), (0, 0.05), (0.2, 0.55), (0.6, 0.8), (0.95, 1.25)),
    "large_suv": Style(3, (4.9, 5.6), (1.75, 1.98), (0, 0.03), (0.2, 0.45), (0.6, 0.8), (1.1, 1.4)),
    "van": Style(
        6, (4.4, 5.3), (1.82, 2.15), (0, 0.01), (0.05, 0.2), (0.5, 0.85), (0.3, 0.9), 0.55
    ),
    "large_van": Style(
        2, (5.0, 7.0), (2.2, 2.8), (0, 0.01), (0.04, 0.1), (0.8, 1.1), (0.6, 0.9), 0.85
    ),
    "pickup": Style(2, (5.1, 6.1), (1.75, 2.0), (1.5, 1.9), (0.08, 0.2), (0.55, 0.7), (1.2, 1.45)),
}


class Fleet(NamedTuple):
    """The cars of one place and time.

    Attributes:
        factors: On the shares of some styles.
        growth: Metres added to the length, width and height of a body under 4.8 m.
        margin: Metres by which a label's box exceeds the body.
    """

    factors: dict[str, float]
    growth: tuple[float, float, float]
    margin: tuple[float, float, float]


_MIXED = Fleet({}, (0.05, 0.05, 0.01), (0, 0.07, 0.05))
_COMPACT = Fleet(
    {"suv": 0.6, "saloon": 0.7, "large_suv": 0.1, "pickup": 0.1},
    (-0.14, -0.01, 0),
    (-0.15, -0.02, 0.02),
)
# The public sets from America and Asia also draw their boxes looser than Europe's.
_FULL_SIZE = Fleet(
    {
        "city": 0.15,
        "hatch": 0.4,
        "estate": 0.5,
        "saloon": 2,
        "suv": 3,
        "large_suv": 1.5,
        "pickup": 2.5,
    },
    (0.1, 0.08, 0.02),
    (0.15, 0.17, 0.11),
)

# The shell's cross-sections run from tail to nose. These name the strips between them.
_REAR_WINDOW, _WINDSCREEN = [3, 4], [9, 10]
_BACK_SIDE_WINDOW, _FRONT_SIDE_WINDOWS = [6], [8, 9]
_LAMPS = [1, 13]
# These name the strips around a cross-section, which has six corners on each side.
_WINDOW_BAND, _TOP_BAND, _SILL_BAND, _FLOOR = [3, 7], [4, 5, 6], [0, 10], 11
_LAMP_BAND = [2, 8]


def car(rng: Generator) -> Asset:
    """Any light vehicle of the European and American fleets."""
    return _draw(rng, _MIXED)


def compact_car(rng: Generator) -> Asset:
    """A light vehicle where small, narrow ones prevail, as in Europe around 2010."""
    return _draw(rng, _COMPACT)


def full_size_car(rng: Generator) -> Asset:
    """A light vehicle where saloons, SUVs and pickups prevail, as in America."""
    return _draw(rng, _FULL_SIZE)


def large_car(rng: Generator) -> Asset:
    """One of the pickups, vans and SUVs that are commoner outside Europe."""
    name = rng.choice(["pickup", "van", "large_van", "large_van", "large_suv"])
    return _build(rng, STYLES[name], _MIXED)


def _draw(rng: Generator, fleet: Fleet) -> Asset:
    shares = np.array([style.share * fleet.factors.get(name, 1) for name, style in STYLES.items()])
    return _build(
        rng, list(STYLES.values())[rng.choice(len(STYLES), p=shares / shares.sum())], fleet
    )


def _build(rng: Generator, style: Style, fleet: Fleet) -> Asset:
    length, height = rng.uniform(*style.length), rng.uniform(*style.height)
    width = 1.6 + 0.12 * (length - 3.95) + 0.2 * (height - 1.5) + rng.normal(0, 0.035)
    width = min(width + 0.2 * max(length - 4.5, 0), rng.uniform(1.95, 2.06))
    size = np.array([length, width, height]) + np.multiply(fleet.growth, length < 4.8)
    length, width, height = size
    belt = min(0.62 * height, 0.35 + 0.39 * height) + rng.uniform(-0.04, 0.06)
    paint = surfaces.paint(rng)
    stations = _stations(rng, style, length)
    rings = _shell(rng, stations, size, belt)
    radius = 0.2 + 0.026 * length + rng.uniform(-0.015, 0.03)
    axles = (rng.uniform(0.15, 0.21) * length, rng.uniform(0.79, 0.83) * length)
    parts = [
        loft(rings, paint, _panels(rng, style, paint)),
        *(wheel for x in axles for wheel in wheels(rng, x, width, radius)),
        *_interior(rng, stations, width, belt),
        *_fittings(rng, stations, size, belt, paint),
    ]
    return Asset(join(parts).moved((-length / 2, 0, 0)), size + fleet.margin, style.label)


def wheels(rng: Generator, x: float, track: float, radius: float) -> list[Mesh]:
    """The two wheels of an axle, `track` metres across their outer faces."""
    hub = surfaces.surface("vehicle", surfaces.log_uniform(rng, 0.04, 0.5), (0.55, 0.55, 0.57))
    pair = []
    for side in (-1, 1):
        outer = side * track / 2
        inner = outer - side * 0.65 * radius
        pair.append(tube((x, inner, radius), (x, outer, radius), 1.04 * radius, RUBBER, sides=8))
        pair[-1].surfaces[-6:] = 0.5 * (hub + RUBBER)
    return pair


def _stations(rng: Generator, style: Style, length: float) -> FloatArray:
    """Return (16,) distances from the tail at which the shell has a cross-section."""
    tail = rng.uniform(0.09, 0.18)
    deck = tail + 0.02 + rng.uniform(*style.boot)
    roof_start = deck + rng.uniform(*style.rear_window)
    cowl = length - rng.uniform(*style.bonnet)
    roof_end = max(cowl - rng.uniform(*style.windscreen), roof_start + 0.7)
    pillar = max(roof_end - rng.uniform(0.45, 0.65), roof_start + 0.4)
    lip = length - min(0.32, 0.6 * (length - cowl))
    rear = [0, 0.05, tail, deck, (deck + roof_start) / 2, roof_start]
    cabin = [roof_start + rng.uniform(0.05, 0.25), pillar - 0.14, pillar, roof_end]
    front = [(roof_end + cowl) / 2, cowl, (cowl + lip) / 2, lip, (lip + 2 * length) / 3, length]
    return np.array(rear + cabin + front)


def _shell(rng: Generator, x: FloatArray, size: FloatArray, belt: float) -> FloatArray:
    """Return (16, 12, 3) cross-sections."""
    length, width, height = size
    u = rng.uniform
    deck, lip = belt + u(0.03, 0.16), belt * u(0.8, 0.97)
    rear_roof, front_roof = height - u(0.02, 0.11), height - u(0.03, 0.09)
    cowl, bumper = belt + u(0.04, 0.1), u(0.52, 0.68)
    rear = [bumper, bumper + u(0.03, 0.25), deck - 0.04, deck, (deck + rear_roof) / 2 + 0.03]
    roof = [rear_roof, (rear_roof + height) / 2, height, height, front_roof]
    front = [(front_roof + cowl) / 2 + 0.03, cowl, (cowl + lip) / 2 + 0.025, lip, lip - 0.1]
    top = np.array([*rear, *roof, *front, lip * u(0.62, 0.75)])
    floor = u(0.14, 0.2) + 0.2 * np.clip(height - 1.5, 0, 0.5)
    floor += u(0.1, 0.22) * np.exp(-x / 0.35) + u(0.03, 0.12) * np.exp((x - length) / 0.3)
    plan = 1 - u(0.02, 0.07) * (2 * x / length - 1) ** 2
    plan -= u(0.18, 0.4) * np.exp(-x / u(0.08, 0.18))
    plan -= u(0.3, 0.5) * np.exp((x - length) / u(0.12, 0.26))
    shoulder = np.minimum(belt + u(0, 0.1) * (0.6 - x / length), top - 0.07)
    cabin = np.clip((top - 0.07 - shoulder) / (height - 0.07 - belt), 0, 1)
    lean = u(0.17, 0.27) if height < 1.8 else u(0.07, 0.17)
    eaves = np.maximum(top - 0.1, shoulder + 0.01)
    corners = [
        (0.93, floor),
        (1.0, floor + 0.3 * (shoulder - floor)),
        (1.0, floor + 0.7 * (shoulder - floor)),
        (0.95, shoulder),
        (0.93 - lean * cabin, eaves),
        (0.68 - 0.6 * lean * cabin, top),
    ]
    left = np.stack([np.column_stack([x, y * plan * width / 2, z]) for y, z in corners], axis=1)
    # Screens and bumpers bulge: their outer corners trail their middles.
    left[9:12, 3:5, 0] -= u(0.05, 0.16)
    left[2:6, 3:5, 0] += u(0.0, 0.1)
    return np.concatenate([left, left[:, ::-1] * (1, -1, 1)], axis=1)


def _panels(rng: Generator, style: Style, paint: FloatArray) -> FloatArray:
    panels = np.tile(paint, (15, 12, 1))
    front = surfaces.glass(rng)
    back = front if rng.random() < 0.6 else surfaces.glass(rng)
    panels[np.ix_(_WINDSCREEN, _TOP_BAND)] = front
    panels[np.ix_(_FRONT_SIDE_WINDOWS, _WINDOW_BAND)] = front
    if rng.random() >= style.panelled:
        panels[np.ix_(_REAR_WINDOW, _TOP_BAND)] = back
        panels[np.ix_(_BACK_SIDE_WINDOW, _WINDOW_BAND)] = back
    if rng.random() < 0.5:
        panels[:, _SILL_BAND] = TRIM
    panels[:, _FLOOR] = TRIM
    panels[..., REFLECTANCE] *= rng.lognormal(0, 0.5, panels.shape[:2])
    panels[..., REFLECTANCE][np.ix_(_LAMPS, _LAMP_BAND)] = 0.6
    return panels


def _interior(rng: Generator, x: FloatArray, width: float, belt: float) -> list[Mesh]:
    fabric = surfaces.surface("vehicle", surfaces.log_uniform(rng, 0.03, 0.3), (0.2, 0.2, 0.2))
    middle, span = (x[3] + x[11]) / 2, x[11] - x[3]
    parts = [box((middle, 0, 0.35), (span, 0.8 * width, belt - rng.uniform(0.5, 0.7)), fabric)]
    for row in (x[8], max(x[8] - 0.85, x[5])):
        parts.append(box((row, 0, 0.5), (0.16, 0.74 * width, belt - 0.43), fabric))
        for side in (-0.21 * width, 0.21 * width):
            parts.append(box((row - 0.05, side, belt), (0.12, 0.23, rng.uniform(0.2, 0.3)), fabric))
    if rng.random() < 0.3:
        seat = (x[8] + 0.2, rng.choice([-0.21, 0.21]) * width, belt + 0.05)
        parts.append(ellipsoid(seat, (0.13, 0.19, 0.33), fabric, sides=5))
    return parts


def _fittings(
    rng: Generator, x: FloatArray, size: FloatArray, belt: float, paint: FloatArray
) -> list[Mesh]:
    length, width, height = size
    parts = [
        box((x[11] - 0.3, 0, belt), (0.09, 0.17, 0.12), paint).moved((0, y, 0))
        for y in (-width / 2 - 0.05, width / 2 + 0.05)
    ]
    parts.append(box((0.02, 0, rng.uniform(0.4, 0.6)), (0.05, 0.5, 0.12), REFLECTOR))
    parts.append(box((length - 0.02, 0, 0.35), (0.05, 0.5, 0.12), REFLECTOR))
    if rng.random() < 0.06:
        load = rng.uniform((0.15, 0.3, 0.08), (1.6, 0.9, 0.3))
        parts.append(box(((x[5] + x[9]) / 2, 0, height), load, TRIM))
    return parts
