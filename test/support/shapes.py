"""Random boxes, and their footprints in shapely as an independent reference."""

import numpy as np
import shapely
from shapely import affinity


def random_boxes(seed, count, spread=6.0):
    rng = np.random.default_rng(seed)
    centers = rng.uniform(-1, 1, (count, 3)) * (spread, spread, 1)
    return np.column_stack([centers, rng.uniform(0.3, 5, (count, 3)), rng.uniform(-7, 7, count)])


def footprint(box):
    x, y, _, length, width, _, yaw = box
    upright = shapely.box(-length / 2, -width / 2, length / 2, width / 2)
    return affinity.translate(affinity.rotate(upright, yaw, use_radians=True), x, y)


def shared_areas(a, b):
    first, second = (np.array([footprint(box) for box in boxes]) for boxes in (a, b))
    return shapely.area(shapely.intersection(first[:, None], second))
