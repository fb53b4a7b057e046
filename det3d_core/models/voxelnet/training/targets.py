"""What each place of a group's maps should give. See `nn.bev.box_coder` for places."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.transform import wrap_angle
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.training.config import LossConfig
from det3d_core.nn.bev.box_coder import AnchorCoder, CenterCoder
from det3d_core.nn.bev.head_config import Group, free_anchors

BACKGROUND, IGNORED = -1, -2


@dataclass(frozen=True, eq=False)
class GroupTargets:
    """One group's targets for a batch. N places are to give a box.

    Attributes:
        scores: For anchors, (clouds, templates, rows, columns) int8: a class's index in the group,
            `BACKGROUND` or `IGNORED`. For centres, (clouds, classes, rows, columns) heat maps.
        places: (4, N) cloud, template, row and column.
        codes: (N, code size) float32. Unknown velocities are NaN.
        yaws: (N,) radians.
    """

    scores: Array
    places: IntArray
    codes: FloatArray
    yaws: FloatArray


def make_targets(
    frames: Sequence[Boxes], config: VoxelNetConfig, loss: LossConfig
) -> list[GroupTargets]:
    """Return each group's targets. Boxes of other classes or outside the grid are background."""
    if free_anchors(config.head):  # Their loss matches them itself.
        return []
    inside = [inside_grid(boxes, config) for boxes in frames]
    return [_group_targets(inside, group, config, loss) for group in config.groups]


def inside_grid(boxes: Boxes, config: VoxelNetConfig) -> Boxes:
    """Keep the boxes whose centres are over the grid."""
    low, high, xy = config.grid.range[:2], config.grid.range[3:5], boxes.centers[:, :2]
    return boxes[np.flatnonzero(((xy >= low) & (xy < high)).all(axis=1))]


def _group_targets(
    frames: Sequence[Boxes], group: Group, config: VoxelNetConfig, loss: LossConfig
) -> GroupTargets:
    coder = config.coder(group)
    scores, places, codes, yaws = [], [], [], []
    for cloud, frame in enumerate(frames):
        boxes = frame[np.isin(frame.labels, group)]
        score: Array
        if isinstance(coder, AnchorCoder):
            score, flat, owners = _match_anchors(boxes, group, coder)
        else:
            score, flat, owners = _draw_peaks(boxes, group, coder, loss)
        code = coder.encode(flat, boxes.geometry[owners])
        velocity = boxes.velocities[owners, : 2 * config.head.velocity]
        scores.append(score)
        places.append([np.full(len(flat), cloud), *np.unravel_index(flat, coder.shape)])
        codes.append(np.hstack([code, velocity], dtype=np.float32))
        yaws.append(boxes.yaws[owners])
    return GroupTargets(np.stack(scores), np.hstack(places), np.vstack(codes), np.concatenate(yaws))


def _match_anchors(
    boxes: Boxes, group: Group, coder: AnchorCoder
) -> tuple[IntArray, IntArray, IntArray]:
    """Return every anchor's state, the places that learn a box, and which box each learns."""
    turns = len(coder.head.rotations)
    states = np.full(coder.shape, BACKGROUND, np.int8)
    claims = np.zeros(coder.shape, np.float32)
    owners = np.zeros(coder.shape, np.int32)
    for index, name in enumerate(boxes.labels.tolist()):
        label, anchor = group.index(name), coder.head.anchors[name]
        templates = slice(label * turns, (label + 1) * turns)
        rows, columns, overlaps = _overlaps(boxes.geometry[index], templates, coder)
        if not overlaps.size:
            continue
        # A box's best anchors learn it however poor the overlap, and outrank other claims.
        claim = overlaps + (overlaps >= overlaps.max() - 1e-6)
        window = templates, rows, columns
        wins = claim > claims[window]
        claims[window][wins], owners[window][wins] = claim[wins], index
        states[window][wins & (claim >= anchor.unmatched)] = IGNORED
        states[window][wins & (claim >= anchor.matched)] = label
    places = np.flatnonzero(states >= 0)
    return states, places, owners.ravel()[places]


def _overlaps(
    box: FloatArray, templates: slice, coder: AnchorCoder
) -> tuple[slice, slice, FloatArray]:
    """Return a window and the IoU of its anchors with `box`, both turned to the nearest axis.

    For such boxes the intersection is a product of one length a row and one a column.
    """
    extents, own = _axis_extents(coder.templates[templates]), _axis_extents(box[None])[0]
    windows, lengths = [], []
    for axis, positions in enumerate((coder.xs, coder.ys)):
        reach = (extents[:, axis, None] + own[axis]) / 2
        start, stop = np.searchsorted(positions, box[axis] + reach.max() * np.array([-1, 1]))
        shared = reach - np.abs(positions[start:stop] - box[axis])
        windows.append(slice(start, stop))
        lengths.append(shared.clip(0, np.minimum(extents[:, axis, None], own[axis])))
    areas = lengths[1][:, :, None] * lengths[0][:, None, :]
    return windows[1], windows[0], areas / (extents.prod(1)[:, None, None] + own.prod() - areas)


def _axis_extents(boxes: FloatArray) -> FloatArray:
    along_x = np.abs(wrap_angle(boxes[:, 6:7], np.pi)) < np.pi / 4
    return np.where(along_x, boxes[:, 3:5], boxes[:, 4:2:-1])


def _draw_peaks(
    boxes: Boxes, group: Group, coder: CenterCoder, loss: LossConfig
) -> tuple[FloatArray, IntArray, IntArray]:
    """Return the heat maps, and the place of each box with its index."""
    _, rows, columns = coder.shape
    heat = np.zeros((len(group), rows, columns), np.float32)
    cells = np.minimum(coder.in_cells(boxes.centers[:, :2]).astype(int), (columns - 1, rows - 1))
    for (x, y), size, name in zip(
        cells, boxes.sizes[:, :2] / coder.cell, boxes.labels, strict=True
    ):
        radius = max(loss.min_radius, int(peak_radius(size[0], size[1], loss.peak_overlap)))
        ys = np.arange(max(0, y - radius), min(rows, y + radius + 1))
        xs = np.arange(max(0, x - radius), min(columns, x + radius + 1))
        sigma = (2 * radius + 1) / 6
        peak = np.exp(-((ys[:, None] - y) ** 2 + (xs - x) ** 2) / (2 * sigma**2))
        window = heat[group.index(name), ys[0] : ys[-1] + 1, xs[0] : xs[-1] + 1]
        np.maximum(window, peak, out=window)
    return heat, cells[:, 1] * columns + cells[:, 0], np.arange(len(boxes))


def peak_radius(length: float, width: float, overlap: float) -> float:
    """Return CenterNet's radius, in the unit of the sizes.

    Of the three published bounds, this one is always the smallest.
    """
    half_b = overlap * (length + width)
    return math.sqrt(half_b**2 + 4 * overlap * (1 - overlap) * length * width) - half_b
