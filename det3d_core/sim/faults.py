"""Scans as imperfect robots make them: noisy, merged out of line, skewed, piled up or in rain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from det3d_core.arrays import FloatArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.sim.mesh import ellipsoid, roughened
from det3d_core.sim.scanning import Scan, scan, scan_phases
from det3d_core.sim.sensors import Lidar
from det3d_core.sim.surfaces import POINT_CLASSES, log_uniform, surface
from det3d_core.sim.tracer import NO_OWNER, Tracer

_PERIOD = 0.1  # seconds a scan
_MOST_PULSES = 160_000
_TOP_SPEEDS = {"pedestrian": 1.8, "cyclist": 6.0}
_VEHICLE_SPEED = 10.0


@dataclass(frozen=True)
class Shot:
    """What one scan is made of. `boxes` are in the world's frame, and own the tracers' meshes."""

    tracers: Sequence[Tracer]
    boxes: Boxes
    lidar: Lidar
    world_from_sensor: Transform
    rng: Generator

    def scan(self, sensor_from_other: Transform | None = None, share: float = 1.0) -> Scan:
        """Fire a `share` of the pulses from another pose. The points are in the sensor's frame."""
        other = sensor_from_other or Transform()
        lidar = replace(self.lidar, columns=max(int(share * self.lidar.columns), 1))
        return _moved(scan(self.tracers, lidar, self.world_from_sensor @ other, self.rng), other)


def faulty_scan(shot: Shot) -> Scan:
    """Scan with one fault, drawn at random. The labels stay where the objects truly are."""
    shares = np.array(list(_FAULTS.values()))
    return list(_FAULTS)[shot.rng.choice(len(shares), p=shares / shares.sum())](shot)


def noisy(shot: Shot) -> Scan:
    """Ranges scatter by 3 to 11 cm."""
    return replace(shot, lidar=replace(shot.lidar, noise=log_uniform(shot.rng, 0.03, 0.11))).scan()


def misaligned(shot: Shot) -> Scan:
    """Two LiDARs are merged, and the second one's calibration is up to 0.8 degrees off."""
    rng = shot.rng
    share, apart = rng.uniform(0.5, 0.7), rng.uniform(-1, 1, 3) * (0.4, 0.7, 0.1) * rng.integers(2)
    second = shot.scan(Transform.from_euler(0, rng.normal(0, 0.01), 0, apart), share)
    return _joined([shot.scan(share=share), _moved(second, _pose_error(rng, 0.8))])


def skewed(shot: Shot) -> Scan:
    """The sensor drives on during the scan. Half the time the driver makes up for that."""
    rng = shot.rng
    corrected = rng.random() < 0.5
    travel = np.array(
        [rng.choice([-1, 1]) * rng.uniform(2, 15 if corrected else 8) * _PERIOD, 0, 0]
    )
    made = scan(shot.tracers, shot.lidar, shot.world_from_sensor, rng, travel)
    if not corrected:
        return made
    xyz = made.cloud.xyz
    return _shifted(made, np.outer(scan_phases(np.arctan2(xyz[:, 1], xyz[:, 0])), travel))


def accumulated(shot: Shot) -> Scan:
    """Earlier sweeps are added by imperfect odometry, and whatever moves leaves a trail."""
    rng, count = shot.rng, int(shot.rng.integers(2, 6))
    share = min(_MOST_PULSES / (count * len(shot.lidar.elevations) * shot.lidar.columns), 1)
    period, speed = rng.choice([0.5, 1]) * _PERIOD, rng.uniform(0, 5)
    velocities = _velocities(shot.boxes, rng) @ shot.world_from_sensor.rotation
    sweeps = [shot.scan(share=share)]
    for lag in period * np.arange(1, count):
        earlier = Transform.from_euler(0, rng.normal(0, 0.004), 0, (-speed * lag, 0, 0))
        sweep = shot.scan(earlier, share)
        trails = -lag * velocities[sweep.owners]
        sweeps.append(_moved(_shifted(sweep, trails), _pose_error(rng, 0.25)))
    return _joined(sweeps)


def rainy(shot: Shot) -> Scan:
    """Pulses fade early, the wet road mirrors them away, and some return from drops nearby."""
    rng, lidar = shot.rng, shot.lidar
    wet = replace(lidar, reach=lidar.reach * rng.uniform(0.35, 0.8), noise=1.3 * lidar.noise)
    cloud, labels, owners = replace(shot, lidar=wet).scan()
    ranges, ground = np.linalg.norm(cloud.xyz, axis=1), POINT_CLASSES.index("ground")
    to_drops = 0.7 + rng.exponential(rng.uniform(1.5, 5), len(ranges))
    drops = (rng.random(len(ranges)) < log_uniform(rng, 0.001, 0.02)) & (to_drops < ranges)
    cloud.xyz[drops] *= (to_drops / ranges)[drops, None]
    kept = (labels != ground) | (rng.random(len(ranges)) < np.exp(-ranges / rng.uniform(8, 40)))
    labels[drops], owners[drops] = ground, NO_OWNER
    return Scan(cloud.select(kept), labels[kept], owners[kept])


def dusty(shot: Shot) -> Scan:
    """Plumes of dust, spray or exhaust hang in the air."""
    rng, plumes = shot.rng, []
    for _ in range(rng.integers(4, 16)):
        radii = log_uniform(rng, 0.3, 2.5) * rng.uniform((0.6, 0.6, 0.5), (1.6, 1.2, 1))
        haze = surface("ground", 0.03, (0.7, 0.65, 0.55), rng.uniform(0.6, 0.97), radii.mean() / 2)
        place = shot.world_from_sensor.apply(rng.normal((0, 0, -0.7), (12, 6, 0.4), (1, 3)))[0]
        plumes.append(roughened(ellipsoid(place, radii, haze), rng, 0.15 * radii.mean()))
    return replace(shot, tracers=[*shot.tracers, Tracer(plumes, [NO_OWNER] * len(plumes))]).scan()


_FAULTS: dict[Callable[[Shot], Scan], float] = {
    noisy: 3,
    misaligned: 3,
    skewed: 1.5,
    accumulated: 1,
    rainy: 0.8,
    dusty: 0.7,
}


def _pose_error(rng: Generator, degrees: float) -> Transform:
    """Draw a turn of up to `degrees` about any axis, with a shift of a few centimetres."""
    axis = rng.normal(0, (1, 1, 1.5))
    turn = np.radians(degrees * rng.uniform(0.2, 1)) * axis / np.linalg.norm(axis)
    return Transform.from_euler(turn[0], turn[1], turn[2], rng.normal(0, 0.03 * degrees, 3))


def _velocities(boxes: Boxes, rng: Generator) -> FloatArray:
    """Return (K, 3) by owner, with a last row of zeros for `NO_OWNER`. Some still things move."""
    tops = np.array([_TOP_SPEEDS.get(label, _VEHICLE_SPEED) for label in boxes.labels])
    speeds = tops * rng.random(len(boxes)) * (rng.random(len(boxes)) < 0.3)
    yaws = boxes.geometry[:, 6]
    drawn = speeds[:, None] * np.column_stack([np.cos(yaws), np.sin(yaws), 0 * yaws])
    velocities = np.zeros((boxes.track_ids.max(initial=0) + 2, 3))
    velocities[boxes.track_ids] = boxes.velocities if boxes.velocities.any() else drawn
    return velocities


def _moved(made: Scan, move: Transform) -> Scan:
    return made._replace(cloud=made.cloud.transformed(move))


def _shifted(made: Scan, shifts: FloatArray) -> Scan:
    return made._replace(
        cloud=PointCloud((made.cloud.xyz + shifts).astype(np.float32), made.cloud.fields)
    )


def _joined(scans: Sequence[Scan]) -> Scan:
    clouds, labels, owners = zip(*scans, strict=True)
    return Scan(PointCloud.concatenate(clouds), np.concatenate(labels), np.concatenate(owners))
