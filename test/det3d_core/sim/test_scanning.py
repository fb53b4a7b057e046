from dataclasses import replace

import numpy as np
import pytest

from det3d_core.geometry.transform import Transform
from det3d_core.sim.cars import car
from det3d_core.sim.mesh import box
from det3d_core.sim.scanning import scan
from det3d_core.sim.sensors import Lidar
from det3d_core.sim.surfaces import surface
from det3d_core.sim.tracer import Tracer

pytest.importorskip("embreex")

LIDAR = Lidar(np.linspace(-2, 2, 20), 200, sweep=20, miscalibration=0, dropout=0)


def wall(x, reflectance=0.5, passing=0.0):
    return box(
        (x + 0.01, 0, -20), (0.02, 80, 40), surface("structure", reflectance, (1,) * 3, passing)
    )


def look_at(*meshes, lidar=LIDAR, pose=None):
    tracer = Tracer(meshes, range(len(meshes)))
    return scan([tracer], lidar, pose or Transform(), np.random.default_rng(0))


def test_a_wall_is_seen_at_its_distance_with_the_sensors_noise():
    x = look_at(wall(10)).cloud.xyz[:, 0]
    assert len(x) == 4000
    assert x.mean() == pytest.approx(10, abs=0.002)
    assert x.std() == pytest.approx(LIDAR.noise, rel=0.1)


def test_glass_passes_its_share_of_pulses():
    result = look_at(wall(5, passing=0.7), wall(10))
    assert (result.owners == 1).mean() == pytest.approx(0.7, abs=0.03)
    np.testing.assert_allclose(result.cloud.xyz[result.owners == 1, 0], 10, atol=0.1)


def test_dark_surfaces_fade_with_range_and_still_cast_shadows():
    near, far = (look_at(wall(x, reflectance=0.003), wall(60)) for x in (7, 45))
    assert len(near.cloud) > 3800
    assert len(far.cloud) < 100
    assert set(far.owners.tolist()) <= {0}


def test_dropout_loses_its_share():
    assert len(look_at(wall(10), lidar=replace(LIDAR, dropout=0.25)).cloud) == pytest.approx(
        3000, abs=100
    )


def test_cars_fill_their_boxes_and_can_be_seen_into():
    side_on = Transform.from_euler(yaw=np.pi / 2, translation=(0, -9, 1.3))
    lidar = Lidar(np.linspace(-9, 9, 50), 150, sweep=45, noise=0, miscalibration=0, reach=1000)
    seen_into = 0
    for seed in range(12):
        body = car(np.random.default_rng(seed))
        x, y, z = side_on.apply(look_at(body.mesh, lidar=lidar, pose=side_on).cloud.xyz).T
        length, width, height = body.size
        assert np.ptp(x) == pytest.approx(length, abs=0.25)
        assert np.percentile(y, 10) == pytest.approx(-width / 2, abs=0.06)
        seen_into += ((y > -0.2) & (z > 0.65 * height) & (z < 0.88 * height)).sum() > 3
    assert seen_into >= 8
