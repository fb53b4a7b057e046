"""What the launch files share: a node, and optionally RViz and a bag. Needs a full ROS 2."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from launch.action import Action
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnProcessIO
from launch.events.process import ProcessIO
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from det3d_ros.dds import shared_memory_settings
from det3d_ros.paths import config_file


class Sensors(NamedTuple):
    """A node's first input topic, the parameter that counts its inputs, and a word for users."""

    topic: str
    counter: str
    description: str


LIDARS = Sensors("points", "lidars", "The cloud topic. Commas separate several LiDARs to merge.")
CAMERAS = Sensors("image", "cameras", "The image topic. Commas separate up to six, front first.")


def describe(
    name: str, models: str, sensors: Sensors = LIDARS, overlay: bool = False
) -> LaunchDescription:
    """Start the node `name`. `models` says what its argument `model` takes."""
    arguments = {
        sensors.topic: (sensors.topic, sensors.description),
        **({"image": ("", "An image topic to draw the boxes on.")} if overlay else {}),
        "model": ("", f"{models} Empty: as in params_file."),
        "params_file": (str(config_file(f"{name}.yaml")), "A YAML file of parameters."),
        "namespace": ("", "The namespace of the node and its topics."),
        "use_sim_time": ("", "Follow /clock. Empty: true with a bag, else as in params_file."),
        "rviz": ("false", "Open RViz, in the results' frame, when the first input arrives."),
        "bag": ("", "A bag for `ros2 bag play`, started when the node is ready."),
    }
    declarations = [
        DeclareLaunchArgument(key, default_value=default, description=description)
        for key, (default, description) in arguments.items()
    ]
    start = OpaqueFunction(function=_start, args=[name, sensors, overlay])
    return LaunchDescription([*declarations, start])


def _start(context: LaunchContext, name: str, sensors: Sensors, overlay: bool) -> list[Action]:
    given = context.launch_configurations
    topics = [topic.strip() for topic in given[sensors.topic].split(",")]
    remappings = [(sensors.topic, topics[0])]
    remappings += [(f"{sensors.topic}_{n}", topic) for n, topic in enumerate(topics[1:], 2)]
    if overlay and given["image"]:
        remappings.append(("image", given["image"]))

    # Only what was asked for may override the parameter file.
    clock, overrides = {}, {}
    if given["use_sim_time"] or given["bag"]:
        clock["use_sim_time"] = IfCondition(given["use_sim_time"] or "true").evaluate(context)
    if given["model"]:
        overrides["model"] = ParameterValue(str(Path(given["model"]).expanduser()), value_type=str)
    if len(topics) > 1:
        overrides[sensors.counter] = len(topics)

    node = Node(
        package="det3d_ros",
        executable=name,
        name=name,
        namespace=given["namespace"] or None,
        parameters=[existing(given, "params_file"), {**clock, **overrides}],
        remappings=remappings,
        output="screen",
        on_exit=Shutdown(),
    )
    actions = [node]
    if given["bag"]:
        bag = existing(given, "bag")
        actions.append(once_logged(node, r"Ready for \w+ on", lambda _: player(bag)))
    if IfCondition(given["rviz"]).evaluate(context):
        actions.append(
            once_logged(
                node,
                r"Results are in frame '(.*)'",
                lambda match: rviz(name, match[1], given["namespace"], topics[0], clock),
            )
        )
    return actions


def existing(given: dict[str, str], name: str) -> str:
    """Return the path in the launch argument `name`, or raise if there is no such file."""
    path = Path(given[name]).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{name}:={path} does not exist. Check the path.")
    return str(path)


def once_logged(
    process: Node, pattern: str, make_action: Callable[[re.Match[str]], Action]
) -> Action:
    """Run `make_action(match)` the first time that `process` logs `pattern`."""
    done = False

    def on_output(event: ProcessIO) -> Action | None:
        nonlocal done
        if not done and (match := re.search(pattern, event.text.decode(errors="replace"))):
            done = True
            return make_action(match)
        return None

    return RegisterEventHandler(
        OnProcessIO(target_action=process, on_stdout=on_output, on_stderr=on_output)
    )


def player(bag: str) -> Action:
    """Play a bag, with its clock."""
    # The delay lets discovery finish, or the first clouds would reach nobody.
    return ExecuteProcess(
        cmd=["ros2", "bag", "play", bag, "--clock", "--delay", "2"],
        additional_env=shared_memory_settings(),
        output="screen",
    )


def rviz(name: str, frame: str, namespace: str, points: str, clock: dict[str, bool]) -> Action:
    """Open RViz with the config of the node `name`."""
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(config_file(f"{name}.rviz")), "-f", frame],
        parameters=[clock],
        remappings=[("points", points)],
    )
