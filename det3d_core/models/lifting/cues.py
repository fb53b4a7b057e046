"""What a 2D box says about its object, whatever the lens: the geometry network's input.

The level frame has z against gravity and x along the vehicle. A ray's `slope` is how far it drops
for each metre that it covers on the ground.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.image_boxes import ImageBoxes, image_cover
from det3d_core.geometry.transform import wrap_angle
from det3d_core.models.lifting.config import ROAD_USERS

FEATURES = 34
"""The length of a row of `Cues.features`."""

_BORDER_PIXELS, _BORDER_SHARE = 2.0, 0.012
_STEEPEST_SLOPE, _LEAST_ANGLE = 6.0, 1e-4
# A box reaches a little into or short of whatever hides the rest of its object.
_EDGE_SLACK = 0.06
_SURE_OCCLUDER = 0.5


class Cues(NamedTuple):
    """N boxes. The network's outputs are corrections to the last five.

    Attributes:
        features: (N, FEATURES) float32.
        azimuths: Of each box's middle, in radians in the level frame.
        widths: In radians.
        slopes: Of the ray through the middle of the bottom edge.
        heights: The difference between that slope and the top edge's.
        distances: Metres at which an object of the usual height would look so high.
    """

    features: FloatArray
    azimuths: FloatArray
    widths: FloatArray
    slopes: FloatArray
    heights: FloatArray
    distances: FloatArray


def cues_of(boxes: ImageBoxes, usual: FloatArray, camera: Camera) -> Cues:
    """Describe one image's boxes, whose classes have the (N, 3) `usual` sizes.

    Args:
        camera: Calibrated against the level frame, with its size.
    """
    assert camera.size is not None
    (left, top, right, bottom), (x, y) = boxes.corners.T, boxes.centers.T
    pixels = np.array([(left, y), (right, y), (x, top), (x, bottom)]).transpose(0, 2, 1)
    rays = camera.rays(pixels)
    angles = np.arctan2(rays[..., 1], rays[..., 0])
    reach = np.maximum(np.hypot(rays[..., 0], rays[..., 1]), _LEAST_ANGLE)
    slopes = (-rays[..., 2] / reach).clip(-_STEEPEST_SLOPE, _STEEPEST_SLOPE)
    spans = wrap_angle(angles[0] - angles[1])
    azimuths, widths = angles[1] + spans / 2, np.maximum(np.abs(spans), _LEAST_ANGLE)
    heights = np.maximum(slopes[3] - slopes[2], _LEAST_ANGLE)

    across, _, axis = camera.camera_from_lidar.rotation
    off_axis = wrap_angle(azimuths - np.arctan2(axis[1], axis[0]))
    columns = [
        np.log(heights) / 2 + 1,
        2 * np.log(widths / heights * usual[:, 2] / np.sqrt(usual[:, 0] * usual[:, 1])).clip(-3, 3),
        np.arctan(widths),
        *(2 * np.arctan(slopes[2:])),
        np.arcsinh(slopes[3] / heights).clip(-4, 4),
        2 * off_axis,
        *(wave(turns * azimuths) for turns in (2, 4) for wave in (np.sin, np.cos)),
        np.log(boxes.sizes[:, 1]) / 2 - 2,
        *np.log(usual[:, :2] / usual[:, 2:]).T,
        *(np.full(len(boxes), value) for value in (3 * axis[2], 5 * across[2], camera.fisheye)),
        *_truncated(boxes, camera.size).T,
        *_hidden(boxes),
        *(boxes.labels == name for name in ROAD_USERS),
    ]
    features = np.array(columns, np.float32).T
    return Cues(features, azimuths, widths, slopes[3], heights, usual[:, 2] / heights)


def _truncated(boxes: ImageBoxes, size: tuple[int, int]) -> BoolArray:
    """Return (N, 4): which edges lie on the image's border."""
    gaps = np.hstack([boxes.corners[:, :2], size - boxes.corners[:, 2:]])
    slack = _BORDER_PIXELS + size[0] / 500 + _BORDER_SHARE * np.tile(boxes.sizes, 2)
    return np.asarray(gaps < slack)


def _hidden(boxes: ImageBoxes) -> list[FloatArray]:
    """Return how much of each box, and of 7 parts of its outline, a nearer box covers."""
    corners, (width, height) = boxes.corners, boxes.sizes.T
    left, top, right, bottom = corners.T
    # What stands lower in the image is nearer.
    is_nearer = (bottom[:, None] > bottom - 0.02 * height) & ~np.eye(len(boxes), dtype=bool)
    is_nearer &= boxes.scores[:, None] >= _SURE_OCCLUDER
    dx, dy, middle = _EDGE_SLACK * width, _EDGE_SLACK * height, (left + right) / 2
    parts = [
        (left, top, right, bottom),
        (left - dx, top, left, bottom),
        (right, top, right + dx, bottom),
        (left, bottom, middle, bottom + dy),
        (middle, bottom, right, bottom + dy),
        (left, bottom, right, bottom + height),
        (left, bottom - dy, right, bottom),
        (left, top, right, top + dy),
    ]
    covers = image_cover(corners, np.array(parts).transpose(0, 2, 1).reshape(-1, 4))
    covers = covers.reshape(len(boxes), len(parts), len(boxes)) * is_nearer[:, None]
    return list(covers.sum(axis=0).clip(max=1))
