"""The launch files' wiring with real nodes, and `ros2 launch` itself where a full ROS 2 has it."""

from collections import Counter

import pytest
import yaml
from support.cameras import noise_frame, random_network, save_network
from support.installs import sourced
from support.lidar_client import BOXES, CARS, Client, assert_found, scan
from support.rig import Rig

from det3d_core.deployment.export import export_model
from det3d_core.io.messages.cloud import POINT_CLOUD
from det3d_core.io.messages.image import IMAGE
from det3d_ros import launch_plan
from det3d_ros.paths import config_file

NO_ARGUMENTS = dict.fromkeys(["points", "image", "model", "seg_model", "camera_model"], "")


@pytest.fixture
def ros2_launch(domain, request):
    pytest.importorskip("launch_ros", reason="launch_ros comes only with a full ROS 2")
    command = sourced(request.getfixturevalue("workspace"), "ros2", "launch", "det3d_ros")

    def start(name, **given):
        arguments = (f"{key}:={value}" for key, value in given.items())
        return domain.run(*command, f"{name}.launch.py", *arguments)

    return start


@pytest.fixture
def planned_nodes(domain):
    """Start what a launch file would, with `det3d node`."""

    def start(name, namespace, **given):
        for plan in getattr(launch_plan, name)(NO_ARGUMENTS | given):
            arguments = ["--params-file", config_file(f"{name}.yaml"), "-r", f"__ns:=/{namespace}"]
            for flag, pairs in (("-r", plan.remappings), ("-p", plan.overrides)):
                for key, value in pairs.items():
                    arguments += [flag, f"{key}:={value}"]
            domain.det3d("node", plan.name, "--ros-args", *arguments)

    return start


@pytest.mark.parametrize("starter", ["planned_nodes", "ros2_launch"])
def test_perception_runs_three_nodes_that_share_no_output(domain, starter, request, tmp_path):
    start, model = request.getfixturevalue(starter), tmp_path / "exported"
    export_model(save_network(random_network("fcos3d_small"), tmp_path / "model"), model)
    given = {"points": "front", "image": "/camera_0/image_raw", "camera_model": str(model)}
    start("perception", namespace="robot", model="geometric", **given)

    frame, street = noise_frame(cameras=1), scan(CARS)
    rig, client = Rig(domain, frame.cameras, "lidar"), Client(domain, "/robot", "front")
    outputs = [
        client.boxes,
        domain.listen(IMAGE, "/robot/image_boxes"),
        domain.listen(POINT_CLOUD, "/robot/points_labelled"),
        domain.listen(BOXES, "/robot/camera_det/boxes"),
        domain.listen(IMAGE, "/robot/camera_det/image_boxes"),
    ]
    domain.until(lambda: all(outputs), lambda: (rig.send(frame.images), client.send(street)))
    assert_found(client.ask(street), CARS)
    assert not [process.log for process in domain.processes if "Ignoring" in process.log]

    publishers = Counter(
        topic
        for node in ("lidar_det", "lidar_seg", "camera_det")
        for topic, _ in domain.node.get_publisher_names_and_types_by_node(node, "/robot")
    )
    shared = {topic for topic, count in publishers.items() if count > 1}
    assert shared <= {"/diagnostics", "/parameter_events", "/rosout"}
    view = yaml.safe_load(config_file("perception.rviz").read_text())["Visualization Manager"]
    shown = {f"/robot/{each['Topic']['Value']}" for each in view["Displays"] if "Topic" in each}
    assert shown - set(publishers) == {"/robot/points"}


def test_perception_leaves_out_the_camera_without_its_model():
    given = {"points": "/top, /rear", "image": "/front,/back", "seg_model": "mine"}
    detector, segmenter = launch_plan.perception(NO_ARGUMENTS | given)
    lidars = {"points": "/top", "points_2": "/rear"}
    assert detector == ("lidar_det", {**lidars, "image": "/front"}, {"lidars": 2})
    assert segmenter == ("lidar_seg", lidars, {"lidars": 2, "model": "mine"})


def test_launch_arguments_beat_the_parameter_file(domain, ros2_launch, tmp_path):
    sections = {"/**": {"track": False}, "/lidar_det": {"model": "absent"}}
    text = yaml.safe_dump({key: {"ros__parameters": values} for key, values in sections.items()})
    (tmp_path / "mine.yaml").write_text(text)
    given = {"points": "front,rear", "model": "geometric", "use_sim_time": "true"}
    launch = ros2_launch("lidar_det", params_file="mine.yaml", **given)
    client = Client(domain, points="front")
    client.connect()
    assert_found(client.ask(scan(CARS)), CARS)
    assert domain.get_parameter("use_sim_time") is True
    assert domain.get_parameter("track") is False
    assert domain.node.count_subscribers("/rear") == 1
    assert launch.stop() == 0
    assert "process has finished cleanly" in launch.log
