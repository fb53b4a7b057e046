"""Undoing the sensor's own motion during a scan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from det3d_core.errors import InputError
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.io.messages.cloud import point_times

# Between two poses a point moves on a chord: 0.3 mm off at 100 m, when turning at 30 degrees/s.
_SEGMENTS = 10


def deskew(scan: Frame, tf: TransformBuffer, fixed_frame: str) -> Frame:
    """Return the valid points where they lie in the sensor's frame at the scan's stamp.

    Raises `TransformError` if `tf` does not cover the scan.
    """
    cloud, stamp_ns = scan.cloud.without_invalid(), scan.stamp_ns or 0
    if not len(cloud):
        return scan
    times = point_times(cloud, stamp_ns)
    if times is None:
        raise InputError(
            f"The points in {scan.frame_id!r} carry no time (their fields: "
            f"{', '.join(cloud.fields) or 'none'}). Turn it on in the driver, or drop --deskew."
        )
    knots = np.linspace(times.min(), max(times.max(), times.min() + 1e-6), _SEGMENTS + 1)
    here_from_world = tf.lookup(fixed_frame, scan.frame_id, stamp_ns).inverse()
    poses = [
        here_from_world @ tf.lookup(fixed_frame, scan.frame_id, stamp_ns + round(knot * 1e9))
        for knot in knots.tolist()
    ]
    progress = (times - knots[0]) / (knots[1] - knots[0])
    segments = progress.astype(np.int64).clip(0, _SEGMENTS - 1)
    xyz = np.empty_like(cloud.xyz)
    for segment in range(_SEGMENTS):
        rows = np.flatnonzero(segments == segment)
        start, end = (pose.apply(cloud.xyz[rows]) for pose in poses[segment : segment + 2])
        xyz[rows] = start + (progress[rows, None] - segment) * (end - start)
    return replace(scan, cloud=replace(cloud, xyz=xyz))
