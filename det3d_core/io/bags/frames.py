"""A bag's clouds as frames."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from det3d_core.errors import InputError
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.io.bags.matching import Match, match_messages
from det3d_core.io.bags.reader import Bag
from det3d_core.io.columns import PointLimitError
from det3d_core.io.messages.cloud import decode_frame


def read_frames(
    bag: Bag, topics: Sequence[str] | None, tf: TransformBuffer
) -> Iterator[list[Frame]]:
    """Yield each cloud of the first topic, followed by the nearest cloud of each further one.

    Frames are named by their position in the first topic. When they are yielded, `tf` holds the
    transforms around their stamps. Without `topics`, the bag must have exactly one cloud topic.
    """
    chosen = bag.cloud_topics(topics)
    found = False
    for match in match_messages(bag, chosen[0], chosen[1:], tf):
        if scans := decode_scans(bag, chosen, match):
            found = True
            yield scans
    if not found:
        raise InputError(
            f"No cloud on {chosen[0]} in {bag.path} can be read. Check the driver, or copy the "
            "bag again."
        )


def decode_scans(bag: Bag, topics: Sequence[str], match: Match) -> list[Frame]:
    """Decode a match's clouds. The list is empty if the leading one is malformed."""
    messages = {topics[0]: match.lead, **match.others}
    scans = []
    for topic in filter(messages.__contains__, topics):
        try:
            scans.append(decode_frame(messages[topic].value, frame_name(match), bag.max_points))
        except PointLimitError as error:
            raise PointLimitError(f"{bag.path}, {topic}: {error}") from error
        except InputError as error:
            bag.report_skipped(topic, error)
            if not scans:
                break
    return scans


def frame_name(match: Match) -> str:
    """Return the position of a match's cloud in six digits."""
    return f"{match.position:06d}"
