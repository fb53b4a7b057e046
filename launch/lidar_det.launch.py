"""Start `lidar_det`, and optionally RViz and a bag."""

import re
from collections.abc import Callable
from pathlib import Path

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
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from det3d_ros.dds import shared_memory_settings
from det3d_ros.paths import config_file
from launch import Action, LaunchContext, LaunchDescription

ARGUMENTS = {
    "points": ("points", "The cloud topic. Separate several with commas to merge LiDARs."),
    "model": ("", "default, geometric, or a model's path. Empty: as in params_file."),
    "params_file": (str(config_file("lidar_det.yaml")), "A YAML file of parameters."),
    "namespace": ("", "The namespace of the node and its topics."),
    "use_sim_time": ("", "Follow /clock. Empty: true with a bag, else as in params_file."),
    "rviz": ("false", "Open RViz, in the results' frame, when the first cloud arrives."),
    "bag": ("", "A bag for `ros2 bag play`, started when the node is ready."),
}


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def start(context: LaunchContext) -> list[Action]:
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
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

    detector = Node(
        package="det3d_ros",
        executable="lidar_det",
        name="lidar_det",
        namespace=given["namespace"] or None,
        parameters=[existing(given, "params_file"), {**clock, **overrides}],
        remappings=remappings,
        output="screen",
        on_exit=Shutdown(),
    )
    actions = [detector]
    if given["bag"]:
        bag = existing(given, "bag")
        actions.append(once_logged(detector, r"Ready for clouds", lambda _: player(bag)))
    if IfCondition(given["rviz"]).evaluate(context):
        actions.append(
            once_logged(
                detector,
                r"Results are in frame '(.*)'",
                lambda match: rviz(match[1], given["namespace"], topics[0], clock),
            )
        )
    return actions


def existing(given: dict[str, str], name: str) -> str:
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
    # The delay lets discovery finish, or the first clouds would reach nobody.
    return ExecuteProcess(
        cmd=["ros2", "bag", "play", bag, "--clock", "--delay", "2"],
        additional_env=shared_memory_settings(),
        output="screen",
    )


def rviz(frame: str, namespace: str, points: str, clock: dict[str, bool]) -> Action:
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(config_file("lidar_det.rviz")), "-f", frame],
        parameters=[clock],
        remappings=[("points", points)],
    )
