"""Cleaning one object's boxes with hindsight, once its whole track is known."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import wrap_angle

_QUARTER_TURN = np.pi / 2
# A detector that names the class this often saw it; the other frames showed too little.
_KNOWN_SHARE = 0.3
_VELOCITY_WINDOW = 0.3


def elect_label(track: Boxes) -> str:
    """Return the class with the most score behind it. `unknown` is a lack of evidence."""
    names, votes = np.unique(track.labels, return_inverse=True)
    weights = np.bincount(votes, track.scores + 1e-6)
    weights[names == "unknown"] *= _KNOWN_SHARE
    return str(names[weights.argmax()])


def clean_track(
    track: Boxes, times: FloatArray, sensors: FloatArray, wanted_times: FloatArray
) -> Boxes:
    """Return one rigid object of one class at `wanted_times`, gaps included.

    Args:
        track: N boxes of one object in a fixed frame, in time order.
        times: (N,) seconds.
        sensors: (N, 3) where the sensor was.
        wanted_times: (M,) seconds, within the track's own.
    """
    label = elect_label(track)
    yaws, sizes = _steady_headings(track)
    size = _typical_size(sizes, (track.scores + 1e-6) * (track.labels == label))
    centers = _resized(track.centers, yaws, sizes, size, sensors)

    def place(at: FloatArray) -> FloatArray:
        return np.column_stack([np.interp(at, times, axis) for axis in centers.T])

    before, after = (
        (wanted_times + s * _VELOCITY_WINDOW).clip(times[0], times[-1]) for s in (-1, 1)
    )
    spans = np.where(after > before, after - before, np.nan)[:, None]
    count, headings = len(wanted_times), wrap_angle(np.interp(wanted_times, times, yaws))
    return Boxes(
        np.column_stack([place(wanted_times), np.tile(size, (count, 1)), headings]),
        [label] * count,
        np.full(count, track.scores.mean()),
        (place(after) - place(before)) / spans,
        np.full(count, track.track_ids[0]),
        track.attributes[np.searchsorted(times, wanted_times).clip(max=len(times) - 1)],
    )


def _steady_headings(track: Boxes) -> tuple[FloatArray, FloatArray]:
    """Undo flips and quarter turns between frames. Returns continuous yaws, and sizes to match."""
    yaws = np.unwrap(track.yaws, period=_QUARTER_TURN)
    turns = np.round((track.yaws - yaws) / _QUARTER_TURN).astype(np.int64) % 4
    # The tracker's later headings rest on more evidence, the direction of travel among it.
    elected = np.bincount(turns, (track.scores + 1e-6) * np.arange(1, len(turns) + 1)).argmax()
    swapped = (turns - elected) % 2 == 1
    sizes = np.where(swapped[:, None], track.sizes[:, [1, 0, 2]], track.sizes)
    return yaws + elected * _QUARTER_TURN, sizes


def _typical_size(sizes: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weighted median of each side."""
    order = sizes.argsort(axis=0)
    middle = (weights[order].cumsum(axis=0) >= weights.sum() / 2).argmax(axis=0)
    return np.asarray(np.take_along_axis(sizes, order, axis=0)[middle, np.arange(3)])


def _resized(
    centers: FloatArray, yaws: FloatArray, sizes: FloatArray, size: FloatArray, sensors: FloatArray
) -> FloatArray:
    """Return the centres that leave the underside, and the sides facing the sensor, in place."""
    along = np.column_stack([np.cos(yaws), np.sin(yaws), np.zeros(len(yaws))])
    across = along[:, [1, 0, 2]] * (-1, 1, 0)
    growth = (size - sizes) / 2
    moved = centers + growth * (0, 0, 1)
    for side, axis in enumerate((along, across)):
        offsets = np.sum((centers - sensors) * axis, axis=1)
        faces_sensor = np.abs(offsets) > sizes[:, side] / 2
        moved += axis * (np.sign(offsets) * faces_sensor * growth[:, side])[:, None]
    return np.asarray(moved)
