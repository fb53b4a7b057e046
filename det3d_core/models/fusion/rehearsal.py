"""A made-up scene that runs every kernel of fusion."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.geometry.nms import rotated_nms
from det3d_core.geometry.overlap import bev_intersection
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.models.fusion.memory import followed
from det3d_core.models.fusion.projection import outlines
from det3d_core.models.fusion.scan import Scan, obstacle_points
from det3d_core.models.fusion.witness import Sighting, Witness


def rehearse() -> None:
    """Confirm a car, add a chair, and follow that into a second scan."""
    rng = np.random.default_rng(0)
    floor = rng.uniform((-15, -15, -1.71), (15, 15, -1.7), (3000, 3))
    chair = rng.uniform((5.8, -0.2, -1.5), (6.2, 0.2, -0.8), (100, 3))
    points = obstacle_points(PointCloud(np.concatenate([floor, chair]).astype(np.float32)))
    both = Boxes([(12, 4, -1, 4, 2, 1.5, 0), (6, 0, -1.25, 0.5, 0.5, 0.9, 0)], ["car", "chair"])
    intrinsics = np.array([(300.0, 0, 320), (0, 300, 240), (0, 0, 1)])
    mount = Transform(np.array([(0.0, -1, 0), (0, 0, -1), (1, 0, 0)]))
    camera, scan = Camera(intrinsics, mount, (640, 480)), Scan(0.0, None, both[:1], points)
    sighting = Sighting(camera, 0.0, ImageBoxes(outlines(both, camera), both.labels), None, ())
    testimony = Witness((), 0.5, adds=True).testify(scan, sighting, 0.0)
    followed(testimony.added, [replace(scan, time=0.1)])
    rotated_nms(both.geometry, both.scores, 0.5)
    bev_intersection(both.geometry, both.geometry)
