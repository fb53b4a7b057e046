"""Streets and yards of the simulator's objects, as a 2D detector would box them.

No image is made. A box is drawn around the points of an object that are in view and not hidden.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import ConvexHull

from det3d_core.arrays import Array, BoolArray, FloatArray
from det3d_core.geometry.boxes import Boxes, Vector
from det3d_core.geometry.camera import OPTICAL_FROM_BODY, Camera
from det3d_core.geometry.image_boxes import ImageBoxes, image_iou
from det3d_core.geometry.nms import rotated_nms
from det3d_core.geometry.transform import Transform
from det3d_core.models.lifting.config import ROAD_USERS
from det3d_core.sim import cars, heavy_vehicles, people
from det3d_core.sim.asset import Asset, Maker

OTHER = "other"

_MAKERS: dict[Maker, float] = {
    cars.car: 0.5,
    cars.large_car: 0.03,
    heavy_vehicles.truck: 0.03,
    heavy_vehicles.bus: 0.02,
    people.pedestrian: 0.25,
    people.sitter: 0.005,
    people.cyclist: 0.06,
}
_POINTS, _HULL_POINTS = 192, 96
_LEAST_PIXELS, _LEAST_SEEN = 10, 0.12


class Scene(NamedTuple):
    """What a camera at the origin sees. `usual` is (N, 3), and `truth` goes row for row."""

    camera: Camera
    boxes: ImageBoxes
    usual: FloatArray
    truth: Boxes


class SceneMaker:
    """Holds `count` shapes, scaled so that each class's median is its usual size."""

    def __init__(self, rng: Generator, count: int, sizes: Mapping[str, Vector]) -> None:
        assets = [
            make(rng) for make, share in _MAKERS.items() for _ in range(int(share * count) + 1)
        ]
        shapes = [(_surface_points(rng, asset), asset.size, asset.label) for asset in assets]
        shapes += [_other_shape(rng) for _ in range(count // 10 + 1)]
        self._points, self._sizes, self._labels = map(np.array, zip(*shapes, strict=True))
        self._usual = self._sizes * rng.lognormal(0, 0.16, self._sizes.shape)
        for name in ROAD_USERS:
            rows = self._labels == name
            factor = sizes[name] / np.median(self._sizes[rows], axis=0)
            # Labels may be drawn looser or tighter around the same bodies. Heights vary least so.
            self._points[rows] *= factor[2]
            self._sizes[rows] *= factor
            self._usual[rows] = sizes[name]
        self._fleet = {name: np.array(sizes[name]) for name in ROAD_USERS}
        self._vehicles = np.flatnonzero(np.isin(self._labels, ROAD_USERS[:3]))

    def __call__(self, rng: Generator) -> Scene:
        """Draw a camera and what stands before it. The scene may be empty."""
        camera, height, heading = _camera(rng)
        rows, geometry = self._place(rng, heading, height)
        cos, sin = np.cos(geometry[:, 6, None]), np.sin(geometry[:, 6, None])
        x, y, z = np.moveaxis(self._points[rows], 2, 0)
        points = np.stack([cos * x - sin * y, sin * x + cos * y, z], axis=2) + geometry[:, None, :3]
        geometry[:, 2] += geometry[:, 5] / 2
        corners, seen = _outlines(rng, camera, points)

        labels, usual = self._labels[rows], self._usual[rows]
        # Detectors and labellers disagree on where cars end and trucks begin.
        is_between = np.isin(rows, self._vehicles) & (abs(geometry[:, 5] - 2.0) < 0.25)
        for row in np.flatnonzero(is_between & (rng.random(len(rows)) < 0.3)):
            labels[row] = "truck" if labels[row] == "car" else "car"
            usual[row] = self._fleet[labels[row]]
        sides = np.tile(corners[:, 2:] - corners[:, :2], 2)
        noise = rng.lognormal(0, 0.4, (len(rows), 1)) * np.hypot(0.012 * sides, 0.8)
        corners = corners + noise * rng.standard_t(4, corners.shape)
        assert camera.size is not None
        boxes = ImageBoxes(corners.clip(0, np.tile(camera.size, 2)), labels)
        kept = seen & (boxes.sizes > (_LEAST_PIXELS / 2, _LEAST_PIXELS)).all(axis=1)
        kept &= rng.random(len(rows)) < 0.95
        # The network must not rely on the exact tilt, which it is never told.
        error = Transform.from_euler(*rng.normal(0, 0.008, 2))
        believed = replace(camera, camera_from_lidar=camera.camera_from_lidar @ error)
        truth = Boxes(geometry, labels).transformed(error.inverse())
        return Scene(believed, boxes[kept], usual[kept], truth[kept])

    def _place(self, rng: Generator, heading: float, height: float) -> tuple[Array, FloatArray]:
        """Return the shapes' rows, nearest first, and (N, 7) boxes with z at their feet."""
        count, reach = rng.integers(3, 22), rng.uniform(15, 70)
        rows = rng.integers(len(self._labels), size=count)
        distances = 1.5 + reach * rng.random(count) ** 1.2
        distances *= np.clip(self._sizes[rows].max(axis=1) / 1.7, 0.1, 1) ** 0.7
        places = distances * np.exp(1j * (heading + rng.uniform(-0.9, 0.9, count)))
        road = rng.choice(
            [rng.normal(0, 0.03), rng.normal(0, 0.2), rng.uniform(0, np.pi)], p=(0.6, 0.25, 0.15)
        )
        along = road + np.pi / 2 * (rng.random(count) < 0.2) + rng.normal(0, 0.05, count)
        is_free = rng.random(count) < np.where(np.isin(rows, self._vehicles), 0.15, 0.5)
        yaws = np.where(is_free, rng.uniform(0, np.pi, count), along)
        for _ in range(rng.integers(4)):
            more = self._row(rng, road)
            rows, places, yaws = map(np.append, (rows, places, yaws), more)
        yaws += np.pi * rng.integers(2, size=len(rows))
        slope = complex(*rng.normal(0, 0.012, 2))
        feet = (places * slope).real + rng.normal(0, 0.05, len(rows)) * min(height, 1) - height
        geometry = np.column_stack([places.real, places.imag, feet, self._sizes[rows], yaws])
        # The first box keeps the camera's own place free.
        taken = np.vstack([(0, 0, 0, 1.5, 1.2, 1, 0), geometry])
        kept = rotated_nms(taken, -np.arange(len(taken)), 0.0)[1:] - 1
        kept = kept[(places[kept] * np.exp(-1j * heading)).real > -3]
        kept = kept[np.argsort(abs(places[kept]))]
        return rows[kept], geometry[kept]

    def _row(self, rng: Generator, road: float) -> tuple[Array, Array, FloatArray]:
        """Return a queue or a row of parked vehicles: shapes, places as x + iy, and yaws."""
        rows = rng.choice(self._vehicles, rng.integers(2, 9))
        turn = rng.choice([0, np.pi / 2, rng.uniform(-1, 1)], p=(0.78, 0.15, 0.07))
        room = self._sizes[rows, 0] + rng.exponential(2.5, len(rows)) + 0.5 if not turn else 2.9
        ahead = rng.uniform(-8, 20) + np.cumsum(np.broadcast_to(room, len(rows)))
        beside = rng.normal(0, 6) + rng.normal(0, 0.2, len(rows))
        yaws = road + turn + rng.normal(0, 0.03, len(rows))
        return rows, (ahead + 1j * beside) * np.exp(1j * road), yaws


def _surface_points(rng: Generator, asset: Asset) -> FloatArray:
    """Return points on the hull, which decide a whole object's box, and others all over it."""
    vertices = asset.mesh.vertices
    hull = vertices[ConvexHull(vertices).vertices]
    extremes = hull[np.argmax(hull @ rng.normal(size=(3, 600)), axis=0)]
    hull = rng.permutation(np.unique(extremes, axis=0))[:_HULL_POINTS]
    faces = vertices[asset.mesh.faces]
    areas = np.linalg.norm(np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0]), axis=1)
    chosen = faces[rng.choice(len(faces), _POINTS - len(hull), p=areas / areas.sum())]
    return np.vstack([hull, (rng.dirichlet((1, 1, 1), len(chosen))[..., None] * chosen).sum(1)])


def _other_shape(rng: Generator) -> tuple[FloatArray, FloatArray, str]:
    """Anything between a cuboid and an ellipsoid, as furniture and animals are."""
    size = rng.lognormal(-0.1, 0.5) * np.array([*rng.lognormal((0, -0.4), 0.5), 1])
    directions = rng.normal(size=(_POINTS, 3))
    points = directions / np.linalg.norm(directions, rng.uniform(2, 10), axis=1, keepdims=True)
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0) - (0.5, 0.5, 0)
    return points * size, size, OTHER


def _camera(rng: Generator) -> tuple[Camera, float, float]:
    """Return a camera on a car, a robot or a mast, with its height and heading."""
    on_car = rng.random() < 0.5
    height = rng.uniform(1.1, 2.4) if on_car else np.exp(rng.uniform(np.log(0.15), np.log(9)))
    pitch = rng.normal(0, 0.04)
    if not on_car and rng.random() < 0.7:
        pitch = rng.uniform(-0.25, 0.3) if height < 1 else rng.uniform(0, 0.7)
    heading = rng.normal(0, 0.02) if rng.random() < 0.65 else rng.uniform(-np.pi, np.pi)
    width, fisheye = int(rng.uniform(600, 2000)), bool(rng.random() < 0.12)
    size = width, int(width * rng.uniform(0.28, 0.8))
    half_view = np.radians(rng.uniform(55, 90) if fisheye else rng.uniform(20, 58))
    focal = width / 2 / (half_view if fisheye else np.tan(half_view))
    x, y = np.multiply(size, rng.normal(0.5, 0.03, 2))
    mount = Transform.from_euler(rng.normal(0, 0.02), pitch, heading)
    intrinsics = np.array([(focal, 0, x), (0, focal, y), (0, 0, 1)])
    camera = Camera(intrinsics, OPTICAL_FROM_BODY @ mount.inverse(), size, fisheye=fisheye)
    return camera, float(height), heading


def _outlines(rng: Generator, camera: Camera, points: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Box (N, P, 3) points, nearest object first. Return corners, and whether enough is seen."""
    assert camera.size is not None
    pixels, depths = camera.project(points)
    ahead = depths > (-np.inf if camera.fisheye else 0.05)
    in_view = ahead & ((pixels >= 0) & (pixels <= camera.size)).all(axis=2)
    framed = _around(pixels, in_view)
    # Where the border cuts an object, its box reaches the border though no point lies on it.
    whole = _around(pixels, ahead)
    is_cut = np.hstack([whole[:, :2] < 0, whole[:, 2:] > camera.size])
    border, sides = np.array([0, 0, *camera.size]), np.tile(framed[:, 2:] - framed[:, :2], 2)
    is_cut &= abs(framed - border) < 0.3 * sides

    # An object hides the rounded middle of its box. So do walls and bushes, which get no box.
    count, middles = len(points), (framed[:, :2] + framed[:, 2:]) / 2
    halves = np.maximum(sides[:, :2] / 2, 1e-3)
    hidden = np.zeros_like(in_view)
    for far, near in np.argwhere(np.tril(image_iou(framed, framed) > 0, k=-1)):
        x, y = np.square((pixels[far] - middles[near]) / halves[near]).T
        hidden[far] |= x * x + y * y < 0.85
    toward = np.array([(1, 0), (-1, 0), (0, 1)])[rng.integers(3, size=count)]
    lateral = (((pixels - middles[:, None]) / halves[:, None]) * toward[:, None]).sum(axis=2)
    hidden |= lateral > np.where(rng.random(count) < 0.1, rng.uniform(-0.2, 1, count), 9)[:, None]
    visible = in_view & ~hidden
    # COCO's boxes hold what is seen. Those of driving data sets hold the whole object.
    corners = framed if rng.random() < 0.1 else _around(pixels, visible)
    corners = np.where(is_cut & (abs(corners - framed) < 0.05 * sides), border, corners)
    return corners, visible.mean(axis=1) > _LEAST_SEEN


def _around(pixels: FloatArray, chosen: BoolArray) -> FloatArray:
    low = np.where(chosen[..., None], pixels, np.inf).min(axis=1)
    high = np.where(chosen[..., None], pixels, -np.inf).max(axis=1)
    return np.where(chosen.any(axis=1, keepdims=True), np.hstack([low, high]), 0)
