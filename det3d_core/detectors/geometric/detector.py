"""Ground, clusters, a box and a class for each cluster, and one box for each object."""

from __future__ import annotations

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.cloud.cluster import find_clusters
from det3d_core.cloud.ground import Ground, estimate_ground
from det3d_core.cloud.rays import Rays
from det3d_core.detectors.base import Detector
from det3d_core.detectors.geometric import scoring
from det3d_core.detectors.geometric.completion import complete_vehicles
from det3d_core.detectors.geometric.config import GeometricConfig
from det3d_core.detectors.geometric.fragments import with_joined_fragments
from det3d_core.detectors.geometric.shapes import Shapes, measure
from det3d_core.detectors.geometric.surroundings import Surroundings, survey
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.overlap import bev_intersection
from det3d_core.geometry.points import PointCloud
from det3d_core.jit import kernel

_CEILING = 6.0  # higher points say nothing about what stands on the ground
_FLATTEST_VIEW = 0.045  # radians; every sensor sees most of its ground more steeply
_MAX_TOP, _MAX_BOTTOM, _MAX_LENGTH, _MAX_WIDTH = 4.5, 1.6, 19.0, 4.0
_BUS_LENGTH = 9.5
_LEAST_SCORE = 0.005
_MAX_SHARED = 0.25  # of the smaller footprint; solid objects do not overlap
_PERSON = (0.7, 0.6)
_BICYCLE = (1.75, 0.6)
_SMALLEST = (0.2, 0.2)


class GeometricDetector(Detector):
    """Finds road users by their shape alone. It ignores intensity and needs no weights."""

    classes = ("car", "truck", "bus", "pedestrian", "cyclist", "unknown")
    min_score = 0.3

    def __init__(self, config: GeometricConfig | None = None) -> None:
        self.config = config or GeometricConfig()

    def _detect(self, cloud: PointCloud, min_score: float) -> Boxes:
        ground = estimate_ground(cloud.xyz, self.config.ground)
        shapes, rays = self._find_shapes(ground)
        boxes = _classify(shapes, rays)
        boxes = boxes[boxes.scores >= max(min_score, _LEAST_SCORE)]
        return _one_box_an_object(boxes).transformed(ground.level_from_cloud.inverse())

    def unknown_obstacles(self, ground: Ground, known: Boxes) -> Boxes:
        """Return `unknown` boxes around the obstacles that another detector's boxes leave out.

        Both `known` and the result are in the frame of the cloud that `ground` was found in.
        """
        shapes, rays = self._find_shapes(ground)
        scores = scoring.unknown(shapes, survey(shapes, rays))
        boxes = _boxes(shapes, "unknown", _SMALLEST, scores)[scores >= _LEAST_SCORE]
        boxes = boxes.transformed(ground.level_from_cloud.inverse())
        return _one_box_an_object(boxes[~_overlapping(boxes, known).any(axis=1)])

    def warm_up(self) -> None:
        """Detect a block on a floor, which runs every kernel."""
        x, y = np.mgrid[2:12:0.2, -5:5:0.2].reshape(2, -1)
        floor = np.column_stack([x, y, np.full(len(x), -1.7)])
        block = np.mgrid[6:10:0.2, 1:2.8:0.2, -1.4:-0.1:0.2].reshape(3, -1).T
        self(np.vstack([floor, block]), min_score=0.0)

    def _find_shapes(self, ground: Ground) -> tuple[Shapes, Rays]:
        """Measure the clusters that could be objects."""
        config, ego = self.config, self.config.ego
        height = ground.sensor_height if _origin_is_sensor(ground) else config.assumed_sensor_height
        rays = Rays.cast(ground, height)
        crop = (-ego.back, ego.front, -ego.right, ego.left)
        points = _obstacle_points(
            ground.levelled, ground.heights, ground.mask, config.min_height, config.max_range, crop
        )
        clusters = find_clusters(points, config.cluster, rays.beam_gap())
        shapes = measure(with_joined_fragments(clusters, config.min_points), ground, config.criterion)
        keep = (shapes.top < _MAX_TOP) & (shapes.bottom < _MAX_BOTTOM)
        keep &= (shapes.length < _MAX_LENGTH) & (shapes.width < _MAX_WIDTH)
        if ego.automatic:
            keep &= ~_is_ego(shapes, height)
        return shapes.select(keep), rays


@kernel
def _obstacle_points(
    levelled: FloatArray,
    heights: FloatArray,
    is_ground: BoolArray,
    min_height: float,
    max_range: float,
    crop: tuple[float, float, float, float],
) -> FloatArray:
    """Return (M, 3) x, y and height of the points that can belong to objects."""
    points = np.empty((len(heights), 3), np.float32)
    count = 0
    for i in range(len(heights)):
        x, y = levelled[i, 0], levelled[i, 1]
        if min_height < heights[i] < _CEILING and not is_ground[i]:
            cropped = crop[0] < x < crop[1] and crop[2] < y < crop[3]
            if not cropped and x * x + y * y < max_range**2:
                points[count, 0], points[count, 1], points[count, 2] = x, y, heights[i]
                count += 1
    return points[:count]


def _origin_is_sensor(ground: Ground) -> bool:
    """A vehicle's frame lies on the road or on an axle, too low to have seen the ground so far."""
    height = ground.sensor_height
    if not 0.2 < height < 0.7:
        return height >= 0.7
    x, y, _ = ground.levelled[::16][ground.mask[::16]].T
    return bool(2 * np.count_nonzero(np.hypot(x, y) * _FLATTEST_VIEW > height) <= len(x))


def _is_ego(shapes: Shapes, sensor_height: float) -> BoolArray:
    """Roof, bonnet and mirrors: close by, under the sensor, and with no foot on the ground."""
    near = shapes.distance < 1.6 * sensor_height
    return near & (shapes.top < sensor_height + 0.2) & (shapes.bottom > 0.5)


def _classify(shapes: Shapes, rays: Rays) -> Boxes:
    """Return the readings of all clusters. Those of one cluster overlap, so only one will stay."""
    around = survey(shapes, rays)
    large = scoring.could_be_vehicle(shapes, around)
    readings = [
        _vehicles(shapes.select(large), around.select(large), rays),
        _boxes(shapes, "pedestrian", _PERSON, scoring.pedestrian(shapes, around)),
        _boxes(shapes, "cyclist", _BICYCLE, scoring.cyclist(shapes, around)),
        _boxes(shapes, "unknown", _SMALLEST, scoring.unknown(shapes, around)),
    ]
    return Boxes.concatenate(readings)


def _vehicles(shapes: Shapes, around: Surroundings, rays: Rays) -> Boxes:
    vehicles = complete_vehicles(shapes, rays)
    car, truck = scoring.car(shapes, around, vehicles), scoring.truck(shapes, around, vehicles)
    heavy = np.where(vehicles.seen_length > _BUS_LENGTH, "bus", "truck")
    return Boxes(vehicles.geometry, np.where(truck > car, heavy, "car"), np.maximum(car, truck))


def _boxes(shapes: Shapes, label: str, least: tuple[float, float], scores: FloatArray) -> Boxes:
    """Return boxes around the clusters, from the ground up and at least `least` large."""
    length, width = np.maximum(shapes.length, least[0]), np.maximum(shapes.width, least[1])
    z = shapes.floor + shapes.top / 2
    geometry = np.column_stack([shapes.x, shapes.y, z, length, width, shapes.top, shapes.yaw])
    return Boxes(geometry, np.full(len(scores), label), scores)


def _overlapping(a: Boxes, b: Boxes) -> BoolArray:
    smaller = np.minimum.outer(a.sizes[:, 0] * a.sizes[:, 1], b.sizes[:, 0] * b.sizes[:, 1])
    return bev_intersection(a.geometry, b.geometry) > _MAX_SHARED * smaller


def _one_box_an_object(boxes: Boxes) -> Boxes:
    """Drop boxes that lie in a better one, such as a roof that formed a cluster of its own."""
    boxes = boxes[np.argsort(-boxes.scores, kind="stable")]
    clashes = np.triu(_overlapping(boxes, boxes), 1)
    keep = np.ones(len(boxes), bool)
    for index in np.flatnonzero(clashes.any(axis=1)):
        if keep[index]:
            keep &= ~clashes[index]
    return boxes[keep]
