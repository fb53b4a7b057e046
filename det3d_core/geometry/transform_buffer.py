"""A tree of coordinate frames over time, as TF describes it."""

from __future__ import annotations

import logging
import math
import threading
from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any

from det3d_core.errors import InputError
from det3d_core.geometry.transform import Transform

logger = logging.getLogger(__name__)

JUMP_NS = 500_000_000
"""A transform this much older than the newest one of its link means that time has restarted."""

_MAX_SAMPLES = 10_000
_MAX_LINKS = 2_000
_WORLD_NAMES = ("odom", "map", "world", "earth")
_VEHICLE_NAMES = ("base_link", "base_footprint")

# Quaternion x, y, z, w and translation. Most are never looked up, so no matrix is made on arrival.
_Pose = tuple[float, ...]


class TransformError(InputError):
    """Two frames are not connected, or not at the requested time."""


@dataclass
class _Link:
    """The poses of one frame in its parent. A static link has one pose and no stamps."""

    parent: str
    stamps: list[int] = field(default_factory=list)
    poses: list[_Pose] = field(default_factory=list)

    def insert(self, stamp_ns: int, pose: _Pose, history_ns: int) -> None:
        index = bisect_left(self.stamps, stamp_ns)
        end = index + (self.stamps[index : index + 1] == [stamp_ns])
        self.stamps[index:end], self.poses[index:end] = [stamp_ns], [pose]
        expired = bisect_left(self.stamps, self.stamps[-1] - history_ns)
        surplus = max(expired, len(self.stamps) - _MAX_SAMPLES)
        del self.stamps[:surplus], self.poses[:surplus]

    def at(self, stamp_ns: int | None) -> Transform:
        stamps = self.stamps
        if stamp_ns is None or len(stamps) < 2:
            return self._transform(-1)
        after = bisect_left(stamps, stamp_ns)
        # Extrapolate from a stretch as long as the step, so that noise is not magnified.
        if after == len(stamps):
            first, second = max(bisect_left(stamps, 2 * stamps[-1] - stamp_ns) - 1, 0), after - 1
        elif stamps[after] == stamp_ns:
            return self._transform(after)
        elif after == 0:
            first, second = 0, min(bisect_left(stamps, 2 * stamps[0] - stamp_ns), len(stamps) - 1)
        else:
            first, second = after - 1, after
        fraction = (stamp_ns - stamps[first]) / (stamps[second] - stamps[first])
        return self._transform(first).interpolate(self._transform(second), fraction)

    def _transform(self, index: int) -> Transform:
        return Transform.from_quaternion(self.poses[index][:4], self.poses[index][4:])


class TransformBuffer:
    """Keeps recent transforms and interpolates between them. Safe to share between threads.

    Args:
        history: Seconds of each moving link to keep.
        tolerance: Seconds by which a lookup may extrapolate beyond what is known.
    """

    def __init__(self, history: float = 10.0, tolerance: float = 0.2) -> None:
        self._history_ns = round(history * 1e9)
        self._tolerance_ns = round(tolerance * 1e9)
        self._links: dict[str, _Link] = {}
        self._lock = threading.Lock()
        self._warned = False

    def add(
        self, parent: str, child: str, parent_from_child: Transform, stamp_ns: int | None
    ) -> None:
        """Record one transform. Without a stamp it is static."""
        pose = (*parent_from_child.quaternion, *parent_from_child.translation)
        self._add(parent, child, pose, stamp_ns)

    def add_message(self, message: Any, static: bool) -> None:
        """Record a `tf2_msgs/TFMessage`. Unusable transforms are skipped, with one warning."""
        for item in message.transforms:
            turn, shift = item.transform.rotation, item.transform.translation
            pose = (turn.x, turn.y, turn.z, turn.w, shift.x, shift.y, shift.z)
            stamp_ns = None if static else item.header.stamp.sec * 10**9 + item.header.stamp.nanosec
            try:
                self._add(item.header.frame_id, item.child_frame_id, pose, stamp_ns)
            except TransformError as error:
                if not self._warned:
                    logger.warning("%s Such transforms are skipped.", error)
                self._warned = True

    def lookup(self, target: str, source: str, stamp_ns: int | None) -> Transform:
        """Return `target_from_source` at a time, or from each link's newest pose for None."""
        target, source = _clean(target), _clean(source)
        with self._lock:
            above_target, above_source = self._ancestry(target), self._ancestry(source)
            common = next((frame for frame in above_source if frame in above_target), None)
            if common is None:
                known = ", ".join(self._frames()) or "none"
                raise TransformError(
                    f"TF does not connect {source!r} to {target!r} (known frames: {known}). "
                    "Check the names, and that /tf and /tf_static are published or recorded."
                )
            common_from_target = self._chain(above_target[: above_target.index(common)], stamp_ns)
            common_from_source = self._chain(above_source[: above_source.index(common)], stamp_ns)
        return common_from_target.inverse() @ common_from_source

    def fixed_frame(self, frame_id: str) -> str | None:
        """Return the frame above `frame_id` that does not move, or None if TF shows none.

        The nearest of `odom`, `map`, `world` and `earth` wins, because only `odom` is promised
        not to jump. Otherwise it is the root, provided that a moving link leads there.
        """
        with self._lock:
            ancestry = self._ancestry(_clean(frame_id))
            moves = any(self._links[frame].stamps for frame in ancestry[:-1])
        named = (frame for frame in ancestry if frame.rpartition("/")[2] in _WORLD_NAMES)
        # ROS 1 robots repeat their mounting on /tf, which does not make the vehicle a fixed frame.
        on_vehicle = ancestry[-1].endswith(_VEHICLE_NAMES)
        return next(named, ancestry[-1] if moves and not on_vehicle else None)

    def frames(self) -> list[str]:
        """Return the names of all known frames."""
        with self._lock:
            return self._frames()

    def reset(self) -> None:
        """Forget the moving links. Static ones stay, because they are never sent again."""
        with self._lock:
            self._links = {child: link for child, link in self._links.items() if not link.stamps}

    def _add(self, parent: str, child: str, pose: _Pose, stamp_ns: int | None) -> None:
        parent, child = _clean(parent), _clean(child)
        if not (math.isfinite(sum(pose)) and 1e-3 < math.hypot(*pose[:4]) < 1e3):
            raise TransformError(
                f"The transform from {child!r} to {parent!r} is not a pose. "
                "Publish finite numbers and a unit quaternion."
            )
        with self._lock:
            if not parent or not child or child in self._ancestry(parent):
                raise TransformError(
                    f"{parent!r} cannot be the parent of {child!r}. "
                    "TF must be a tree of named frames, without loops."
                )
            # Put back last, so that the first link is always the one silent for longest.
            link = self._links.pop(child, None)
            if stamp_ns is None:
                link = _Link(parent, poses=[pose])
            else:
                if link is None or not _continues(link, parent, stamp_ns):
                    link = _Link(parent)
                link.insert(stamp_ns, pose, self._history_ns)
            self._links[child] = link
            if len(self._links) > _MAX_LINKS:
                moving = (name for name, other in self._links.items() if other.stamps)
                del self._links[next(moving, child)]

    def _ancestry(self, frame: str) -> list[str]:
        ancestry = [frame]
        while ancestry[-1] in self._links:
            ancestry.append(self._links[ancestry[-1]].parent)
        return ancestry

    def _chain(self, children: list[str], stamp_ns: int | None) -> Transform:
        result = Transform()
        for child in children:
            link = self._links[child]
            if stamp_ns is not None and link.stamps:
                self._check_covered(child, link, stamp_ns)
            result = link.at(stamp_ns) @ result
        return result

    def _check_covered(self, child: str, link: _Link, stamp_ns: int) -> None:
        first, last = link.stamps[0], link.stamps[-1]
        if not first - self._tolerance_ns <= stamp_ns <= last + self._tolerance_ns:
            raise TransformError(
                f"TF has {child!r} in {link.parent!r} from {first / 1e9:.3f} s to "
                f"{last / 1e9:.3f} s, not at {stamp_ns / 1e9:.3f} s. "
                "Check that the sensor and TF use the same clock."
            )

    def _frames(self) -> list[str]:
        return sorted({*self._links, *(link.parent for link in self._links.values())})


def _continues(link: _Link, parent: str, stamp_ns: int) -> bool:
    return link.parent == parent and bool(link.stamps) and stamp_ns > link.stamps[-1] - JUMP_NS


def _clean(frame: str) -> str:
    # ROS 1 allowed a leading slash, and tf2 ignores it.
    return frame.lstrip("/")
