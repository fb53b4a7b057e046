"""Starting, connecting and stopping."""

import signal

import pytest
from support.lidar_client import CARS, Client, assert_found, scan

from det3d_core.io.messages.cloud import POINT_CLOUD
from det3d_core.io.messages.labels import decode_boxes
from det3d_ros.paths import config_file


def start(domain, *parameters):
    arguments = [part for parameter in parameters for part in ("-p", parameter)]
    return domain.det3d("node", "lidar_det", "--ros-args", "-p", "model:=geometric", *arguments)


def assert_clean_exit(node, number):
    assert node.stop(number) == 0
    assert "Traceback" not in node.log
    assert "ERROR" not in node.log


def test_the_subscription_follows_the_publishers_reliability(domain):
    node = start(domain)
    # Small enough for the default transport to deliver it best effort.
    street = scan(CARS[:1], columns=360)
    client = Client(domain, reliable=False)
    domain.until(lambda: any(m.boxes for m in client.boxes), lambda: client.send(street))
    assert_found(decode_boxes(client.boxes[-1]), CARS[:1])

    domain.node.destroy_publisher(client.points)
    client.points = domain.publisher(POINT_CLOUD, "/points")
    domain.until(lambda: "subscribed as reliable" in node.log)
    client.boxes.clear()
    client.connect()
    assert_found(client.ask(scan(CARS, columns=4000)), CARS)

    for _ in range(5):
        client.send(street)
    assert_clean_exit(node, signal.SIGINT)


def test_silence_gets_a_warning_with_its_cause_and_the_topics_on_offer(domain):
    # Simulated time that never starts must not stop the warning.
    node = start(domain, "input_timeout:=0.2", "reliability:=reliable", "use_sim_time:=true")
    reports = domain.listen("diagnostic_msgs/msg/DiagnosticArray", "/diagnostics")
    domain.publisher(POINT_CLOUD, "/ouster/points", reliable=False)
    domain.until(lambda: "on offer: /ouster/points (best effort)." in node.log)
    assert "-r points:=TOPIC" in node.log
    domain.until(lambda: reports and reports[-1].status[0].message == "Nothing arrives on /points")
    assert reports[-1].status[0].level == reports[-1].status[0].WARN

    mismatched = domain.publisher(POINT_CLOUD, "/points", reliable=False)
    domain.until(lambda: "QoS cannot match. Set reliability:=auto" in node.log)
    domain.node.destroy_publisher(mismatched)
    domain.publisher("sensor_msgs/msg/LaserScan", "/points")
    domain.until(lambda: "It carries sensor_msgs/msg/LaserScan" in node.log)
    assert_clean_exit(node, signal.SIGTERM)


def test_a_topic_remapped_away_is_on_offer_and_a_publisher_that_ends_has_gone(domain):
    arguments = "-p", "model:=geometric", "-p", "input_timeout:=0.2", "-r", "points:=/velodyne"
    node = domain.det3d("node", "lidar_det", "--ros-args", *arguments)
    client = Client(domain)
    domain.until(lambda: "on offer: /points." in node.log)
    assert "has gone" not in node.log

    client.points = domain.publisher(POINT_CLOUD, "/velodyne")
    street = scan(CARS[:1], columns=360)
    domain.until(lambda: client.boxes, lambda: client.send(street))
    domain.node.destroy_publisher(client.points)
    domain.until(lambda: "Its publisher has gone" in node.log)


def test_the_shipped_parameter_file_and_the_default_model_start(domain):
    parameters = config_file("lidar_det.yaml")
    node = domain.det3d("node", "lidar_det", "--ros-args", "--params-file", parameters)
    Client(domain).connect()
    assert "Ignoring" not in node.log


def test_ctrl_c_during_the_warm_up_is_clean(domain):
    node = start(domain, "robot_name:=rover")
    domain.until(lambda: "Warming up" in node.log)
    assert_clean_exit(node, signal.SIGINT)
    assert "Ignoring the unknown parameter 'robot_name'" in node.log


@pytest.mark.parametrize(
    ("parameter", "remedy"),
    [
        ("min_scor:=0.5", "Did you mean 'min_score'?"),
        ("detector.ego.front:=-1", "ego.front: Input should be greater than or equal to 0"),
        ("model:=/no/such/model", "/no/such/model"),
        ("min_score=0.5", "-p NAME:=VALUE"),
    ],
)
def test_a_bad_parameter_stops_the_start_and_names_the_remedy(domain, parameter, remedy):
    node = start(domain, parameter)
    assert node.wait() == 1
    assert remedy in node.log
    assert "Traceback" not in node.log


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [(["lidar_dte"], "Did you mean 'lidar_det'?"), (["lidar_det", "--model", "x"], "--ros-args")],
)
def test_a_wrong_command_line_is_explained(det3d, arguments, remedy):
    outcome = det3d("node", *arguments)
    assert outcome.status == 1
    assert remedy in outcome.err
