"""Finding the depth images that go with a bag's cameras."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from det3d_core.io.bags import Bag
from det3d_core.io.messages.camera_topics import info_topic, is_depth, transport
from det3d_core.io.messages.image import CAMERA_INFO, COMPRESSED_IMAGE, IMAGE
from det3d_core.rig.camera_framing import Feed
from det3d_core.rig.depth_topic import DepthTopic

logger = logging.getLogger(__name__)


def attach_depth(bag: Bag, feeds: Sequence[Feed]) -> None:
    """Give each camera the depth topic that shares most of its namespace, an aligned one first."""
    topics = [topic for topic in bag.topics_of([IMAGE, COMPRESSED_IMAGE]) if is_depth(topic)]
    firsts = {topic: first_message(bag, topic) for topic in topics}
    infos = bag.topics_of([CAMERA_INFO])
    colours = {info for info in infos if not is_depth(info)}
    for feed in feeds:
        # What lies nearer to another camera, even to one that is not in use, is that camera's.
        own = [
            topic
            for topic in topics
            if firsts[topic] is not None
            and all(_shared(topic, feed.info_topic) >= _shared(topic, info) for info in colours)
            and (_shared(topic, feed.info_topic) or len(colours) == 1)
        ]
        if own and (info := first_message(bag, feed.info_topic)):
            optical = info.header.frame_id
            ranks = [(firsts[t].header.frame_id != optical, bool(transport(t)), t) for t in own]
            topic = min(ranks)[-1]
            feed.depth = DepthTopic(topic, info_topic(topic))
            if feed.depth.info_topic in infos:
                feed.depth.info = first_message(bag, feed.depth.info_topic)
            logger.info("The depth of %s is read from %s.", feed.source, topic)


def first_message(bag: Bag, topic: str) -> Any:
    """Return a topic's first message, or None."""
    return next((message.value for message in bag.messages([topic])), None)


def _shared(first: str, second: str) -> int:
    """Count the namespaces with which two topics both start."""
    pairs = zip(first.split("/")[1:-1], second.split("/")[1:-1], strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
