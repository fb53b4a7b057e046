"""One node with two LiDARs on a moving vehicle, in a namespace, set up by a parameter file."""

import numpy as np
import pytest
from support.lidar_client import (
    CARS,
    SECOND,
    TF,
    Client,
    assert_found,
    cloud_message,
    make,
    scan,
)

from det3d_core.geometry.transform import Transform
from det3d_core.io.messages.cloud import POINT_CLOUD
from det3d_core.io.messages.tf import tf_message

PARAMETERS = """
/robot/lidar_det:
  ros__parameters:
    model: geometric
    target_frame: odom
    lidars: 2
    detector:
      max_range: 40
"""
BODY_FROM_FRONT = Transform.from_euler(translation=(0, 0, 1.7))
FRONT_FROM_REAR = Transform.from_euler(yaw=np.pi, translation=(-0.5, 0, 0))


class Vehicle(Client):
    def __init__(self, domain):
        super().__init__(domain, "/robot", "front/points")
        self.rear = domain.publisher(POINT_CLOUD, "/robot/points_2")
        self.tf = domain.publisher(TF, "/tf")
        self.x = 0.0

    def send(self, cloud, frame_id="front"):
        """Split a scan between the two LiDARs. The rear half and the pose go first."""
        stamp_ns = self.stamp_ns + SECOND // 10
        if self.x is not None:
            pose = Transform.from_euler(translation=(self.x, 0, 0))
            self.tf.publish(tf_message(make, stamp_ns, [("odom", "base_link", pose)]))
        behind = cloud.xyz[:, 0] < 0
        rear = cloud.select(behind).transformed(FRONT_FROM_REAR.inverse())
        self.rear.publish(cloud_message(rear, stamp_ns, "rear"))
        # The node's one executor answers this only after it has taken what was sent before.
        self.domain.get_parameter("lidars")
        super().send(cloud.select(~behind), frame_id)

    def ask(self, cloud, frame_id="front"):
        return super().ask(cloud, frame_id)

    def look_from(self, x):
        self.x = x
        return self.ask(scan([(car_x - x, car_y) for car_x, car_y in CARS]))


@pytest.fixture(scope="module")
def vehicle(ros_support, tmp_path_factory):
    folder = tmp_path_factory.mktemp("node")
    (folder / "parameters.yaml").write_text(PARAMETERS)
    with ros_support.private_domain(folder) as domain:
        domain.served_node = "/robot/lidar_det"
        mounts = [("base_link", "front", BODY_FROM_FRONT), ("front", "rear", FRONT_FROM_REAR)]
        # Sent once, before the node exists.
        domain.publisher(TF, "/tf_static", latched=True).publish(tf_message(make, 0, mounts))
        vehicle = Vehicle(domain)
        vehicle.node = domain.det3d(
            *("node", "lidar_det", "--ros-args", "--params-file", "parameters.yaml"),
            *("-r", "__ns:=/robot", "-r", "points:=front/points"),
        )
        domain.until(lambda: vehicle.rear.get_subscription_count())
        vehicle.connect()
        yield vehicle


def test_two_lidars_are_merged_and_results_are_in_the_target_frame(vehicle):
    boxes = vehicle.look_from(1.0)
    assert vehicle.answer().header.frame_id == "odom"
    assert_found(boxes, CARS)
    np.testing.assert_allclose(boxes.centers[:, 2], 0.75, atol=0.2)


def test_parked_cars_stand_still_and_keep_their_ids_while_we_drive(vehicle):
    results = [vehicle.look_from(x) for x in np.arange(1.0, 4.0, 0.5)]
    assert_found(results[-1], CARS)
    assert np.linalg.norm(results[-1].velocities, axis=1).max() < 1
    assert set(results[0].track_ids) == set(results[-1].track_ids)


def test_a_whole_number_serves_for_a_float_in_the_parameter_file(vehicle):
    assert repr(vehicle.domain.get_parameter("detector.max_range")) == "40.0"


def test_a_jump_back_in_time_resets_the_transforms(vehicle):
    for _ in range(3):
        vehicle.look_from(3.0)
    # The old poses cover this stamp, and must not be used for it.
    vehicle.stamp_ns -= SECOND // 5
    vehicle.x = None
    skipped = vehicle.status()["skipped"]
    vehicle.send(scan(CARS))
    vehicle.status(lambda status: status["skipped"] > skipped)
    assert "does not connect 'front' to 'odom'" in vehicle.node.log
    vehicle.stamp_ns -= 50 * SECOND
    assert_found(vehicle.look_from(-2.0), CARS)
