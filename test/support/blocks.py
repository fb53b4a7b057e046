"""Scans of upright blocks on a floor, cast exactly, for tests that need to know the truth."""

import numpy as np

from det3d_core.geometry.transform import Transform


def block(x, y, length, width, top, yaw=0.0, bottom=0.0):
    return [(x, y, (bottom + top) / 2, length, width, top - bottom, yaw)]


def _ahead(x, y, yaw, metres):
    return x + metres * np.cos(yaw), y + metres * np.sin(yaw)


def car(x, y, yaw=0.0):
    """4.2 by 1.8 by 1.5 m."""
    cabin = block(*_ahead(x, y, yaw, -0.3), 2.2, 1.45, 1.5, yaw, bottom=0.9)
    return block(x, y, 4.2, 1.8, 0.9, yaw, bottom=0.2) + cabin


def person(x, y):
    legs, torso = block(x, y, 0.25, 0.35, 0.9), block(x, y, 0.3, 0.5, 1.48, bottom=0.9)
    return legs + torso + block(x, y, 0.18, 0.18, 1.75, bottom=1.48)


def rider(x, y, yaw=0.0):
    bicycle, torso = block(x, y, 1.75, 0.15, 0.95, yaw), block(x, y, 0.4, 0.55, 1.5, yaw, 0.6)
    return bicycle + torso + block(x, y, 0.2, 0.2, 1.75, yaw, bottom=1.5)


def scan(blocks=(), height=1.8, beams=64, view=(-25, 15), roll=0.0, pitch=0.0, columns=1024):
    """Return (N, 3) float32 points in the sensor's frame, and `world_from_sensor`.

    The floor is z = 0 of the world. `view` is the lowest and the highest beam, in degrees.
    """
    world_from_sensor = Transform.from_euler(roll, pitch, 0, (0, 0, height))
    up, around = np.meshgrid(
        np.radians(np.linspace(*view, beams)),
        np.linspace(0, 2 * np.pi, columns, endpoint=False) + 1e-3,
        indexing="ij",
    )
    rays = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], -1)
    rays = rays.reshape(-1, 3)
    in_world = rays @ world_from_sensor.rotation.T
    with np.errstate(divide="ignore", invalid="ignore"):
        ranges = np.where(in_world[:, 2] < 0, -height / in_world[:, 2], np.inf)
        for *center, length, width, tall, yaw in blocks:
            block_from_world = Transform.from_euler(yaw=yaw, translation=center).inverse()
            start = block_from_world.apply(world_from_sensor.translation)[:, None]
            steps = block_from_world.rotation @ in_world.T
            half = np.array([[length], [width], [tall]]) / 2
            near, far = (-half - start) / steps, (half - start) / steps
            enter, leave = np.minimum(near, far).max(0), np.maximum(near, far).min(0)
            ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
    hit = ranges < 80
    ranges = ranges[hit] + np.random.default_rng(0).normal(0, 0.01, hit.sum())
    return (rays[hit] * ranges[:, None]).astype(np.float32), world_from_sensor
