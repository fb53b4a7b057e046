"""What the launch files share: nodes, and optionally RViz and a bag. Needs a full ROS 2."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ament_index_python import get_packages_with_prefixes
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
from det3d_ros.launch_plan import Given, NodePlan
from det3d_ros.paths import config_file

Planner = Callable[[Given], list[NodePlan]]

POINTS = ("points", "The cloud topic. Commas separate several LiDARs to merge.")
BOXES_2D = ("", "Detection2DArray topics to read in place of the images, in their order.")
DETECTOR = ("", "default, geometric, or a model's path. Empty: as in params_file.")
SEGMENTER = ("", "default, or a segmentation model's path. Empty: as in params_file.")


def describe(name: str, plan: Planner, **own: tuple[str, str]) -> LaunchDescription:
    """Start the nodes of `plan`, with the files config/`name`.yaml and config/`name`.rviz.

    Args:
        own: The default and the description of each argument that `plan` reads.
    """
    arguments = {
        **own,
        "params_file": (str(config_file(f"{name}.yaml")), "A YAML file of parameters."),
        "namespace": ("", "The namespace of the nodes and their topics."),
        "use_sim_time": ("", "Follow /clock. Empty: true with a bag, else as in params_file."),
        "rviz": ("false", "Open RViz, in the results' frame, when the first input arrives."),
        "bag": ("", "A bag for `ros2 bag play`, started when the nodes are ready."),
    }
    declarations = [
        DeclareLaunchArgument(key, default_value=default, description=description)
        for key, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=_start, args=[name, plan])])


def _start(context: LaunchContext, name: str, plan: Planner) -> list[Action]:
    given = dict(context.launch_configurations)
    clock = {}
    if given["use_sim_time"] or given["bag"]:
        clock["use_sim_time"] = IfCondition(given["use_sim_time"] or "true").evaluate(context)
    plans = plan(given)
    nodes = [_node(each, given, clock) for each in plans]
    actions: list[Action] = [*nodes]
    if given["bag"]:
        bag = _existing(given, "bag")
        actions += _once_logged(nodes, r"Ready for \w+ on", lambda _: _player(bag))
    if IfCondition(given["rviz"]).evaluate(context):
        if "rviz2" not in get_packages_with_prefixes():
            raise FileNotFoundError("rviz:=true needs RViz. Run: apt install ros-$ROS_DISTRO-rviz2")
        actions += _once_logged(
            nodes[:1],
            r"Results are in frame '(.*)'",
            lambda match: _rviz(name, match[1], given["namespace"], plans[0], clock),
        )
    return actions


def _node(plan: NodePlan, given: Given, clock: dict[str, bool]) -> Node:
    # With its type stated, a model called 007 is not read as a number.
    overrides = {
        key: ParameterValue(value, value_type=type(value)) for key, value in plan.overrides.items()
    }
    return Node(
        package="det3d_ros",
        executable=plan.name,
        name=plan.name,
        # Even an empty one gives the overrides the node's full name, which beats the file's /**.
        namespace=given["namespace"],
        parameters=[_existing(given, "params_file"), {**clock, **overrides}],
        remappings=list(plan.remappings.items()),
        output="screen",
        on_exit=Shutdown(),
    )


def _existing(given: Given, name: str) -> str:
    path = Path(given[name]).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{name}:={path} does not exist. Check the path.")
    return str(path)


def _once_logged(
    nodes: Sequence[Node], pattern: str, make_action: Callable[[re.Match[str]], Action]
) -> list[Action]:
    """Run `make_action(match)` once, when the last of `nodes` has logged `pattern`."""
    waiting = list(nodes)

    def on_output(event: ProcessIO) -> Action | None:
        if event.action in waiting and (
            match := re.search(pattern, event.text.decode(errors="replace"))
        ):
            waiting.remove(event.action)
            return None if waiting else make_action(match)
        return None

    return [
        RegisterEventHandler(
            OnProcessIO(target_action=node, on_stdout=on_output, on_stderr=on_output)
        )
        for node in nodes
    ]


def _player(bag: str) -> Action:
    # The delay lets discovery finish, or the first clouds would reach nobody.
    return ExecuteProcess(
        cmd=["ros2", "bag", "play", bag, "--clock", "--delay", "2"],
        additional_env=shared_memory_settings(),
        output="screen",
    )


def _rviz(name: str, frame: str, namespace: str, plan: NodePlan, clock: dict[str, bool]) -> Action:
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", str(config_file(f"{name}.rviz")), "-f", frame],
        parameters=[clock],
        remappings=list(plan.remappings.items()),
    )
