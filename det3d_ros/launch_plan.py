"""Which nodes a launch file's arguments ask for, and how they are wired. It needs no ROS."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from det3d_ros.topics import DEPTH, DETECTIONS_2D, MAX_CAMERAS, numbered

Given = Mapping[str, str]
"""The launch arguments, by name."""


_CAMERA_OUTPUTS = (
    *("boxes", "detections", "markers", "map_image"),
    *(numbered("image_boxes", number) for number in range(1, MAX_CAMERAS + 1)),
)


class NodePlan(NamedTuple):
    """One node. `overrides` holds only what was asked for, since it beats the parameter file."""

    name: str
    remappings: dict[str, str]
    overrides: dict[str, str | int]


def lidar_det(given: Given) -> list[NodePlan]:
    """Detect in `points`, and draw on the first of `image`, if there is one."""
    plan = _plan("lidar_det", given["model"], "points", given["points"], "lidars")
    if images := _split(given["image"]):
        plan.remappings["image"] = images[0]
    return [plan]


def lidar_seg(given: Given) -> list[NodePlan]:
    """Segment `points`."""
    return [_plan("lidar_seg", given["model"], "points", given["points"], "lidars")]


def camera_det(given: Given) -> list[NodePlan]:
    """Detect in `image` or `detections_2d`, with any `depth`."""
    plan = _plan("camera_det", given["model"], "image", given["image"], "cameras")
    for kind in (DEPTH, DETECTIONS_2D):
        for number, topic in enumerate(_split(given.get(kind, "")), 1):
            plan.remappings[numbered(kind, number)] = topic
    return [plan]


def fusion_det(given: Given) -> list[NodePlan]:
    """Detect in `points`, with the cameras of `camera_det`."""
    plan = _plan("fusion_det", given["model"], "points", given["points"], "lidars")
    (cameras,) = camera_det(given)
    plan.remappings.update(cameras.remappings)
    plan.overrides.update(cameras.overrides)
    return [plan]


def perception(given: Given) -> list[NodePlan]:
    """Both LiDAR nodes, and with `camera_model` the camera's, whose outputs get a prefix."""
    plans = lidar_det(given) + lidar_seg({**given, "model": given["seg_model"]})
    if given["camera_model"]:
        (camera,) = camera_det({**given, "model": given["camera_model"]})
        camera.remappings.update({topic: f"camera_det/{topic}" for topic in _CAMERA_OUTPUTS})
        plans.append(camera)
    return plans


def _plan(name: str, model: str, topic: str, sources: str, counter: str) -> NodePlan:
    """Point `topic`, `topic_2`... at `sources`, and put their number in the parameter `counter`."""
    given = _split(sources) or [topic]
    remappings = {numbered(topic, n): source for n, source in enumerate(given, 1)}
    overrides: dict[str, str | int] = {counter: len(given)} if len(given) > 1 else {}
    if model:
        overrides["model"] = str(Path(model).expanduser())
    return NodePlan(name, remappings, overrides)


def _split(topics: str) -> list[str]:
    return topics.replace(",", " ").split()
