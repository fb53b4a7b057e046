"""The table of live tracks, a row a track. Everything is in the newest frame's coordinates."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import Array, FloatArray

TRACK = np.dtype(
    [
        ("id", np.int64),
        ("center", np.float64, 3),  # Filtered.
        ("velocity", np.float64, 2),
        ("covariance", np.float64, (4, 4)),  # Of x, y, vx and vy.
        ("rest", np.float64, 2),  # The centre, averaged over about the last second.
        ("jitter", np.float64),  # Mean square of the detections' recent surprises, in m^2.
        ("size", np.float64, 3),
        ("yaw", np.float64),
        ("heading_votes", np.float64, 4),  # For 0 to 3 quarter turns from the yaw.
        ("labels", np.int64, 4),  # Candidates, the elected one first.
        ("label_votes", np.float64, 4),
        ("score", np.float64),  # Of the last detection.
        ("hits", np.int64),
        ("evidence", np.float64),  # Log-odds that the object is real.
        ("misses", np.int64),  # Frames since the last hit.
        ("unseen", np.float64),  # Seconds since the last hit.
        ("age", np.float64),  # Seconds since the first hit.
    ]
)


def heading_axes(yaws: FloatArray) -> FloatArray:
    """Return (N, 2, 2) rotations, whose columns point along and across each heading."""
    axes = np.empty((len(yaws), 2, 2))
    axes[:, 0, 0] = axes[:, 1, 1] = np.cos(yaws)
    axes[:, 1, 0] = np.sin(yaws)
    axes[:, 0, 1] = -axes[:, 1, 0]
    return axes


def spread(axes: FloatArray, deviations: FloatArray) -> FloatArray:
    """Return (N, 2, 2) covariances from (N, 2) standard deviations along and across `axes`."""
    scaled = axes * deviations[:, None]
    return np.asarray(scaled @ scaled.transpose(0, 2, 1))


def norms(vectors: Array) -> FloatArray:
    """Return the lengths of (N, 2 or more) vectors, seen from above."""
    return np.asarray(np.hypot(vectors[:, 0], vectors[:, 1]))
