"""Random boxes, and their footprints in shapely as an independent reference."""

import numpy as np
import shapely
from shapely import affinity


def random_boxes(seed, count, spread=6.0):
    rng = np.random.default_rng(seed)
    centers = rng.uniform(-1, 1, (count, 3)) * (spread, spread, 1)
    return np.column_stack([centers, rng.uniform(0.3, 5, (count, 3)), rng.uniform(-7, 7, count)])


def wild_boxes(seed, count):
    """Return boxes of which some have degenerate, huge or non-finite values, and which do not."""
    rng, boxes = np.random.default_rng(seed), random_boxes(seed, count, spread=3)
    values = [0, -1, 1e-320, 1e-30, 1e19, -1e19, 1e200, -1.7e308, 1.7e308, np.inf, -np.inf, np.nan]
    wild = rng.random(boxes.shape) < rng.choice([0, 0.15, 0.7], (count, 1))
    boxes[wild] = rng.choice(values, wild.sum())
    return boxes, ~wild.any(axis=1)


def footprint(box):
    x, y, _, length, width, _, yaw = box
    upright = shapely.box(-length / 2, -width / 2, length / 2, width / 2)
    return affinity.translate(affinity.rotate(upright, yaw, use_radians=True), x, y)


def shared_areas(a, b):
    first, second = (np.array([footprint(box) for box in boxes]) for boxes in (a, b))
    return shapely.area(shapely.intersection(first[:, None], second))
