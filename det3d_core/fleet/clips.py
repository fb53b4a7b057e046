"""Cutting moments out of their bags."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from det3d_core.errors import InputError
from det3d_core.fleet.search import Mark, Moment
from det3d_core.io.bags import Bag, BagWriter, RawMessage
from det3d_core.io.bags.matching import stamped
from det3d_core.io.messages.cloud import CLOUD_TYPES
from det3d_core.io.messages.image import IMAGE_TYPES

logger = logging.getLogger(__name__)

# A scan that was joined from several messages has the stamp of none of them exactly.
_STAMP_TOLERANCE_NS = 150_000_000


def write_clips(
    bag: Bag,
    moments: Sequence[Moment],
    paths: Sequence[Path],
    margin: float,
    overwrite: bool = False,
) -> None:
    """Write a bag of each moment, with all topics and `margin` seconds before and after it.

    What was latched earlier, such as /tf_static, comes first, so that a clip plays by itself.
    """
    times = _recording_times(bag, [mark for each in moments for mark in (each.first, each.last)])
    topics = [name for name in bag.topics if _can_copy(bag, name)]
    latched = [name for name in topics if bag.topics[name].latched]
    for moment, path in zip(moments, paths, strict=True):
        start = max(0, times[moment.first] - round(margin * 1e9))
        end = times[moment.last] + round(margin * 1e9)
        with BagWriter(path, overwrite=overwrite) as clip:
            for topic, time_ns, data in _between(bag, topics, latched, start, end):
                type_name, store = bag.definition(topic.name)
                clip.write_raw(topic.name, type_name, data, time_ns, topic.latched, store)


def _between(
    bag: Bag, topics: Sequence[str], latched: Sequence[str], start: int, end: int
) -> Iterator[RawMessage]:
    held: dict[object, RawMessage] = {}
    for message in takewhile(lambda each: each.time_ns < start, bag.raw(latched)):
        # Each publisher of static transforms has its own, and all of them count.
        key = message.topic.name, message.topic.name.endswith("/tf_static") and message.data
        held.pop(key, None)
        held[key] = message
    yield from (message._replace(time_ns=start) for message in held.values())
    yield from takewhile(lambda each: each.time_ns <= end, bag.raw(topics, start))


def _can_copy(bag: Bag, topic: str) -> bool:
    try:
        bag.definition(topic)
    except InputError as error:
        logger.warning("The clips of %s lack %s. %s", bag.path, topic, error)
        return False
    return True


def _recording_times(bag: Bag, marks: Sequence[Mark]) -> dict[Mark, int]:
    """Find when frames were recorded, as their stamps may be on a sensor's own clock."""
    unstamped = any(mark.stamp_ns is None for mark in marks)
    topics = bag.cloud_topics() if unstamped else bag.topics_of({*CLOUD_TYPES, *IMAGE_TYPES})
    positions, rows = dict.fromkeys(topics, -1), []
    missing = set(marks)
    for message in bag.slots(topics):
        position = positions[message.topic.name] = positions[message.topic.name] + 1
        if message.value is not None:
            rows.append((stamp_ns := stamped(message).stamp_ns, position, message.time_ns))
            missing -= {Mark(f"{position:06d}", stamp_ns), Mark(f"{position:06d}", None)}
        if not missing:
            break
    stamps, places, times = np.array(rows, np.int64).reshape(-1, 3).T
    found = {}
    for mark in marks:
        # A looped bag repeats its stamps, so the position decides between equals.
        apart = np.abs(places - (int(mark.frame) if mark.frame.isdecimal() else 0))
        late = apart * 10**9 if mark.stamp_ns is None else np.abs(stamps - mark.stamp_ns)
        if late.min(initial=10**18) > _STAMP_TOLERANCE_NS:
            raise InputError(
                f"{bag.path} has no message with the stamp of frame {mark.frame}. Name the bag "
                "that the results were made from."
            )
        found[mark] = int(times[np.lexsort((apart, late))[0]])
    return found
