"""What a triangle is made of: its point class, and how it treats a laser pulse and daylight."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from det3d_core.arrays import FloatArray

POINT_CLASSES = ("ground", "vehicle", "person", "vegetation", "structure", "pole")

# The columns of a surface.
KIND, REFLECTANCE, PASSING, DEPTH = range(4)
COLOR = slice(4, 7)


def surface(
    kind: str, reflectance: float, color: ArrayLike, passing: float = 0.0, depth: float = 0.0
) -> FloatArray:
    """Return a (7,) surface.

    Args:
        kind: One of `POINT_CLASSES`.
        reflectance: The share of a pulse that a head-on hit sends back.
        color: RGB from 0 to 1.
        passing: The share of pulses that go through, as with glass, leaves and wire.
        depth: How far behind the triangle a pulse turns back on average, in metres.
    """
    head = [POINT_CLASSES.index(kind), reflectance, passing, depth]
    return np.concatenate([head, np.asarray(color)]).astype(np.float32)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number whose order of magnitude is uniform."""
    return float(low * (high / low) ** rng.random())


def matte(rng: Generator, kind: str = "structure", passing: float = 0.0) -> FloatArray:
    """Masonry, wood, plastic or weathered metal."""
    color = rng.uniform(0.3, 0.8) * (1 + rng.uniform(-0.05, 0.25) * np.array([1, 0.1, -0.8]))
    return surface(kind, log_uniform(rng, 0.08, 0.7), color, passing)


def paint(rng: Generator) -> FloatArray:
    """Car paint. The darkest is a black mirror, of which a LiDAR sees next to nothing."""
    if rng.random() < 0.3:
        return surface("vehicle", log_uniform(rng, 0.0015, 0.03), rng.uniform(0.03, 0.14, 3))
    color = rng.uniform(0.1, 0.8, 3) if rng.random() < 0.4 else np.full(3, rng.uniform(0.4, 0.95))
    return surface("vehicle", log_uniform(rng, 0.03, 0.6), color)


def glass(rng: Generator, kind: str = "vehicle") -> FloatArray:
    """Clear or tinted glass, which passes some pulses and mirrors most others away."""
    passing = rng.uniform(0.45, 0.95) if rng.random() < 0.75 else rng.uniform(0.0, 0.4)
    return surface(kind, log_uniform(rng, 0.0003, 0.03), (0.1, 0.16, 0.2), passing)


def cloth(rng: Generator) -> FloatArray:
    """Clothes, from black wool to a reflective vest."""
    return surface("person", log_uniform(rng, 0.025, 0.7), rng.uniform(0.05, 0.8, 3), depth=0.008)


def bark(rng: Generator) -> FloatArray:
    """Trunks and branches."""
    return surface("vegetation", rng.uniform(0.15, 0.4), (0.3, 0.23, 0.16), depth=0.01)


def foliage(rng: Generator, density: float) -> FloatArray:
    """Leaves, from a bare shrub at `density` 0 to a clipped hedge at 1."""
    color = rng.uniform((0.12, 0.3, 0.08), (0.35, 0.5, 0.2))
    depth = rng.uniform(0.6, 1.4) * (0.4 - 0.36 * density)
    return surface("vegetation", rng.uniform(0.15, 0.5), color, 0.7 * (1 - density), depth)


RUBBER = surface("vehicle", 0.035, (0.06, 0.06, 0.06))
TRIM = surface("vehicle", 0.07, (0.15, 0.15, 0.16))
REFLECTOR = surface("vehicle", 1.0, (0.9, 0.85, 0.7))
