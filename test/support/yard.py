"""A generated drive through a flat yard, past three vehicles of one size."""

import numpy as np
from support.bags import START

from det3d_core.datasets.sample import Sample
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform

SIZE = (4.2, 1.8, 1.5)
PLACES = ((9.0, 4.5, 0.3), (12.0, -4.0, -0.2), (17.0, 3.5, 0.0))
VEHICLES = Boxes.from_list(
    Box("pallet_truck", (x, y, SIZE[2] / 2), SIZE, yaw, track_id=number)
    for number, (x, y, yaw) in enumerate(PLACES)
)


def yard_sample(index, sensor_height=1.2, ground_points=6000, vehicle_points=900):
    """Frames are 0.2 s and 0.2 m apart. Intensity runs up to 255."""
    rng = np.random.default_rng(index)
    pose = Transform.from_euler(yaw=index / 100, translation=(index / 5, 0, sensor_height))
    boxes = VEHICLES.transformed(pose.inverse())
    ground = rng.uniform((-4, -10, 0), (24, 10, 0.02), (ground_points, 3)) - (0, 0, sensor_height)
    xyz = np.concatenate([ground, *(_shell(box, vehicle_points, rng) for box in boxes)])
    points = np.column_stack([xyz, rng.integers(256, size=len(xyz))]).astype(np.float32)
    stamp_ns = START + index * 2 * 10**8
    return Sample(
        f"{index:06d}", PointCloud.of(points), stamp_ns, world_from_cloud=pose, boxes=boxes
    )


def _shell(box, count, rng):
    """Points on the roof and the four sides."""
    unit = rng.uniform(-0.5, 0.5, (count, 3))
    axes = rng.integers(3, size=count)
    unit[np.arange(count), axes] = np.where(axes == 2, 0.5, rng.choice([-0.5, 0.5], count))
    turn = Transform.from_euler(yaw=box.yaw).rotation
    return (0.98 * unit * box.size) @ turn.T + box.center
