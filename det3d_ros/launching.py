"""What the launch files share: a node, and optionally RViz and a bag. Needs a full ROS 2."""

import re
from collections.abc import Callable
from pathlib import Path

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


def describe(name: str, models: str) -> LaunchDescription:
    """Start the LiDAR node `name`. `models` says what its argument `model` takes."""
    arguments = {
        "points": ("points", "The cloud topic. Separate several with commas to merge LiDARs."),
        "model": ("", f"{models} Empty: as in params_file."),
        "params_file": (str(config_file(f"{name}.yaml")), "A YAML file of parameters."),
        "namespace": ("", "The namespace of the node and its topics."),
        "use_sim_time": ("", "Follow /clock. Empty: true with a bag, else as in params_file."),
        "rviz": ("false", "Open RViz, in the results' frame, when the first cloud arrives."),
        "bag": ("", "A bag for `ros2 bag play`, started when the node is ready."),
    }
    declarations = [
        DeclareLaunchArgument(key, default_value=default, description=description)
        for key, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_start, args=[name])])


def _start(context: LaunchContext, name: str) -> list[Action]:
    given = context.launch_configurations
    topics = [topic.strip() for topic in given["points"].split(",")]
    remappings = [("points", topics[0])]
    remappings += [(f"points_{number}", topic) for number, topic in enumerate(topics[1:], 2)]

    # Only what was asked for may override the parameter file.
    clock, overrides = {}, {}
    if given["use_sim_time"] or given["bag"]:
        clock["use_sim_time"] = IfCondition(given["use_sim_time"] or "true").evaluate(context)
    if given["model"]:
        overrides["model"] = ParameterValue(str(Path(given["model"]).expanduser()), value_type=str)
    if len(topics) > 1:
        overrides["lidars"] = len(topics)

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
        actions.append(once_logged(node, r"Ready for clouds", lambda _: player(bag)))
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
