"""Rules that say how well a cluster fits each class.

A score is a product of factors from 0 to 1, one for each thing that must hold. Sizes are in
metres. `gap` is the distance between beams at the cluster: its true top may be that much higher.
"""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.detectors.geometric.completion import Vehicles
from det3d_core.detectors.geometric.shapes import Shapes


def car(shapes: Shapes, vehicles: Vehicles, gap: FloatArray) -> FloatArray:
    """Cars and vans: opaque below the windows, with a cabin that is smaller than the body."""
    return _product(
        _ramp(shapes.top + gap, 0.9, 1.45),
        _ramp(shapes.top, 2.7, 1.9),
        _ramp(shapes.bottom - gap, 1.0, 0.4),
        _ramp(vehicles.seen_length, 6.5, 5.0),
        _ramp(vehicles.seen_width, 2.8, 2.0),
        _ramp(shapes.length, 0.7, 1.5),
        _ramp(vehicles.seen_width, 0.2, 1.0, least=0.3),
        _ramp(vehicles.porosity, 0.45, 0.05),
        _ramp(vehicles.crowding, 0.5, 0.05, least=0.1),
        _ramp(vehicles.visibility, 0.1, 0.6, least=0.2),
        _ramp(shapes.setback, 0.0, 0.25, least=0.4),
        _support(shapes, 12),
    )


def truck(shapes: Shapes, vehicles: Vehicles, gap: FloatArray) -> FloatArray:
    """Trucks and buses: tall, with flat faces, of which the end must be seen."""
    return _product(
        _ramp(shapes.top, 2.1, 2.6),
        _ramp(shapes.top, 4.4, 3.9),
        _ramp(shapes.bottom - gap, 1.0, 0.5),
        _ramp(vehicles.seen_length, 19.0, 13.0),
        _ramp(vehicles.seen_width, 1.4, 2.0),
        _ramp(vehicles.seen_width, 3.3, 2.8),
        _ramp(shapes.roughness, 0.35, 0.15),
        _ramp(vehicles.porosity, 0.3, 0.1),
        _ramp(vehicles.crowding, 0.25, 0.03),
        _support(shapes, 60),
    )


def pedestrian(shapes: Shapes, crowding: FloatArray, gap: FloatArray) -> FloatArray:
    """People: broader than a pole, with nothing over their heads."""
    return _product(
        _ramp(shapes.top + gap, 1.2, 1.6),
        _ramp(shapes.top, 2.15, 1.9),
        _ramp(shapes.bottom - gap, 0.9, 0.4),
        _ramp(shapes.length, 1.3, 0.9),
        _ramp(shapes.breadth, 0.15, 0.35),
        _ramp(crowding, 0.4, 0.05),
        _support(shapes, 12),
    )


def cyclist(shapes: Shapes, crowding: FloatArray, gap: FloatArray) -> FloatArray:
    """Riders: a person's height over the middle of something long and narrow."""
    return _product(
        _ramp(shapes.top + gap, 1.45, 1.7),
        _ramp(shapes.top, 2.15, 1.95),
        _ramp(shapes.bottom - gap, 0.8, 0.4),
        _ramp(shapes.length, 1.0, 1.4),
        _ramp(shapes.length, 2.4, 2.0),
        _ramp(shapes.width, 0.2, 0.35),
        _ramp(shapes.width, 1.1, 0.8),
        _ramp(shapes.taper, 0.7, 0.45),
        _ramp(crowding, 0.3, 0.05),
        _support(shapes, 20),
    )


def unknown(shapes: Shapes, crowding: FloatArray, gap: FloatArray) -> FloatArray:
    """Anything else of an object's size that stands free on the ground."""
    return 0.45 * _product(
        _ramp(shapes.top, 0.35, 0.6),
        _ramp(shapes.top, 3.0, 2.0, least=0.1),
        _ramp(shapes.bottom - gap, 0.9, 0.4),
        _ramp(shapes.length, 5.0, 2.5, least=0.1),
        _ramp(crowding, 0.2, 0.0, least=0.1),
        _ramp(shapes.distance, 40.0, 15.0, least=0.2),
        _support(shapes, 25),
    )


def _ramp(values: FloatArray, bad: float, good: float, least: float = 0.0) -> FloatArray:
    """Go from `least` at `bad` to 1 at `good`, and stay level beyond both."""
    share = (values - bad) / (good - bad)
    return np.asarray(np.minimum(np.maximum(least + (1 - least) * share, least), 1.0))


def _support(shapes: Shapes, half: int) -> FloatArray:
    """More points make any verdict surer; `half` points make it half sure."""
    return shapes.points / (shapes.points + half)


def _product(*factors: FloatArray) -> FloatArray:
    return np.asarray(np.prod(factors, axis=0))
