"""The live node on recordings as real robots make them. Each robot has frames of its own."""

import time
from itertools import groupby

import numpy as np
import pytest
from support.bags import START, STEP
from support.lidar_client import CARS, TF, Client, assert_found, cloud_message, make, scan
from support.robots import FLIP, MOUNT, MS, Rows, simulated

from det3d_core import PointCloud, Transform
from det3d_core.io.messages.cloud import POINT_CLOUD
from det3d_core.io.messages.factory import stamp_of
from det3d_core.io.messages.labels import decode_boxes
from det3d_core.io.messages.tf import ODOMETRY

rows = Rows(make)
STEPS = 16


class Robot(Client):
    def __init__(self, domain, *parameters):
        super().__init__(domain)
        self.publishers = {
            "/points": self.points,
            "/tf": domain.publisher(TF, "/tf"),
            "/tf_static": domain.publisher(TF, "/tf_static", latched=True),
            "/wheels/odom": domain.publisher(ODOMETRY, "/wheels/odom"),
        }
        settings = [part for each in parameters for part in ("-p", each)]
        self.node = domain.det3d("node", "lidar_det", "--ros-args", *settings)
        for publisher in self.publishers.values():
            domain.until(publisher.get_subscription_count)
        domain.until(lambda: domain.node.count_publishers("/boxes"))
        domain.get_parameter("lidars")

    def play(self, recording):
        """Publish in order, and let the node finish before each new scan. Return its answers."""
        ordered = sorted(recording, key=lambda row: (row[1], row[0] == "/points"))
        for _, burst in groupby(ordered, lambda row: (row[1] - START) // STEP):
            answers = len(self.boxes)
            for topic, _, message in burst:
                self.publishers[topic].publish(message)
                if topic != "/points":
                    # The node's one executor answers this only after it has taken the message.
                    self.domain.get_parameter("lidars")
            self._await_more_than(answers)
        self.status(lambda s: s["received"] == s["processed"] + s["dropped"] + s["skipped"])
        return self.boxes

    def _await_more_than(self, answers):
        """An answer may be held back, so this gives up."""
        limit = time.monotonic() + 1
        self.domain.until(lambda: len(self.boxes) > answers or time.monotonic() > limit)


@pytest.fixture
def robot(ros_support, tmp_path):
    with ros_support.private_domain(tmp_path) as domain:
        yield lambda *parameters: Robot(domain, *parameters)


def car_speed(answers):
    """The median speed of the cars in the last answers. Most are parked."""
    boxes = [decode_boxes(answer) for answer in answers[-4:]]
    velocities = np.concatenate([each.velocities[each.labels == "car"] for each in boxes])
    assert len(velocities) >= 12
    return np.nanmedian(np.linalg.norm(velocities, axis=1))


def base(pose):
    return pose @ MOUNT.inverse()


def test_slow_tf_gives_every_cloud_an_answer_in_the_target_frame(robot):
    steps, node = simulated(STEPS, seed=0), robot("target_frame:=odom")
    poses = [rows.tf(t, ("odom", "base_link", base(p)), delay=40 * MS) for t, _, p in steps[::5]]
    poses[0] = ("/tf", START, poses[0][2])
    answers = node.play([rows.static(("base_link", "lidar", MOUNT)), *poses, *rows.clouds(steps)])
    assert len(answers) >= STEPS - node.status()["dropped"] >= STEPS - 4
    assert {answer.header.frame_id for answer in answers} == {"odom"}
    assert car_speed(answers) < 0.3
    assert "WARN" not in node.node.log


def test_inverted_slices_with_a_placeholder_for_tf(robot):
    steps, node = simulated(STEPS, seed=0), robot()
    inverted = [step._replace(xyz=FLIP.apply(step.xyz)) for step in steps]
    answers = node.play([rows.static(("map", "lidar", Transform())), *rows.slices(inverted)])
    assert {(stamp_of(answer.header) - START) % STEP for answer in answers[-8:]} == {0}
    assert car_speed(answers) == pytest.approx(5, abs=1)
    level, rig = node.rig()
    assert level == b"\x01"
    assert rig["up"].startswith("-z")
    assert "fixed_frame=map" in rig["motion"]
    assert rig["scans"].startswith("6 messages")
    assert rig["up"] in node.node.log


def test_two_lidars_out_of_order_with_poses_on_an_odometry_topic(robot):
    # In this street no passing vehicle uncovers new objects, which would need new ids.
    steps, node = simulated(STEPS, seed=1), robot()
    recording = [rows.static(("base_link", "lidar", MOUNT))]
    for index, (t, xyz, pose) in enumerate(steps):
        recording.append(rows.odometry(t, base(pose), topic="/wheels/odom"))
        recording.append(
            rows.cloud(t + 3 * MS, xyz[xyz[:, 0] >= 0], stamp=t + 2 * MS * (index % 2))
        )
        recording.append(rows.cloud(t + 4 * MS, xyz[xyz[:, 0] < 0], stamp=t + MS))
    answers = node.play(recording)
    assert car_speed(answers) < 0.3
    early, late = (set(decode_boxes(answers[index]).track_ids) for index in (-8, -1))
    assert len(early & late) >= 0.6 * len(late)
    level, rig = node.rig()
    assert (level, rig["motion"]) == (b"\x00", "from /wheels/odom.")


def test_clouds_in_a_world_frame_with_zero_stamps(robot):
    far, node = Transform.from_euler(yaw=1, translation=(400, 0, 0)), robot()
    recording = []
    for t, xyz, pose in simulated(STEPS, seed=0):
        recording.append(rows.tf(t, ("camera_init", "body", far @ pose)))
        recording.append(rows.cloud(t, (far @ pose).apply(xyz), "camera_init", stamp=0))
    answers = node.play(recording)
    assert car_speed(answers) < 0.3
    assert {stamp_of(answer.header) for answer in answers} == {0}
    _, rig = node.rig()
    assert "'body'" in rig["origin"]
    assert "arrival" in rig["clock"]


def test_a_second_lidar_without_stamps_is_left_out_once_it_falls_silent(robot):
    node = robot("lidars:=2", "model:=geometric", "quiet_tracks:=false", "merge_window:=1.0")
    second = node.domain.publisher(POINT_CLOUD, "/points_2")
    node.domain.until(second.get_subscription_count)
    second.publish(cloud_message(scan(CARS), 0))

    def boxes():
        node.boxes.clear()
        node.points.publish(cloud_message(PointCloud.of(()), 0))
        return decode_boxes(node.domain.until(lambda: node.boxes)[-1])

    assert_found(boxes(), CARS)
    time.sleep(1.1)
    assert not len(boxes())
