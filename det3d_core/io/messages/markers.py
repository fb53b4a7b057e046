"""Boxes as RViz and Foxglove markers."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.io.messages.boxes import quaternions, rotate
from det3d_core.io.messages.factory import MessageFactory, point, pose, vector
from det3d_core.palette import class_color

CUBE, LINE_LIST, TEXT = 1, 5, 9
ADD, DELETE_ALL = 0, 3
BOX_NAMESPACE = "boxes/"

_MARKER = "visualization_msgs/msg/Marker"
_UNTURNED = (0.0, 0.0, 0.0, 1.0)
_MOVING_SPEED = 0.5
_TEXT_HEIGHT = 0.5
_LINE_WIDTH = 0.08
# Two strokes on the roof that meet at the front, in units of the box's size.
_CHEVRON = np.array([(0.1, 0.5, 0.5), (0.5, 0.0, 0.5), (0.5, 0.0, 0.5), (0.1, -0.5, 0.5)])


def marker_array(
    make: MessageFactory, header: Any, boxes: Boxes, orientations: FloatArray | None = None
) -> Any:
    """Build a `visualization_msgs/MarkerArray` that replaces all that came before it.

    Each box is a translucent cube under a caption. Headings and velocities (the next second of
    travel) share one line list a class, which is far cheaper than an arrow a box.
    """
    xyzw = quaternions(boxes, orientations)
    marker = partial(make, _MARKER, header=header, action=ADD)
    markers = [make(_MARKER, header=header, action=DELETE_ALL)]
    chevrons = boxes.centers[:, None] + rotate(xyzw[:, None], _CHEVRON * boxes.sizes[:, None])
    travels = np.stack([boxes.centers, boxes.centers + boxes.velocities], axis=1)
    moving = np.linalg.norm(boxes.velocities, axis=1) >= _MOVING_SPEED
    lifts = np.outer(boxes.sizes[:, 2] / 2 + 1.5 * _TEXT_HEIGHT, (0, 0, 1))
    above = (boxes.centers + rotate(xyzw, lifts)).tolist()
    origin = pose(make, (0.0, 0.0, 0.0), _UNTURNED)
    text_scale = vector(make, (0.0, 0.0, _TEXT_HEIGHT))
    line_scale = vector(make, (_LINE_WIDTH, 0.0, 0.0))
    for group, label in enumerate(np.unique(boxes.labels).tolist()):
        members = boxes.labels == label
        solid, translucent = _color(make, label, 1.0), _color(make, label, 0.4)
        cube = partial(marker, ns=BOX_NAMESPACE + label, type=CUBE, color=translucent)
        caption = partial(marker, ns="captions", type=TEXT, color=solid, scale=text_scale)
        for index in np.flatnonzero(members).tolist():
            box = boxes[index]
            # RViz complains about a cube without volume.
            size = vector(make, [max(side, 0.01) for side in box.size])
            markers += [
                cube(id=index, pose=pose(make, box.center, xyzw[index].tolist()), scale=size),
                caption(id=index, pose=pose(make, above[index], _UNTURNED), text=_caption(box)),
            ]
        lines = partial(marker, id=group, type=LINE_LIST, pose=origin, scale=line_scale)
        for name, ends in (
            ("headings", chevrons[members]),
            ("velocities", travels[members & moving]),
        ):
            if len(ends):
                points = [point(make, end) for end in ends.reshape(-1, 3).tolist()]
                markers.append(lines(ns=name, color=solid, points=points))
    return make("visualization_msgs/msg/MarkerArray", markers=markers)


def _color(make: MessageFactory, label: str, alpha: float) -> Any:
    red, green, blue = class_color(label)
    return make("std_msgs/msg/ColorRGBA", r=red / 255, g=green / 255, b=blue / 255, a=alpha)


def _caption(box: Box) -> str:
    # No spaces: RViz 2 draws them several characters wide.
    name = box.label if box.track_id is None else f"{box.label}#{box.track_id}"
    speed = math.hypot(*box.velocity) if box.velocity else 0.0
    return f"{name}\n{speed:.1f}m/s" if speed >= _MOVING_SPEED else name
