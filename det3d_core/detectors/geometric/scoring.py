"""Rules that say how well a cluster fits each class.

A score is a product of factors from 0 to 1, one for each thing that must hold. Sizes are in
metres.
"""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.detectors.geometric.completion import Vehicles
from det3d_core.detectors.geometric.shapes import Shapes
from det3d_core.detectors.geometric.surroundings import Surroundings


def could_be_vehicle(shapes: Shapes, around: Surroundings) -> BoolArray:
    """Return which clusters are worth completing. The others would score about 0."""
    tall, grounded = shapes.top + around.gap / 2 > 0.75, shapes.bottom - around.gap < 0.95
    return np.asarray(tall & grounded & (shapes.length > 0.7) & (around.covered < 0.8))


def car(shapes: Shapes, around: Surroundings, vehicles: Vehicles) -> FloatArray:
    """Cars and vans: opaque below the windows, with a cabin that is smaller than the body."""
    # A sheer face suggests a wall, unless it is as narrow as a van's end, or a crisp block shows
    # both a car's length and its width.
    block = _ramp(shapes.length, 2.8, 3.5) * _ramp(shapes.width, 1.2, 1.55)
    block *= _ramp(shapes.roughness, 0.14, 0.06)
    sheer = np.where((shapes.length < 2.2) & (shapes.top > 1.3), 0.6, 0.3 + 0.55 * block)
    return _product(
        _ramp(shapes.top + around.gap / 2, 0.7, 1.35),
        _ramp(shapes.top, 2.8, 2.1),
        _ramp(shapes.bottom - around.gap, 1.0, 0.35),
        _ramp(shapes.length, 0.6, 1.5),
        _ramp(vehicles.seen_length, 6.5, 5.2),
        _ramp(vehicles.seen_width, 0.2, 1.2, least=0.3),
        _ramp(vehicles.seen_width, 2.8, 2.1),
        _ramp(shapes.setback, 0.0, 0.28, least=sheer),
        _ramp(shapes.taper * shapes.length, 4.8, 3.3, least=sheer),
        _ramp(shapes.roughness, 0.6, 0.25, least=0.2),
        _ramp(vehicles.porosity, 0.55, 0.1),
        _ramp(vehicles.visibility, 0.1, 0.55, least=0.2),
        _ramp(vehicles.crowding, 0.5, 0.05, least=0.1),
        _ramp(around.covered, 0.7, 0.1, least=0.2),
        _ramp(around.flanked, 0.8, 0.25, least=0.3),
        _support(shapes, 12),
    )


def truck(shapes: Shapes, around: Surroundings, vehicles: Vehicles) -> FloatArray:
    """Trucks and buses: tall and in plain view, with both a side and an end, unlike a wall."""
    return _product(
        _ramp(shapes.top, 2.1, 2.5),
        _ramp(shapes.top, 4.4, 3.9),
        _ramp(shapes.bottom - around.gap, 1.0, 0.5),
        _ramp(vehicles.seen_length, 0.3, 4.0, least=0.45),
        _ramp(vehicles.seen_length, 19.0, 13.0),
        _ramp(vehicles.seen_width, 1.0, 1.9),
        _ramp(vehicles.seen_width, 3.5, 2.9),
        _ramp(shapes.roughness, 0.45, 0.22),
        _ramp(vehicles.porosity, 0.35, 0.1),
        _ramp(vehicles.visibility, 0.2, 0.7),
        _ramp(vehicles.crowding, 0.25, 0.03),
        _ramp(around.covered, 0.7, 0.3),
        _ramp(around.flanked, 0.8, 0.4),
        _support(shapes, 50),
    )


def pedestrian(shapes: Shapes, around: Surroundings) -> FloatArray:
    """People: broader than a pole, narrower than a bush, and standing free."""
    return _product(
        _ramp(shapes.top + around.gap / 2, 1.15, 1.55),
        _ramp(shapes.length, 1.3, 0.85),
        _ramp(shapes.width, 0.9, 0.6),
        _ramp(shapes.breadth, 0.12, 0.32),
        _person(shapes, around),
        _support(shapes, 8),
    )


def cyclist(shapes: Shapes, around: Surroundings) -> FloatArray:
    """Riders: a person over the middle of something long and narrow."""
    return _product(
        _ramp(shapes.top + around.gap / 2, 1.35, 1.6),
        _ramp(shapes.length, 0.95, 1.3),
        _ramp(shapes.length, 2.4, 2.0),
        _ramp(shapes.width, 0.2, 0.35),
        _ramp(shapes.width, 1.1, 0.8),
        _ramp(shapes.taper, 0.7, 0.45),
        _person(shapes, around),
        _support(shapes, 20),
    )


def unknown(shapes: Shapes, around: Surroundings) -> FloatArray:
    """Anything else of an object's size that stands free on the ground nearby."""
    return 0.45 * _product(
        _ramp(shapes.top, 0.35, 0.6),
        _ramp(shapes.top, 3.0, 2.0, least=0.1),
        _ramp(shapes.bottom - around.gap, 0.9, 0.4),
        _ramp(shapes.length, 5.0, 2.5, least=0.1),
        _ramp(shapes.distance, 40.0, 15.0, least=0.2),
        _ramp(around.crowding, 0.2, 0.0, least=0.1),
        _ramp(around.covered, 0.8, 0.2, least=0.3),
        _ramp(around.flanked, 0.8, 0.2, least=0.3),
        _support(shapes, 15),
    )


def _person(shapes: Shapes, around: Surroundings) -> FloatArray:
    """A head over a torso, with free space around both."""
    # Sparse beams may miss the head or the torso, so their shape then says little.
    blur = _ramp(around.gap, 0.1, 0.45, least=0.1)
    return _product(
        _ramp(shapes.top, 2.1, 1.88),
        _ramp(shapes.bottom - around.gap, 1.0, 0.35),
        _ramp(shapes.torso, 0.15, 0.33, least=0.8 * blur),
        _ramp(shapes.torso, 1.2, 0.85),
        _ramp(shapes.head, 0.9, 0.4),
        _ramp(shapes.head / (shapes.torso + 0.01), 0.95, 0.65, least=blur),
        _ramp(shapes.distance, 65.0, 20.0, least=0.2),
        _ramp(around.crowding, 0.6, 0.05, least=0.1),
        _ramp(around.covered, 0.6, 0.1, least=0.1),
        _ramp(around.flanked, 0.7, 0.15, least=0.2),
    )


def _ramp(values: FloatArray, bad: float, good: float, least: float | FloatArray = 0.0) -> FloatArray:
    """Go from `least` at `bad` to 1 at `good`, and stay level beyond both."""
    share = (values - bad) / (good - bad)
    return np.asarray(np.minimum(np.maximum(least + (1 - least) * share, least), 1.0))


def _support(shapes: Shapes, half: int) -> FloatArray:
    """More points make any verdict surer; `half` points make it half sure."""
    return shapes.points / (shapes.points + half)


def _product(*factors: FloatArray) -> FloatArray:
    return np.asarray(np.prod(factors, axis=0))
