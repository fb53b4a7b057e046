"""A ring of pinhole cameras around the LiDAR, and their sunlit images."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from det3d_core.arrays import Array
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.transform import Transform
from det3d_core.sim.surfaces import COLOR
from det3d_core.sim.tracer import Tracer, first_hits

_FIELD_OF_VIEW = np.radians(75)
_OPTICAL_FROM_BODY = Transform(np.array([(0.0, -1, 0), (0, 0, -1), (1, 0, 0)]))
_SUN = np.array([0.36, 0.48, 0.8], dtype=np.float32)
_HORIZON, _ZENITH = np.array([0.82, 0.87, 0.93]), np.array([0.3, 0.5, 0.88])
_VISIBILITY = 400.0


def camera_ring(count: int, size: tuple[int, int]) -> dict[str, Camera]:
    """Return `count` cameras by name. The first looks along +x, and the rest follow leftwards."""
    width, height = size
    focal = width / 2 / np.tan(_FIELD_OF_VIEW / 2)
    intrinsics = np.array([(focal, 0, (width - 1) / 2), (0, focal, (height - 1) / 2), (0, 0, 1)])
    cameras = {}
    for index in range(count):
        yaw = 2 * np.pi * index / count
        mount = Transform.from_euler(yaw=yaw) @ Transform(translation=np.array([0.2, 0, -0.1]))
        cameras[f"camera_{index}"] = Camera(intrinsics, _OPTICAL_FROM_BODY @ mount.inverse(), size)
    return cameras


def render(tracers: Sequence[Tracer], camera: Camera, world_from_lidar: Transform) -> Array:
    """Return (H, W, 3) uint8 RGB, with shadows and haze."""
    assert camera.size is not None
    width, height = camera.size
    pose = world_from_lidar @ camera.camera_from_lidar.inverse()
    pixels = np.stack([*np.meshgrid(np.arange(width), np.arange(height)), np.ones((height, width))])
    sights = (pose.rotation @ np.linalg.inv(camera.intrinsics) @ pixels.reshape(3, -1)).T
    rays = np.ascontiguousarray(sights / np.linalg.norm(sights, axis=1, keepdims=True), np.float32)
    origins = np.tile(pose.translation.astype(np.float32), (len(rays), 1))
    hits = first_hits(tracers, origins, rays)

    image = _HORIZON + (_ZENITH - _HORIZON) * np.sqrt(np.clip(rays[:, 2:], 0, 1))
    seen = np.flatnonzero(np.isfinite(hits.distances))
    normals, distances = hits.normals[seen], hits.distances[seen, None]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
    normals *= -np.sign(np.sum(normals * rays[seen], axis=1, keepdims=True))
    lifted = origins[seen] + rays[seen] * distances + np.float32(0.02) * normals
    sunlit = np.isinf(first_hits(tracers, lifted, np.tile(_SUN, (len(seen), 1))).distances)
    light = 0.55 + 0.12 * normals[:, 2] + 0.55 * sunlit * np.maximum(normals @ _SUN, 0)
    clear = np.exp(-distances / _VISIBILITY)
    image[seen] = clear * hits.surfaces[seen, COLOR] * light[:, None] + (1 - clear) * _HORIZON
    return np.asarray(255 * np.clip(image, 0, 1), np.uint8).reshape(height, width, 3)
