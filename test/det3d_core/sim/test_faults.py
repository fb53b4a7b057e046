import numpy as np
import pytest

from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import Transform
from det3d_core.sim import faults
from det3d_core.sim.drive import SimConfig, SimulatedDrives
from det3d_core.sim.mesh import box
from det3d_core.sim.sensors import Lidar
from det3d_core.sim.surfaces import POINT_CLASSES, surface
from det3d_core.sim.tracer import NO_OWNER, Tracer

pytest.importorskip("embreex")

LIDAR = Lidar(np.linspace(-2, 2, 20), 1500, noise=0.002, miscalibration=0, divergence=0, dropout=0)
CAR = Boxes([(0, 10, 0, 4, 2, 2, 0)], ["car"], velocities=[(10, 0, 0)], track_ids=[0])


def shot(seed):
    """The sensor stands in a hall with walls 20 m away, and a car passes it."""
    hall = box((0, 0, -20), (40, 40, 40), surface("structure", 0.5, (1, 1, 1)))
    car = box((0, 10, -1), (4, 2, 2), surface("vehicle", 0.5, (1, 1, 1)))
    tracer = Tracer([hall, car], [NO_OWNER, 0])
    return faults.Shot([tracer], CAR, LIDAR, Transform(), np.random.default_rng(seed))


def off_the_walls(scan):
    xyz = scan.cloud.xyz[scan.labels == POINT_CLASSES.index("structure")]
    return np.abs(np.abs(xyz[:, :2]).max(axis=1) - 20)


def test_without_a_fault_the_walls_are_sharp():
    assert off_the_walls(shot(0).scan()).max() < 0.02


def test_noise_blurs_them_by_centimetres():
    assert 0.02 < off_the_walls(faults.noisy(shot(0))).mean() < 0.1


def test_a_misaligned_rig_leaves_one_half_sharp():
    errors = np.array([off_the_walls(faults.misaligned(shot(seed))).max() for seed in range(6)])
    assert 0.1 < errors.max() < 0.5
    assert (off_the_walls(faults.misaligned(shot(errors.argmax()))) < 0.01).mean() > 0.49


def test_motion_skews_a_scan_unless_the_driver_undoes_it():
    errors = np.array([off_the_walls(faults.skewed(shot(seed))).max() for seed in range(8)])
    assert errors.min() < 0.02
    assert 0.1 < errors.max() < 0.45


def test_in_accumulated_sweeps_only_what_moves_leaves_a_trail():
    scan = faults.accumulated(shot(0))
    x = scan.cloud.xyz[scan.owners == 0, 0]
    assert len(scan.cloud) >= 2 * len(shot(0).scan().cloud) - 10
    assert x.min() < -2.4
    assert x.max() < 2.1
    assert off_the_walls(scan).max() < 0.15


@pytest.mark.parametrize("fault", [faults.rainy, faults.dusty])
def test_what_hangs_in_the_air_is_no_object(fault):
    scan = fault(shot(1))
    in_the_air = np.linalg.norm(scan.cloud.xyz, axis=1) < 8
    assert in_the_air.sum() > 20
    assert set(scan.owners[in_the_air]) == {NO_OWNER}
    assert set(scan.labels[in_the_air]) == {POINT_CLASSES.index("ground")}


def test_the_setting_spoils_the_clouds_and_leaves_the_boxes():
    config = SimConfig(sensor="spin16", drive_length=1)
    clean, faulty = (SimulatedDrives(1, config.updated({"faults": n}))[0] for n in (0, 1))
    assert not np.array_equal(clean.cloud.xyz, faulty.cloud.xyz)
    assert len(faulty.point_labels) == len(faulty.cloud)
    _, i, j = np.intersect1d(clean.boxes.track_ids, faulty.boxes.track_ids, return_indices=True)
    assert len(i) > 5
    np.testing.assert_array_equal(clean.boxes.geometry[i], faulty.boxes.geometry[j])
