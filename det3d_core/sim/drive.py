"""Simulated drives as a data set. The same settings always give the same frames."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field

from det3d_core.config import Config
from det3d_core.datasets.sample import CameraView, Dataset, Sample
from det3d_core.errors import ConfigError
from det3d_core.geometry.transform import Transform
from det3d_core.sim.asset import pick
from det3d_core.sim.cameras import camera_ring, render
from det3d_core.sim.cars import car
from det3d_core.sim.clutter import add_clutter
from det3d_core.sim.faults import Shot, faulty_scan
from det3d_core.sim.layout import SceneKind, lay_out
from det3d_core.sim.sensors import Lidar, SensorKind, make_lidar
from det3d_core.sim.site import START
from det3d_core.sim.surfaces import POINT_CLASSES
from det3d_core.sim.tracer import NO_OWNER, Tracer
from det3d_core.sim.world import World

SIMULATED = "simulated by det3d"
"""How the provenance of simulated data begins."""

_FIRST_STAMP_NS = 1_700_000_000 * 10**9
_LONGEST_DRIVE = 400.0
_STILL_SPAN = 50.0


class SimConfig(Config):
    """What to simulate."""

    seed: int = Field(default=0, ge=0, description="Another seed gives other scenes.")
    scene: SceneKind = Field(default="street", description="The kind of place.")
    clutter: float = Field(
        default=0.0, ge=0, le=10, description="More things like people and cars. 1 is plenty."
    )
    sensor: SensorKind = Field(
        default="spin64", description="The LiDAR. `random` and `robot` draw one."
    )
    height: float | None = Field(
        default=1.8,
        ge=0.3,
        le=3,
        description="Of the LiDAR above the road, in metres. Null draws one.",
    )
    pitch: float | None = Field(
        default=0.0,
        ge=-30,
        le=30,
        description="Downward tilt in degrees. Null draws a pitch and a roll.",
    )
    faults: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="Share of the frames with noise, a misaligned rig, skew, sweeps, rain or dust.",
    )
    drive_length: int = Field(default=200, ge=1, le=100_000, description="Frames in each scene.")
    rate: float = Field(default=10.0, ge=0.1, le=100, description="Frames a second.")
    speed: float = Field(
        default=8.0,
        ge=0,
        le=40,
        description="Of the LiDAR in m/s; less if a drive would pass 400 m.",
    )
    still: bool = Field(
        default=False,
        description="Freeze each scene, and draw a new place and LiDAR for every frame.",
    )
    cameras: int = Field(default=0, ge=0, le=12, description="How many cameras ring the LiDAR.")
    image_width: int = Field(default=640, ge=16, le=4096, description="Pixels.")
    image_height: int = Field(default=360, ge=16, le=4096, description="Pixels.")


class _Rig(NamedTuple):
    lidar: Lidar
    road_from_lidar: Transform


class _Drive(NamedTuple):
    number: int
    world: World
    lane: float
    rig: _Rig


class SimulatedDrives(Dataset):
    """Labelled frames that are made on demand. Reading in order is fastest.

    A frame has a box for every object that returned at least one point.
    """

    kind = "simulation"
    classes = ("car", "truck", "bus", "pedestrian", "cyclist")
    point_classes = POINT_CLASSES

    def __init__(self, frames: int, config: SimConfig | None = None) -> None:
        if frames < 1:
            raise ConfigError(f"Cannot simulate {frames} frames. Ask for at least one.")
        self.config = config or SimConfig()
        self.provenance = f"{SIMULATED} with {self.config}"
        self._frames = frames
        self._duration = self.config.drive_length / self.config.rate
        self._speed = min(self.config.speed, _LONGEST_DRIVE / self._duration)
        size = (self.config.image_width, self.config.image_height)
        self._cameras = camera_ring(self.config.cameras, size)
        self._latest: _Drive | None = None

    def __len__(self) -> int:
        return self._frames

    @property
    def names(self) -> list[str]:
        return [f"{index:06d}" for index in range(self._frames)]

    def __getitem__(self, index: int) -> Sample:
        index = range(self._frames)[index]
        number, step = divmod(index, self.config.drive_length)
        drive, time = self._drive(number), step / self.config.rate
        rng = np.random.default_rng([self.config.seed, number, step + 1])
        if self.config.still:
            rig, road = self._rig(rng), _free_spot(drive, rng)
        else:
            rig, road = drive.rig, _road_pose(drive.world, START + self._speed * time, drive.lane)
        pose = road @ rig.road_from_lidar
        tracers, boxes = drive.world.at(time, pose.translation)
        carrier = _carrier(rng, road, rig) if self.config.still else []
        shot = Shot([*tracers, *carrier], boxes, rig.lidar, pose, rng)
        is_faulty = self.config.faults and rng.random() < self.config.faults
        cloud, labels, owners = faulty_scan(shot) if is_faulty else shot.scan()
        seen = boxes[np.isin(boxes.track_ids, owners[owners != NO_OWNER])]
        sample = Sample(
            name=f"{index:06d}",
            cloud=cloud,
            world_from_cloud=pose,
            boxes=seen.transformed(pose.inverse()),
            point_labels=labels,
            views={
                name: CameraView(camera, render(tracers, camera, pose))
                for name, camera in self._cameras.items()
            },
        )
        if self.config.still:
            return sample
        stamp_ns = _FIRST_STAMP_NS + round(index * 1e9 / self.config.rate)
        return replace(sample, stamp_ns=stamp_ns, sequence=f"drive_{number:04d}")

    def _drive(self, number: int) -> _Drive:
        if self._latest is None or self._latest.number != number:
            rng, still = np.random.default_rng([self.config.seed, number, 0]), self.config.still
            length = 2 * START + (0 if still else self._speed * self._duration)
            site, lane = lay_out(rng, self.config.scene, length, None if still else self._speed)
            if self.config.clutter:
                add_clutter(site, rng, self.config.clutter)
            self._latest = _Drive(number, World(site, rng), lane, self._rig(rng))
        return self._latest

    def _rig(self, rng: Generator) -> _Rig:
        height, roll = self.config.height, 0.0
        if height is None and self.config.sensor == "robot":
            height = rng.uniform(0.3, 1.6)
        elif height is None:
            height = rng.uniform(1.6, 2.1) if rng.random() < 0.68 else rng.uniform(0.3, 3)
        pitch = self.config.pitch
        if pitch is None:
            roll, pitch = rng.normal(0, 0.7 if rng.random() < 0.8 else 4, 2)
        mount = Transform.from_euler(np.radians(roll), np.radians(pitch), 0, (0, 0, height))
        return _Rig(make_lidar(rng, self.config.sensor), mount)


def _road_pose(world: World, s: float, t: float, turn: float = 0.0) -> Transform:
    """Return the pose of a vehicle that stands on the ground at road coordinates `s` and `t`."""
    terrain = world.site.terrain
    yaw = float(terrain.heading(s)) + turn
    east, north = terrain.slope(s, t)
    ahead, left = east * np.cos(yaw) + north * np.sin(yaw), north * np.cos(yaw) - east * np.sin(yaw)
    position = (*terrain.position(s, t), float(terrain.height(s, t)))
    return Transform.from_euler(np.arctan(left), -np.arctan(ahead), yaw, position)


def _free_spot(drive: _Drive, rng: Generator) -> Transform:
    """Draw a pose with room for a LiDAR: on the road, and now and then off it."""
    site = drive.world.site
    for attempt in itertools.count():
        room = max(1 - attempt / 200, 0.1)
        s = START + rng.uniform(-_STILL_SPAN, _STILL_SPAN) / 2
        t = rng.uniform(-1, 1) * (site.terrain.kerb if rng.random() < 0.9 else 25)
        if site.is_free(s, t, 5 * room, 2.2 * room) and abs(site.terrain.slope(s, t)).max() < 0.15:
            break
    return _road_pose(drive.world, s, t, np.pi * rng.integers(2) + rng.normal(0, 0.15))


def _carrier(rng: Generator, road: Transform, rig: _Rig) -> list[Tracer]:
    """At times, put a car under the LiDAR: many real scans show their own vehicle."""
    body = pick(rng, car)
    clearance = rig.road_from_lidar.translation[2] - body.size[2]
    if rng.random() < 0.7 or not 0.15 < clearance < 0.8:
        return []
    mesh = body.mesh.moved((rng.uniform(-0.3, 0.6), 0, 0))
    return [Tracer([replace(mesh, vertices=road.apply(mesh.vertices))], [NO_OWNER])]
