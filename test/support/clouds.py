"""Clouds of known shape, and Open3D as the independent implementation."""

import importlib

import numpy as np
import pytest

from det3d_core.geometry.points import PointCloud
from det3d_core.io.clouds import read_cloud

MAP_OFFSET = np.array([691_234.0, 5_334_567.0, 520.0])


def sphere(count, radius=1.0, noise=0.0, seed=0):
    """Points scattered at random over a sphere around the origin."""
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions * (radius + noise * rng.normal(size=(count, 1)))


def numbered(xyz):
    """A cloud whose `row` field tells where each point came from."""
    return PointCloud(xyz, {"row": np.arange(len(xyz), dtype=np.uint32)})


def to_open3d(open3d, xyz):
    return open3d.geometry.PointCloud(open3d.utility.Vector3dVector(xyz.astype(np.float64)))


@pytest.fixture(scope="session")
def open3d(missing):
    try:
        return importlib.import_module("open3d")
    except ImportError as error:
        missing(f"Open3D cannot be imported: {error}")


@pytest.fixture(scope="session")
def drive(data):
    """The folder of a real KITTI drive."""
    return next(data.glob("kitti_raw/*/*_sync"))


@pytest.fixture(scope="session")
def real_scan(drive):
    """The front half of a real 64-beam scan, with a `row` field."""
    cloud = read_cloud(min(drive.glob("velodyne_points/data/*.bin"))).without_invalid()
    cloud = cloud.select(cloud.xyz[:, 0] > 0)
    return PointCloud(cloud.xyz, {**cloud.fields, **numbered(cloud.xyz).fields})
