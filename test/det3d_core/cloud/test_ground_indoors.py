import numpy as np
import pytest

from det3d_core.cloud.ground import estimate_ground


def room(floor, ceiling):
    """What a sensor that looks upwards sees: all the ceiling, walls, and a corner of the floor."""
    u = np.random.default_rng(0).uniform
    walls = [u((-9, y, floor), (9, y, ceiling), (1500, 3)) for y in (-7, 7)]
    overhead = u((-9, -7, ceiling), (9, 7, ceiling), (12_000, 3))
    return np.vstack([*walls, overhead, u((5, -7, floor), (9, 0, floor), (400, 3))])


@pytest.mark.parametrize("floor", [-0.6, 0.0])
def test_the_ceiling_is_not_the_ground(floor):
    points = np.vstack([room(floor, floor + 2.6), [np.nan] * 3, [np.inf, -np.inf, 0]])
    ground = estimate_ground(points)
    assert ground.found
    assert (ground.sensor_height, ground.tilt) == pytest.approx((-floor, 0), abs=0.06)


def test_ground_over_the_origin_is_still_ground():
    u = np.random.default_rng(0).uniform
    field, hut = u((-20, -20, 1.5), (20, 20, 1.5), (9000, 3)), u((5, 5, 1.5), (8, 8, 4), (500, 3))
    assert estimate_ground(np.vstack([field, hut])).sensor_height == pytest.approx(-1.5, abs=0.03)
