"""Relating a message from another frame and moment to a cloud."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformBuffer, TransformError


@dataclass(frozen=True)
class Placement:
    """Where one scan lies in the TF tree.

    Attributes:
        stored_from_scan: Turns the scan into the upright frame in which it is stored.
    """

    tf: TransformBuffer
    scan: Frame
    fixed_frame: str | None
    stored_from_scan: Transform

    def stored_from(self, frame_id: str, stamp_ns: int) -> Transform:
        """Return the transform from a frame at a time, with the motion since then taken out."""
        pose = self.scan.world_from_cloud
        if pose is not None and self.fixed_frame is not None and stamp_ns != self.scan.stamp_ns:
            with suppress(TransformError):
                world_from_other = self.tf.lookup(self.fixed_frame, frame_id, stamp_ns)
                return self.stored_from_scan @ pose.inverse() @ world_from_other
        scan = self.scan
        return self.stored_from_scan @ self.tf.lookup(scan.frame_id, frame_id, scan.stamp_ns)
