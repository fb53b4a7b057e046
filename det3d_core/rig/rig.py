"""From cloud messages to whole, placed scans: the same for every command and node."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.frame import REORDER_NS, AnyFrame, Frame
from det3d_core.geometry.frame_names import BODY_FRAMES, is_optical
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformBuffer, TransformError
from det3d_core.rig import deskew, scene_motion, up
from det3d_core.rig.accumulation import Accumulator
from det3d_core.rig.assembly import ScanAssembler
from det3d_core.rig.clock import Clock
from det3d_core.rig.ground_evidence import bounding_planes, sample_points
from det3d_core.rig.heading import forward_yaw
from det3d_core.rig.lidar_odometry import LidarOdometry
from det3d_core.rig.merging import Merger, on_clock_of
from det3d_core.rig.motion import MotionFinder
from det3d_core.rig.origin import OriginFinder
from det3d_core.rig.report import RigReport
from det3d_core.rig.scene_motion import StructureMap
from det3d_core.rig.settings import RigSettings, UpAxis
from det3d_core.rig.sharpness import SharpnessCheck
from det3d_core.rig.upright import axis_vector, upright_rotation
from det3d_core.rig.world import SteadyWorld

_POINTS_TO_FIND_UP = 12_000
_BLURRING = 0.1  # metres of motion during a scan


class Rig:
    """Works out a sensor's clock, scans, pose and up direction, and reports what it concluded.

    Give each message to `add`, and each scan that comes back to `build`. The two may run in
    different threads, and scans may be dropped between them.

    Attributes:
        tf: Filled by the caller.
        up_axis: An axis overrules the evidence. It may change between scans.
    """

    def __init__(
        self,
        settings: RigSettings | None = None,
        up_axis: UpAxis = "auto",
        tf: TransformBuffer | None = None,
    ) -> None:
        self.settings = settings = settings or RigSettings()
        self.tf = tf or TransformBuffer(history=10 + settings.accumulate)
        self.up_axis, self.report = up_axis, RigReport()
        self.deskewer = deskew.Deskewer(self.tf, settings.deskew, self.report)
        self._clock = Clock(self.tf, self.report, settings.clock)
        self._assembler = ScanAssembler(self.report)
        self._origin = OriginFinder(self.tf, settings.sensor_frame, self.report)
        self._motion = MotionFinder(self.tf, settings, self.report)
        self._odometry = LidarOdometry() if settings.lidar_odometry else None
        self._merger = Merger(self.tf, settings.merge_window)
        self._sharpness = SharpnessCheck(self.report)
        self._up = up.UpFinder(self.report)
        self._lead_frame: str | None = None
        self._time_ns: int = 0
        self.rewind()

    @property
    def messages_per_scan(self) -> int:
        """As learnt so far."""
        return self._assembler.messages_per_scan

    def warm_up(self) -> None:
        """Compile or load every kernel."""
        deskew.warm_up()
        scene_motion.warm_up()
        bounding_planes(np.random.default_rng(0).uniform((-9, -9, -1), (9, 9, -1), (200, 3)))

    def rewind(self) -> None:
        """Forget earlier messages, as the recording starts again. What was learnt stays."""
        self._clock.rewind()
        self._assembler.rewind()
        self._first_ns, self._scans = 0, 0
        self._restart()

    def add(self, message: Frame, arrival_ns: int) -> list[list[Frame]]:
        """Take a message with its time of arrival. Return the scans it completes, as messages."""
        time_ns = self._clock.time(message.frame_id, message.stamp_ns or 0, arrival_ns)
        timed = message if time_ns == message.stamp_ns else replace(message, clock_ns=time_ns)
        if not self.settings.assemble:
            self.report.conclude("scans", "one a message, as set.")
        scans = self._assembler.add(timed) if self.settings.assemble else [[timed]]
        return list(map(self._at_scan_rate, scans))

    def flush(self) -> list[list[Frame]]:
        """Return the last scan, if it is incomplete."""
        return list(map(self._at_scan_rate, self._assembler.flush()))

    def build(self, scan: Sequence[Frame], others: Sequence[Frame] = ()) -> Frame:
        """Return a scan as one frame, with the clouds of further LiDARs' topics merged in.

        The points stay in the leading sensor's frame, because detectors reason about what that
        sensor can see. Its first message's points come first, invalid ones included.
        """
        lead, *parts = self._lead_first(scan)
        if (lead.time_ns or 0) < self._time_ns - REORDER_NS:
            self._restart()
        self._time_ns = lead.time_ns or 0
        lead = replace(lead, cloud_from_sensor=self._origin.locate(lead))
        pose = self._locate(lead)
        timed = [on_clock_of(scan[0], other) for other in others]
        parts += self._merger.in_time(lead, timed)
        lead, *parts = (self.deskewer(part, self._merger.source) for part in (lead, *parts))
        frame = replace(lead, cloud=self._merged(lead, parts))
        frame = replace(frame, up=self._find_up(frame, pose))
        if heading := forward_yaw(frame.frame_id, self._body_from(frame), self.report):
            frame = replace(frame, forward_yaw=heading, heading_is_guessed=True)
        structure = partial(self._structure, frame)
        if not self._odometry and self._motion.check(frame.frame_id, self._time_ns, structure):
            pose = self._locate(lead)
        pose = pose and self._world.place(frame, pose, self._motion.source)
        return self.follow(replace(frame, world_from_cloud=pose))

    def follow(self, scan: AnyFrame) -> AnyFrame:
        """Apply LiDAR odometry and accumulation to the next scan, where they are set."""
        if self._odometry:
            self.report.conclude("motion", "from the scans, by LiDAR odometry.")
            pose = self._odometry.locate(scan.cloud)
            scan = replace(scan, world_from_cloud=pose and self._world.place(scan, pose, None))
        return self._accumulator.add(scan)

    def orient(self, file: AnyFrame) -> AnyFrame:
        """Return a frame that came with no TF, with its up direction."""
        return replace(file, up=self._find_up(file, None, is_loose=file.stamp_ns is None))

    def scan_from(self, scan: Frame, frame_id: str, stamp_ns: int | None) -> Transform:
        """Return the transform to the latest scan from a frame at a time on TF's clock."""
        return self._merger.scan_from(scan, frame_id, stamp_ns)

    def _restart(self) -> None:
        self._time_ns = 0
        self._motion.rewind()
        self._accumulator = Accumulator(self.settings.accumulate, self.report)
        self._world: SteadyWorld = SteadyWorld()
        if self._odometry:
            self._odometry.reset()

    def _at_scan_rate(self, scan: list[Frame]) -> list[Frame]:
        if not (rate := self.settings.scan_rate):
            return scan
        self._first_ns = self._first_ns or scan[0].time_ns or 1
        time_ns, self._scans = self._first_ns + round(self._scans * 1e9 / rate), self._scans + 1
        self.report.conclude("clock", f"{rate:g} scans a second, as set.")
        return [replace(message, clock_ns=time_ns) for message in scan]

    def _lead_first(self, scan: Sequence[Frame]) -> list[Frame]:
        """LiDARs that share a topic come in any order, and tracks need one frame throughout."""
        first = scan[0]
        self._lead_frame = first.frame_id if self._lead_frame is None else self._lead_frame
        if first.frame_id == self._lead_frame or self.messages_per_scan == 1:
            return list(scan)
        if lead := next((each for each in scan if each.frame_id == self._lead_frame), None):
            return [replace(lead, name=first.name), *(each for each in scan if each is not lead)]
        if self.tf.motion(self._lead_frame, first.frame_id) is None:
            self._lead_frame = first.frame_id
            return list(scan)
        return [replace(first, cloud=PointCloud.of(()), frame_id=self._lead_frame), *scan]

    def _locate(self, scan: Frame) -> Transform | None:
        if self._odometry:
            return None
        pose = self._motion.locate(scan.frame_id, scan.time_ns, scan.cloud_from_sensor is not None)
        self._merger.source = self._motion.source if pose else None
        return pose

    def _merged(self, lead: Frame, parts: list[Frame]) -> PointCloud:
        ground = self._up.ground
        is_one_sensor = parts and all(part.frame_id == lead.frame_id for part in parts)
        if not is_one_sensor or self.settings.deskew or ground is None:
            return self._merger.merged(lead, parts)
        all_at_once = [replace(part, clock_ns=lead.time_ns) for part in parts]
        motion = self._merger.scan_from(lead, lead.frame_id, parts[-1].time_ns)
        if self._sharpness.wants_evidence and np.linalg.norm(motion.translation) > _BLURRING:
            aligned, unaligned = (self._merger.merged(lead, way) for way in (parts, all_at_once))
            self._sharpness.weigh(aligned, unaligned, ground)
            return aligned if self._sharpness.aligning_helps() else unaligned
        return self._merger.merged(lead, parts if self._sharpness.aligning_helps() else all_at_once)

    def _find_up(
        self, frame: Frame, pose: Transform | None, is_loose: bool = False
    ) -> FloatArray | None:
        if self.up_axis != "auto":
            self.report.conclude("up", f"{self.up_axis}, as set.")
            return axis_vector(self.up_axis)
        claims = {} if pose is None else {up.WORLD: pose.rotation[2]}
        if (body := self._body_from(frame)) is not None:
            claims[up.BODY] = body.rotation[2]
        if is_optical(frame.frame_id):
            claims[up.NAME] = axis_vector("-y")
        xyz = frame.cloud.xyz
        if frame.cloud_from_sensor is not None:
            xyz = sample_points(xyz, _POINTS_TO_FIND_UP) - frame.cloud_from_sensor.translation
        found = self._up.find(frame.frame_id, xyz, claims, is_loose)
        # Left unset, the frame's name would decide after all.
        return axis_vector("+z") if found is None and up.NAME in claims else found

    def _body_from(self, frame: Frame) -> Transform | None:
        # Robots that share a TF tree put their own name before each frame's.
        prefix = "".join(frame.frame_id.lstrip("/").rpartition("/")[:2])
        for body in dict.fromkeys(start + name for start in (prefix, "") for name in BODY_FRAMES):
            if self.tf.motion(body, frame.frame_id) is not None:
                for time_ns in (frame.time_ns, None):
                    with suppress(TransformError):
                        return self.tf.lookup(body, frame.frame_id, time_ns)
        return None

    def _structure(self, frame: Frame) -> StructureMap:
        ground = self._up.ground
        normal = ground.up if frame.up is None and ground else frame.up
        level = None if normal is None else upright_rotation(normal)
        return StructureMap.of(frame.cloud.xyz, level or Transform())
