"""Boxes as the numbers that a head gives, and back.

A group's maps have a place for every (template, row, column), in that order. A template is a class
and a rotation for anchor heads; the centre head has one. Places are given as flat indices.
The maps cover `grid`, with one place for `stride` of its voxels along x and along y.
Codes end with vx and vy if the head has velocity; that part is the same in every coder, and is
left to the caller.
"""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.cloud.voxels import VoxelGrid
from det3d_core.geometry.transform import wrap_angle
from det3d_core.nn.bev.head_config import AnchorHeadConfig, Group, MultiHeadConfig, free_anchors

# An untrained network must still give finite boxes.
_LARGEST_LOG_SIZE = 10.0


def sizes_from_logs(logs: FloatArray) -> FloatArray:
    """Exponentiate, short of overflow."""
    return np.asarray(np.exp(np.clip(logs, -_LARGEST_LOG_SIZE, _LARGEST_LOG_SIZE)))


class AnchorCoder:
    """Boxes as offsets from anchors.

    Attributes:
        templates: (A, 7) anchors at x = y = 0, by class and then rotation.
        xs: x of the anchors in each column, and `ys` likewise for rows.
    """

    def __init__(
        self,
        grid: VoxelGrid,
        stride: int,
        head: AnchorHeadConfig | MultiHeadConfig,
        group: Group,
        level: int = 0,
    ) -> None:
        self.head, scale, area = head, 1.0, None
        if isinstance(head, AnchorHeadConfig):
            scale, area = head.scales[level], head.area
        self.templates = np.array(
            [
                (0, 0, anchor.bottom, *anchor.size, rotation)
                for anchor in (head.anchors[name] for name in free_anchors(head) or group)
                for rotation in head.rotations
            ],
            np.float64,
        )
        self.templates[:, 3:6] *= scale
        self.templates[:, 2] += self.templates[:, 5] / 2
        self.shape = (len(self.templates), grid.shape[1] // stride, grid.shape[2] // stride)
        limits = area or (*grid.range[:2], *grid.range[3:5])
        self.xs = self._positions(limits[0], limits[2], self.shape[2])
        self.ys = self._positions(limits[1], limits[3], self.shape[1])

    def anchors(self, places: IntArray) -> FloatArray:
        """Return the (N, 7) anchors at `places`."""
        template, row, column = np.unravel_index(places, self.shape)
        anchors: FloatArray = self.templates[template]
        anchors[:, 0], anchors[:, 1] = self.xs[column], self.ys[row]
        return anchors

    def encode(self, places: IntArray, boxes: FloatArray) -> FloatArray:
        """Return the codes of (N, 7) boxes: 7 wide with a yaw, 8 with cosine and sine."""
        return self.encode_from(self.anchors(places), boxes)

    def encode_from(self, anchors: FloatArray, boxes: FloatArray) -> FloatArray:
        """As `encode`, for any (N, 7) anchors."""
        shifts = (boxes[:, :3] - anchors[:, :3]) / shift_units(anchors)
        yaws, anchor_yaws = boxes[:, 6], anchors[:, 6]
        if isinstance(self.head, AnchorHeadConfig):
            heading = [yaws - anchor_yaws]
        else:
            heading = [np.cos(yaws) - np.cos(anchor_yaws), np.sin(yaws) - np.sin(anchor_yaws)]
        return np.column_stack([shifts, np.log(boxes[:, 3:6] / anchors[:, 3:6]), *heading])

    def decode(self, places: IntArray, codes: FloatArray) -> FloatArray:
        """Return (N, 7) boxes. From a sine-error head, the yaw may be off by half a turn."""
        anchors = self.anchors(places)
        centers = anchors[:, :3] + codes[:, :3] * shift_units(anchors)
        yaws = anchors[:, 6]
        if isinstance(self.head, AnchorHeadConfig):
            yaws = yaws + codes[:, 6]
        else:
            yaws = np.arctan2(codes[:, 7] + np.sin(yaws), codes[:, 6] + np.cos(yaws))
        return np.column_stack([centers, anchors[:, 3:6] * sizes_from_logs(codes[:, 3:6]), yaws])

    def _positions(self, low: float, high: float, count: int) -> FloatArray:
        if self.head.placement == "ends":
            return np.linspace(low, high, count)
        return low + (np.arange(count) + 0.5) * ((high - low) / count)


class CenterCoder:
    """Boxes as a place within a cell, z, logarithms of the size, and cosine and sine of yaw."""

    def __init__(self, grid: VoxelGrid, stride: int) -> None:
        self.shape = (1, grid.shape[1] // stride, grid.shape[2] // stride)
        self._origin, self.cell = np.array(grid.range[:2]), np.array(grid.size[:2]) * stride

    def in_cells(self, xy: FloatArray) -> FloatArray:
        """Return (N, 2) fractional columns and rows."""
        return np.asarray((xy - self._origin) / self.cell)

    def encode(self, places: IntArray, boxes: FloatArray) -> FloatArray:
        """Return the (N, 8) codes of (N, 7) boxes."""
        offsets, yaws = self.in_cells(boxes[:, :2]) - self._corners(places), boxes[:, 6]
        logs = np.log(boxes[:, 3:6])
        return np.column_stack([offsets, boxes[:, 2], logs, np.cos(yaws), np.sin(yaws)])

    def decode(self, places: IntArray, codes: FloatArray) -> FloatArray:
        """Return (N, 7) boxes."""
        xy = (self._corners(places) + codes[:, :2]) * self.cell + self._origin
        yaws = np.arctan2(codes[:, 7], codes[:, 6])
        return np.column_stack([xy, codes[:, 2], sizes_from_logs(codes[:, 3:6]), yaws])

    def _corners(self, places: IntArray) -> IntArray:
        rows, columns = np.divmod(places, self.shape[2])
        return np.column_stack([columns, rows])


def shift_units(boxes: FloatArray) -> FloatArray:
    """Return (N, 3), the lengths that shifts from (N, 7) boxes are measured in."""
    diagonals = np.hypot(boxes[:, 3], boxes[:, 4])
    return np.column_stack([diagonals, diagonals, boxes[:, 5]])


def direction_of(yaws: FloatArray, offset: float) -> IntArray:
    """Return 0 for yaws in the half turn after `offset`, and 1 for the other half."""
    return np.asarray((yaws - offset) % (2 * np.pi) >= np.pi, np.int64)


def with_direction(yaws: FloatArray, directions: IntArray, offset: float) -> FloatArray:
    """Turn each yaw by half a turn where that is needed to match its direction."""
    return wrap_angle((yaws - offset) % np.pi + offset + np.pi * directions)
