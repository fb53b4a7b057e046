"""Measuring the object inside a 2D box on a depth image."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from det3d_core.arrays import BoolArray, FloatArray, IntArray
from det3d_core.geometry.boxes import Vector
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.image_boxes import ImageBoxes

_COLUMNS = 160
_NEAREST, _FARTHEST = 0.1, 100.0
_LEAST_POINTS, _LEAST_COVER = 8, 0.25
_LEAST_FLAT_SHARE, _FLAT_ANGLES = 0.04, np.radians([20, 12, 8, 8])
_FLOOR_BAND = 0.04
_BINS = np.arange(np.log(_NEAREST), np.log(_FARTHEST) + 0.03, 0.03)
_GAP_SHARE, _HIDDEN_WEIGHT, _EXPECTED_SPREAD = 0.04, 0.1, 0.45
_YAWS = np.radians(np.arange(0, 180, 5))
_LEAST_OF_USUAL, _LEAST_SIDE = 0.7, 0.02


class Measured(NamedTuple):
    """A (7,) box, and the standard deviation of its centre along the line of sight, in metres."""

    geometry: FloatArray
    spread: float


class DepthGrid:
    """A depth image, thinned out, as (rows, columns, 3) points from the camera. NaN is unknown."""

    def __init__(self, depth: FloatArray, camera: Camera) -> None:
        assert camera.size is not None
        step = max(1, depth.shape[1] // _COLUMNS)
        cells = np.mgrid[: depth.shape[0] : step, : depth.shape[1] : step][::-1]
        self.pixels = (np.moveaxis(cells, 0, 2) + 0.5) * camera.size / depth.shape[::-1] - 0.5
        rays, values = camera.rays(self.pixels), depth[::step, ::step]
        forward = rays @ camera.camera_from_lidar.rotation[2]
        is_valid = (values > _NEAREST) & (values < _FARTHEST) & (forward > 0.1)
        self.points = rays * (np.where(is_valid, values, np.nan) / forward)[..., None]
        padded = np.pad(self.points, ((2, 2), (2, 2), (0, 0)), "edge")
        down, right = padded[4:, 2:-2] - padded[:-4, 2:-2], padded[2:-2, 4:] - padded[2:-2, :-4]
        normals = np.cross(down, right)
        self.normals = normals / np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-12)

    def up(self, within: float) -> FloatArray | None:
        """Return the (3,) normal of floors and tables, if there are any `within` radians of z."""
        normals = self.normals[self.normals[..., 2] > np.cos(within)]
        if len(normals) < (least := _LEAST_FLAT_SHARE * self.normals[..., 2].size):
            return None
        seeds = normals[:: len(normals) // 60 + 1]
        votes = (normals @ seeds.T > np.cos(_FLAT_ANGLES[1])).sum(axis=0)
        up = seeds[np.argmax(votes * seeds[:, 2] ** 2)]
        for angle in _FLAT_ANGLES:
            if len(near := normals[normals @ up > np.cos(angle)]) < least / 2:
                return None
            up = near.sum(axis=0) / np.linalg.norm(near.sum(axis=0))
        return np.asarray(up)


class DepthMeter:
    """Measures the objects of one image. `level` is the (3, 3) rotation that makes z up."""

    def __init__(self, grid: DepthGrid, level: FloatArray, boxes: ImageBoxes) -> None:
        self._points, self._boxes = grid.points.reshape(-1, 3) @ level.T, boxes
        self._is_flat = grid.normals.reshape(-1, 3) @ level[2] > np.cos(_FLAT_ANGLES[0])
        pixels = grid.pixels.reshape(-1, 2)
        offsets = 2 * (pixels - boxes.centers[:, None]) / boxes.sizes[:, None]
        self._centrality = np.prod(np.maximum(1 - offsets**2, 0), axis=2)
        self._floor = _lowest_surface(self._points[self._is_flat, 2], len(pixels))

    def __call__(self, row: int, usual: Vector | None, expected: float | None) -> Measured | None:
        """Return a box around the camera, or None where the depth image has too little.

        Args:
            expected: Metres at which an object of the usual size would fill the 2D box.
        """
        inside = self._centrality[row] > 0
        is_known = inside & np.isfinite(self._points[:, 0])
        if is_known.sum() < _LEAST_COVER * inside.sum():
            return None
        rows = np.flatnonzero(is_known & (self._points[:, 2] > self._floor + _FLOOR_BAND))
        if len(rows) < _LEAST_POINTS:
            return None
        # Smaller boxes inside this one show other things: a person on a couch, a cup on a table.
        areas = self._boxes.sizes.prod(axis=1)
        is_taken = (self._centrality[areas < 0.8 * areas[row]][:, rows] > 0).any(axis=0)
        weights = self._centrality[row, rows] * np.where(is_taken, _HIDDEN_WEIGHT, 1)
        rows = rows[_foreground(self._points[rows], weights, usual, expected)]
        points = self._without_support(rows)
        ranges = np.linalg.norm(points, axis=1)
        # A sensor that does not reach the object may still see what is in front of it.
        if len(points) < _LEAST_POINTS or (expected and np.median(ranges) < expected / 5):
            return None
        return _fit(points, usual, self._floor)

    def _without_support(self, rows: IntArray) -> FloatArray:
        """Drop the table under an object, unless the table is the object."""
        points = self._points[rows]
        is_support = self._is_flat[rows] & (points[:, 2] < np.quantile(points[:, 2], 0.05) + 0.02)
        return np.asarray(points[~is_support] if is_support.mean() < 0.4 else points)


def _lowest_surface(heights: FloatArray, pixels: int) -> float:
    """Return the z of the lowest large flat surface, or minus infinity."""
    heights, least = np.sort(heights), max(int(_LEAST_FLAT_SHARE / 2 * pixels), 1)
    starts = np.flatnonzero(heights[least:] - heights[:-least] < _FLOOR_BAND)
    if not len(starts):
        return -np.inf
    return float(np.median(heights[abs(heights - heights[starts[0] + least]) < 2 * _FLOOR_BAND]))


def _foreground(
    points: FloatArray, weights: FloatArray, usual: Vector | None, expected: float | None
) -> BoolArray:
    """Choose the points of one surface: the likeliest range, and those that join it."""
    ranges = np.linalg.norm(points, axis=1)
    votes = gaussian_filter1d(np.histogram(np.log(ranges), _BINS, weights=weights)[0], 1.0)
    middles = (_BINS[1:] + _BINS[:-1]) / 2
    # A wall fills the gaps in a chair, so the nearer of two surfaces is the likelier.
    liking = np.exp(-middles / 2)
    if expected:
        liking *= 1 / (1 + ((middles - np.log(expected)) / _EXPECTED_SPREAD) ** 2) ** 2
    peak = int(np.argmax(votes * liking))
    gaps = np.flatnonzero(np.pad(votes, 1) <= _GAP_SHARE * votes[peak]) - 1
    low, high = _BINS[gaps[gaps < peak].max() + 1], _BINS[gaps[gaps > peak].min()]
    chosen = (np.log(ranges) >= low) & (np.log(ranges) <= high)
    middle = np.exp(middles[peak])
    breadth = np.ptp(points / ranges[:, None], axis=0).max() * middle
    reach = 0.75 * (np.hypot(*usual[:2]) if usual else breadth)
    return np.asarray(chosen & (abs(ranges - middle) < max(reach, 0.04 * middle)))


def _fit(points: FloatArray, usual: Vector | None, floor: float) -> Measured:
    """Fit the tightest box, and let it grow away from the camera where its far side is unseen."""
    points = points[:: len(points) // 500 + 1]
    along = np.column_stack([np.cos(_YAWS), np.sin(_YAWS)])
    axes = np.stack([along, along[:, ::-1] * (-1, 1)], axis=1)
    low, high = np.quantile(axes @ points[:, :2].T, (0.02, 0.98), axis=2)
    seen = np.maximum(high - low, _LEAST_SIDE)
    if usual:
        least = np.broadcast_to(_LEAST_OF_USUAL * np.array(usual[:2]), seen.shape)
    else:
        least = np.broadcast_to(seen.max(axis=1, keepdims=True) * (1, 0.4), seen.shape)
    sides = np.maximum(seen, least)
    best = int(np.argmin(seen.prod(axis=1) + sides.prod(axis=1)))
    middle, growth = (low[best] + high[best]) / 2, sides[best] - seen[best]
    center = (middle + growth / 2 * middle / max(np.linalg.norm(middle), 1e-6)) @ axes[best]
    bottom, top = np.quantile(points[:, 2], (0.01, 0.99))
    if usual and top - floor < 1.4 * usual[2]:
        bottom = floor
    height = max(top - bottom, _LEAST_SIDE)
    geometry = np.array([*center, bottom + height / 2, *sides[best], height, _YAWS[best]])
    # Stereo's error grows with the square of the range.
    noise = 0.01 + 0.004 * float(center @ center)
    return Measured(geometry, float(np.hypot(noise, 0.15 * sides[best].max())))
