"""Reading a bag's images as frames without points, as the camera node gets them."""

from __future__ import annotations

import heapq
import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from det3d_core.errors import InputError
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.io.bags import Bag
from det3d_core.io.bags.matching import BagPoses
from det3d_core.io.bags.reader import Message
from det3d_core.io.detections import Detections
from det3d_core.io.messages.factory import stamp_of
from det3d_core.rig.bag_cameras import BagCamera
from det3d_core.rig.bag_depth import attach_depth, first_message
from det3d_core.rig.bag_scans import odometry_topics
from det3d_core.rig.camera_framing import CameraFrameBuilder, Feed, RigConfig
from det3d_core.rig.camera_sync import Synchronizer

logger = logging.getLogger(__name__)

# A frame waits this long in the recording, so that TF has passed its stamp.
_TF_WAIT_NS = 300_000_000
_MOST_WAITING = 16


def image_frames(
    bag: Bag, cameras: Sequence[BagCamera], config: RigConfig, *, depth: bool = False
) -> tuple[Iterator[Frame], Callable[[Detections], Detections]]:
    """Return the frames, and what moves the latest one's result to its final frame."""
    feeds = [Feed(c.name, c.images, c.info, detections=c.detections) for c in cameras]
    if depth:
        attach_depth(bag, feeds)
    tf = TransformBuffer()
    builder = CameraFrameBuilder(feeds, tf, config)
    return _built(_groups(bag, cameras, feeds, tf, config), builder), builder.place


def _built(groups: Iterable[dict[str, Any]], builder: CameraFrameBuilder) -> Iterator[Frame]:
    failure, found = None, False
    for number, group in enumerate(groups):
        try:
            frame = builder.build(f"{number:06d}", group)
        except InputError as error:
            if failure is None:
                logger.warning("Skipping frames, first %06d: %s", number, error)
            failure = error
        else:
            found = True
            yield frame
    if not found:
        raise failure or InputError("The bag holds no image that can be read. Copy it again.")


def _groups(
    bag: Bag,
    cameras: Sequence[BagCamera],
    feeds: Sequence[Feed],
    tf: TransformBuffer,
    config: RigConfig,
) -> Iterator[dict[str, Any]]:
    """Yield each moment's images once `tf` and the feeds' calibrations cover it."""
    poses = BagPoses(bag, tf, odometry_topics(bag))
    for feed in feeds:
        feed.info = first_message(bag, feed.info_topic)
    depths = [feed.depth for feed in feeds if feed.depth]
    images, infos = {f.source: f for f in feeds}, {f.info_topic: f for f in feeds}
    sync = Synchronizer[Any]([feed.name for feed in feeds], config.sync_window, config.max_wait)
    waiting: deque[tuple[int, dict[str, Any]]] = deque()
    absent: set[str] = set()

    def flush() -> Iterator[dict[str, Any]]:
        yield from (group for _, group in waiting)
        waiting.clear()

    for message in _messages(
        bag, cameras, [*infos, *{each.name for each in depths}, *poses.topics]
    ):
        topic, time_ns, value = message
        yield from poses.before(message, topic.name in images, flush)
        while waiting and (len(waiting) > _MOST_WAITING or waiting[0][0] < time_ns - _TF_WAIT_NS):
            yield waiting.popleft()[1]
        if topic.name in images:
            stamp_ns = stamp_of(value.header) or time_ns
            due = sync.add(images[topic.name].name, stamp_ns, value, time_ns / 1e9)
            waiting.extend((time_ns, group) for group in due)
            absent.update(sync.missing)
        elif topic.name in infos:
            infos[topic.name].info = value
        elif takers := [each for each in depths if each.name == topic.name]:
            for each in takers:
                each.add(value)
        else:
            poses.add(message)
    yield from flush()
    yield from sync.expire(math.inf)
    if absent := absent.union(sync.missing):
        logger.warning(
            "Some frames lack %s: late, silent, or stamped further than sync_window from the rest.",
            ", ".join(sorted(absent)),
        )


def _messages(bag: Bag, cameras: Sequence[BagCamera], others: Sequence[str]) -> Iterator[Message]:
    """Yield the images and `others`, with video as pictures, as if it had never been encoded."""

    def pictures(camera: BagCamera) -> Iterator[Message]:
        for message in camera.video.pictures() if camera.video else ():
            yield message._replace(time_ns=message.time_ns - round(camera.delay * 1e9))

    whole = bag.messages([*(camera.source for camera in cameras if not camera.video), *others])
    return heapq.merge(whole, *map(pictures, cameras), key=attrgetter("time_ns"))
