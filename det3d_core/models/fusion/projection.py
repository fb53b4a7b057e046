"""How boxes and points look from a camera."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from det3d_core.arrays import Array, FloatArray
from det3d_core.detectors.image.labels import object_name
from det3d_core.geometry.boxes import Boxes, Vector
from det3d_core.geometry.camera import Camera


def _shape(roundness: float, *rings: Vector) -> FloatArray:
    """Return (P, 3) points in a unit box, on rings of a length, a width and a height in it."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    ring = np.column_stack([np.sign(circle) * np.abs(circle) ** roundness / 2, np.ones(16)])
    return np.concatenate([ring * each for each in rings])


# An object does not fill its box: wheels and feet are set in, and so are a roof and a head.
_PERSON = _shape(1.0, (0.7, 0.7, -0.5), (0.85, 0.85, 0), (0.4, 0.4, 0.5))
_CAR = _shape(0.35, (0.7, 0.95, -0.47), (1, 1, -0.2), (0.55, 0.75, 0.47))
_BLOCK = _shape(0.35, (0.8, 0.95, -0.48), (1, 1, -0.3), (1, 1, 0.48))
_CAR_LENGTH, _CAR_HEIGHT = 2.5, 2.1
_SLIM = ("pedestrian", "cyclist", "bicycle", "motorcycle")

_DEPTH_COLUMNS = 200
_IN_FRONT = 0.5  # metres before a box from which a point hides it

_THUMBNAIL_COLUMNS = 320
# Of 255, the range of brightness between which a patch goes from showing nothing to enough.
_FLAT, _CLEAR = 12.0, 48.0
_RANGE_PER_DEVIATION = 2.5


def outlines(boxes: Boxes, camera: Camera) -> FloatArray:
    """Return (N, 4) left, top, right and bottom, not cut to the image. NaN behind the camera."""
    is_car = (boxes.sizes[:, 0] > _CAR_LENGTH) & (boxes.sizes[:, 2] < _CAR_HEIGHT)
    is_slim = np.array([object_name(label) in _SLIM for label in boxes.labels.tolist()], bool)
    shapes = np.stack([_BLOCK, _CAR, _PERSON])[np.where(is_slim, 2, is_car)]
    x, y, z = np.moveaxis(shapes * boxes.sizes[:, None], 2, 0)
    cos, sin = np.cos(boxes.yaws)[:, None], np.sin(boxes.yaws)[:, None]
    points = np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=2) + boxes.centers[:, None]
    pixels, depths = camera.project(points)
    pixels[~(camera.covers(points) if camera.is_distorted else depths > 0)] = np.nan
    return np.hstack([np.fmin.reduce(pixels, axis=1), np.fmax.reduce(pixels, axis=1)])


def cut(corners: FloatArray, camera: Camera) -> FloatArray:
    """Cut (N, 4) corners to the image."""
    return np.asarray(corners.clip(0, np.tile(image_size(camera), 2)))


def share_in_image(corners: FloatArray, camera: Camera) -> FloatArray:
    """Return (N,): how much of each outline the image holds."""
    inside, whole = (np.prod(c[:, 2:] - c[:, :2], axis=1) for c in (cut(corners, camera), corners))
    return np.asarray(np.nan_to_num(inside / np.maximum(whole, 1e-9)))


def image_size(camera: Camera) -> tuple[int, int]:
    """Return the width and height, which fusion fills in before it projects anything."""
    assert camera.size is not None
    return camera.size


def distances(points: FloatArray, camera: Camera) -> FloatArray:
    """Return (N,) metres from the camera to (N, 3) points."""
    return np.asarray(
        np.linalg.norm(points - camera.camera_from_lidar.inverse().translation, axis=1)
    )


class SeenPoints(NamedTuple):
    """The (P, 4) obstacle points in an image, with their (P, 2) pixels and (P,) distances."""

    points: FloatArray
    pixels: FloatArray
    distances: FloatArray

    @classmethod
    def of(cls, obstacles: FloatArray, camera: Camera) -> SeenPoints:
        """Project a scan's obstacles."""
        if not camera.fisheye:
            axis = camera.camera_from_lidar.matrix[2].astype(np.float32)
            ahead = np.flatnonzero(obstacles @ np.append(axis[:3], np.float32(0)) > -axis[3])
            obstacles = obstacles.take(ahead, axis=0)
        pixels, _ = camera.project(obstacles[:, :3])
        (u, v), (width, height) = pixels.T, image_size(camera)
        rows = np.flatnonzero((u >= 0) & (u < width) & (v >= 0) & (v < height))
        if camera.is_distorted:
            rows = rows[camera.covers(obstacles[rows, :3])]
        points = obstacles.take(rows, axis=0)
        return cls(points, pixels.take(rows, axis=0), distances(points[:, :3], camera))

    def select(self, which: Array) -> SeenPoints:
        """Keep the points given by a mask or indices."""
        rows = np.flatnonzero(which) if which.dtype == bool else which
        return SeenPoints(*(column.take(rows, axis=0) for column in self))

    def unhidden(self, boxes: Boxes, corners: FloatArray, camera: Camera) -> FloatArray:
        """Return (N,): the share of each box, with its cut `corners`, that nothing hides."""
        width, height = image_size(camera)
        cell = width / _DEPTH_COLUMNS
        nearest = np.full((int(height / cell) + 1, _DEPTH_COLUMNS + 1), np.inf)
        columns, rows = (self.pixels / cell).astype(int).T
        np.minimum.at(nearest.reshape(-1), rows * nearest.shape[1] + columns, self.distances)
        fronts = distances(boxes.centers, camera) - np.hypot(*boxes.sizes[:, :2].T) / 2 - _IN_FRONT
        return np.array(
            [
                1 - (patch < front).sum() / max(np.isfinite(patch).sum(), 1)
                for patch, front in zip(_patches(nearest, corners / cell), fronts, strict=True)
            ]
        )


class Light(NamedTuple):
    """An image's brightness at a low resolution, and the image's pixels to one of those."""

    brightness: Array
    step: int

    @classmethod
    def of(cls, pixels: Array) -> Light:
        """Sample (H, W, 3) uint8 RGB."""
        step = max(pixels.shape[1] // _THUMBNAIL_COLUMNS, 1)
        red, green, blue = np.moveaxis(pixels[::step, ::step], 2, 0)
        return cls(np.maximum(np.maximum(red, green), blue), step)

    @property
    def is_blank(self) -> bool:
        """Whether the image is black, covered or blinded all over."""
        return bool(np.ptp(self.brightness) <= _FLAT)

    def clarity(self, corners: FloatArray) -> FloatArray:
        """Return (N,), from 0 where a box lies in darkness or glare to 1 where it shows detail."""
        patches = _patches(self.brightness, corners / self.step)
        spreads = [_RANGE_PER_DEVIATION * patch.std() if patch.size else 0 for patch in patches]
        return np.asarray(np.interp(spreads, (_FLAT, _CLEAR), (0, 1)))


def _patches(grid: Array, corners: FloatArray) -> list[Array]:
    cells = corners.astype(int).tolist()
    return [grid[top : bottom + 1, left : right + 1] for left, top, right, bottom in cells]
