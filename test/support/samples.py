"""A small data set in memory, with every part that a sample can have."""

from dataclasses import replace

import numpy as np
from support.bags import START, STEP, points_of

from det3d_core.datasets.sample import CameraView, Dataset, Sample
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform

CAR = Box("car", (10, 2, 1), (4.5, 1.8, 1.5), np.radians(30), 1.0, (1, 2, 0), 4)
OPTICAL_AXES = np.array([[0, -1, 0], [0, 0, -1], [1.0, 0, 0]])
INTRINSICS = np.array([[10.0, 0, 8], [0, 10, 6], [0, 0, 1]])


def sample(index, camera_height=0.0, **changes):
    mounting = Transform(OPTICAL_AXES, np.array([0, camera_height, 0]))
    camera = Camera(INTRINSICS, mounting, (16, 12), (-0.1, 0.01, 0, 0, 0))
    plain = Sample(
        f"{index:06d}",
        PointCloud.of(points_of(index)),
        START + index * STEP,
        world_from_cloud=Transform.from_euler(yaw=index / 20, translation=(index, 0, 2)),
        boxes=Boxes.from_list([CAR]),
        views={"front": CameraView(camera, np.full((12, 16, 3), index % 256, np.uint8))},
        ego_from_cloud=Transform.from_euler(translation=(1, 0, 2)),
    )
    return replace(plain, **changes)


class Samples(Dataset):
    def __init__(self, samples):
        self._samples = list(samples)

    def __len__(self):
        return len(self._samples)

    def __getitem__(self, index):
        return self._samples[index]
