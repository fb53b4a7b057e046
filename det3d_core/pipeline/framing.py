"""Placing scans and results with TF, the same live and from a bag."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformBuffer, TransformError
from det3d_core.io.detections import Detections

logger = logging.getLogger(__name__)

_BODY_FRAMES = ("base_footprint", "base_link")


class FrameBuilder:
    """Merges the scans of several LiDARs into one frame, and gives it its pose.

    Args:
        tf: Filled by the caller.
        target_frame: Where `in_target_frame` puts results. None leaves them in the cloud's frame.
        fixed_frame: The frame that does not move. None finds it in the TF tree.
        merge_window: Scans further than this from the leading one, in seconds, are left out.
    """

    def __init__(
        self,
        tf: TransformBuffer,
        target_frame: str | None = None,
        fixed_frame: str | None = None,
        merge_window: float = 0.1,
    ) -> None:
        self._tf = tf
        self._target_frame = target_frame or None
        self._fixed_frame = fixed_frame or None
        self._merge_window = merge_window
        self._warned: set[str] = set()

    def build(self, scans: Sequence[Frame]) -> Frame:
        """Return the first scan with the others merged into it.

        The points stay in the first sensor's frame, because detectors reason about what that
        sensor can see. A scan that is too old or that TF cannot place is left out, with a warning.
        """
        leader, *others = scans
        pose = self._pose(leader)
        clouds = [cloud for scan in others if (cloud := self._placed(scan, leader, pose))]
        cloud = PointCloud.concatenate([leader.cloud, *clouds]) if clouds else leader.cloud
        return replace(leader, cloud=cloud, world_from_cloud=pose, up=self._up(leader, pose))

    def in_target_frame(self, detections: Detections) -> Detections:
        """Move a result to the target frame. Raises `TransformError` if TF does not reach it."""
        if self._target_frame is None or self._target_frame == detections.frame_id:
            return detections
        transform = self._tf.lookup(self._target_frame, detections.frame_id, _time_of(detections))
        return detections.transformed(transform, self._target_frame)

    def _pose(self, scan: Frame) -> Transform | None:
        fixed_frame = self._fixed_frame_of(scan)
        if fixed_frame is None:
            return None
        try:
            return self._tf.lookup(fixed_frame, scan.frame_id, _time_of(scan))
        except TransformError as error:
            self._warn_once("pose", f"A cloud has no pose. {error}")
            return None

    def _placed(self, scan: Frame, leader: Frame, pose: Transform | None) -> PointCloud | None:
        offset = abs((scan.stamp_ns or 0) - (leader.stamp_ns or 0)) / 1e9
        if offset > self._merge_window:
            self._warn_once(
                f"late {scan.frame_id}",
                f"A cloud in {scan.frame_id!r} is {offset:.2f} s from the one in "
                f"{leader.frame_id!r} and is left out. Synchronise the sensors' clocks, or raise "
                "merge_window.",
            )
            return None
        try:
            transform = self._leader_from_scan(scan, leader, pose)
        except TransformError as error:
            self._warn_once(f"lost {scan.frame_id}", f"A cloud is left out. {error}")
            return None
        return scan.cloud.without_invalid().transformed(transform)

    def _leader_from_scan(self, scan: Frame, leader: Frame, pose: Transform | None) -> Transform:
        fixed_frame = self._fixed_frame_of(leader)
        if pose is None or fixed_frame is None:
            return self._tf.lookup(leader.frame_id, scan.frame_id, _time_of(scan))
        # Going through the fixed frame takes out the motion between the two stamps.
        return pose.inverse() @ self._tf.lookup(fixed_frame, scan.frame_id, _time_of(scan))

    def _fixed_frame_of(self, scan: Frame) -> str | None:
        return self._fixed_frame or self._tf.fixed_frame(scan.frame_id)

    def _up(self, scan: Frame, pose: Transform | None) -> FloatArray | None:
        if pose is not None:
            return np.asarray(pose.rotation[2])
        for body in _BODY_FRAMES:
            try:
                return np.asarray(self._tf.lookup(body, scan.frame_id, None).rotation[2])
            except TransformError:
                continue
        return None

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            logger.warning("%s", message)


def _time_of(stamped: Frame | Detections) -> int | None:
    """As in tf2, a stamp of zero asks for the newest transform."""
    return stamped.stamp_ns or None
