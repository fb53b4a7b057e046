"""From image messages to a frame: decoding, calibration and TF, the same live and from a bag."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from det3d_core.datasets.sample import CameraView
from det3d_core.errors import InputError
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformBuffer, TransformError
from det3d_core.io.detections import Detections
from det3d_core.io.messages.camera_topics import is_rectified
from det3d_core.io.messages.factory import stamp_of
from det3d_core.io.messages.image import decode_camera, decode_image
from det3d_core.rig.depth_topic import DepthTopic
from det3d_core.rig.detection_topic import DetectionTopic, DetectionTopicConfig

logger = logging.getLogger(__name__)

_BODY_FRAMES = ("base_link", "base_footprint")
_MOST_DEPTH_WARNINGS = 3
_OPTICAL_UP = np.array([0.0, -1, 0])


class RigConfig(DetectionTopicConfig):
    """How the images of several cameras become one frame, and where its results go."""

    sync_window: float = Field(
        default=0.06, ge=0, le=10, description="Largest gap between a frame's stamps, in seconds."
    )
    max_wait: float = Field(
        default=0.2, gt=0, le=10, description="Seconds for which a frame waits for a camera."
    )
    target_frame: str | None = Field(
        default=None, description="The results' frame. Unset: base_link, or the first camera's."
    )
    fixed_frame: str | None = Field(
        default=None, description="The frame that does not move, such as odom. Unset: found in TF."
    )


@dataclass(eq=False)
class Feed:
    """One camera's topics. Whoever reads them keeps `info` at the newest CameraInfo.

    Attributes:
        detections: The topic of 2D boxes that is read in place of the images, if one is.
        depth: Its depth images, if they are read.
    """

    name: str
    images: str
    info_topic: str
    info: Any = None
    detections: DetectionTopic | None = None
    depth: DepthTopic | None = None

    @property
    def source(self) -> str:
        """The topic that gives its views."""
        return self.detections.name if self.detections else self.images

    def view(self, message: Any, optical_from_frame: Transform, stamp_ns: int) -> CameraView:
        """Decode a message of `source`."""
        calibrate = partial(self.camera, optical_from_frame)
        if self.detections:
            return self.detections.view(message, self.info, calibrate, stamp_ns)
        pixels = decode_image(message)
        return CameraView(calibrate((pixels.shape[1], pixels.shape[0])), pixels, stamp_ns)

    def frame_id(self, image: Any = None) -> str:
        """Return the camera's optical frame, or raise if it has no calibration yet."""
        if self.info is None:
            raise InputError(
                f"{self.source} has no calibration: no CameraInfo has come on {self.info_topic}. "
                "Calibrate the camera, and publish or record that topic."
            )
        return str(self.info.header.frame_id or (image.header.frame_id if image else ""))

    def camera(self, optical_from_frame: Transform, size: tuple[int, int]) -> Camera:
        """Return the calibration for images of this width and height."""
        try:
            rectified = is_rectified(self.images)
            return decode_camera(self.info, optical_from_frame, size, rectified=rectified)
        except InputError as error:
            raise InputError(f"{self.images}: {error}") from error


def transform_between(
    tf: TransformBuffer, target: tuple[str, int], source: tuple[str, int], fixed: str | None
) -> Transform:
    """Return `target_from_source` for two frames, each at its own stamp.

    The motion between the stamps is taken out if TF knows it.
    """
    if fixed is not None and target[1] != source[1]:
        try:
            return tf.lookup(fixed, *target).inverse() @ tf.lookup(fixed, *source)
        except TransformError:
            pass
    return tf.lookup(target[0], *source)


class CameraFrameBuilder:
    """Places cameras in the vehicle's frame, or where TF has none, around the first camera.

    Attributes:
        problems: Why each camera or depth topic that the latest frame lacks was left out.
    """

    def __init__(self, feeds: Sequence[Feed], tf: TransformBuffer, config: RigConfig) -> None:
        self._feeds, self._tf, self._fixed_frame = feeds, tf, config.fixed_frame or None
        self._target_frame, self._window = config.target_frame, config.sync_window
        self._cameras: dict[str, Camera] = {}
        self._frame_id, self._frame_from_level = "", Transform()
        self._lost_pose = False
        self._depth_warnings: Counter[str] = Counter()
        self.problems: dict[str, str] = {}

    def build(self, name: str, messages: Mapping[str, Any]) -> Frame:
        """Return the frame of these images, given by camera name. Unusable ones are left out."""
        stamp_ns = stamp_of(next(iter(messages.values())).header)
        frame_id, is_body = self._reference(messages)
        if frame_id != self._frame_id:
            self._frame_id, self._cameras = frame_id, {}
        fixed = self._fixed_frame or self._tf.fixed_frame(frame_id)
        pose = self._pose(fixed, frame_id, stamp_ns)
        self._frame_from_level = level = Transform() if is_body else _levelled(pose)
        views, problems = {}, {}

        def mount_at(optical: tuple[str, int]) -> Transform:
            return transform_between(self._tf, optical, (frame_id, stamp_ns), fixed) @ level

        for feed in (feed for feed in self._feeds if feed.name in messages):
            message = messages[feed.name]
            try:
                optical = feed.frame_id(message), stamp_of(message.header)
                view = views[feed.name] = feed.view(message, mount_at(optical), optical[1])
                self._cameras[feed.name] = view.camera
                if feed.depth:
                    depth = feed.depth.depth(view.camera, optical, self._window, mount_at)
                    views[feed.name] = replace(view, depth=depth)
            except InputError as error:
                if feed.depth and feed.name in views:
                    problems[feed.depth.name] = f"The depth on {feed.depth.name} is unused. {error}"
                else:
                    problems[feed.name] = str(error)
        self._report(problems, usable=bool(views))
        # A silent camera keeps its place, since models are aligned with the first.
        cameras = {f.name: self._cameras[f.name] for f in self._feeds if f.name in self._cameras}
        frame = Frame(name, stamp_ns=stamp_ns, frame_id=frame_id, views=views, rig=cameras)
        ground_z = self._ground_z(frame_id) if is_body else None
        return replace(frame, world_from_cloud=pose and pose @ level, ground_z=ground_z)

    def place(self, result: Detections) -> Detections:
        """Move the latest frame's result into the frame that it names, or the target frame."""
        result = result.transformed(self._frame_from_level, result.frame_id)
        return result.in_frame(self._tf, self._target_frame, result.stamp_ns or None)

    def _reference(self, messages: Mapping[str, Any]) -> tuple[str, bool]:
        """Return the frame to work in, and whether it is the vehicle's, with z up."""
        feed = next((feed for feed in self._feeds if feed.info is not None), self._feeds[0])
        optical = feed.frame_id(messages.get(feed.name))
        for body in _BODY_FRAMES:
            for frame in (frame for frame in self._tf.frames() if frame.endswith(body)):
                # Robots that share a TF tree put their own name before each frame's.
                if _same_vehicle(frame, optical) and self._connects(frame, optical):
                    return frame, True
        return optical, False

    def _ground_z(self, body: str) -> float | None:
        """Return where TF has `base_footprint`, which lies on the ground."""
        footprint = body.replace(*_BODY_FRAMES)
        if not self._connects(body, footprint):
            return None
        return float(self._tf.lookup(body, footprint, None).translation[2])

    def _connects(self, frame: str, other: str) -> bool:
        try:
            self._tf.lookup(frame, other, None)
        except TransformError:
            return False
        return True

    def _pose(self, fixed: str | None, frame_id: str, stamp_ns: int) -> Transform | None:
        try:
            return self._tf.lookup(fixed, frame_id, stamp_ns) if fixed else None
        except TransformError as error:
            if not self._lost_pose:
                logger.warning("A frame has no pose. %s", error)
            self._lost_pose = True
            return None

    def _report(self, problems: dict[str, str], usable: bool) -> None:
        fresh = {name: problem for name, problem in problems.items() if name not in self.problems}
        self.problems = problems
        if not usable:
            raise InputError(next(iter(problems.values())))
        for name, problem in fresh.items():
            if any(feed.name == name for feed in self._feeds):
                logger.warning("%s", f"A camera is left out. {problem}")
            # Depth that drops every other image would fill the log.
            elif self._depth_warnings[name] < _MOST_DEPTH_WARNINGS:
                self._depth_warnings[name] += 1
                logger.warning("%s", problem)


def _same_vehicle(body: str, optical: str) -> bool:
    prefix, _, _ = body.rpartition("/")
    return optical.lstrip("/").startswith(prefix)


def _levelled(world_from_optical: Transform | None) -> Transform:
    """Return `optical_from_level`: x along the view and z up, by gravity where that is known."""
    up = _OPTICAL_UP if world_from_optical is None else world_from_optical.rotation[2]
    left = np.cross(up, (0, 0, 1) if abs(up[2]) < 0.95 else _OPTICAL_UP)
    left /= np.linalg.norm(left)
    return Transform(np.column_stack([np.cross(left, up), left, up]))
