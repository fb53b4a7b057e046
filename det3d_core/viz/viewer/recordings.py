"""Any frame of a bag, a data set or a folder of clouds, read when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import BoolArray
from det3d_core.convert.config import ExtractionConfig
from det3d_core.convert.extraction import Extractor
from det3d_core.datasets.sample import Dataset, Sample
from det3d_core.errors import InputError
from det3d_core.geometry.transform import Transform
from det3d_core.io.bags import Bag, is_bag
from det3d_core.io.bags.matching import Match
from det3d_core.io.detections import Detections
from det3d_core.pipeline.sources import SourceOptions, open_frames
from det3d_core.pipeline.upright import upright_from_cloud

# Reading starts this long before a wanted cloud, to find its poses, images and boxes.
_RUN_UP_NS = 2_000_000_000
_MOST_FRAMES_TO_SKIP = 30


class Take(NamedTuple):
    """A frame with z up, and how results that were made from the input relate to it.

    Attributes:
        valid: One entry for each point of the input frame: whether it is a real return.
        place: Moves the frame's detections into the sample's frame. Call it before the next take.
    """

    sample: Sample
    valid: BoolArray
    place: Callable[[Detections], Detections] = lambda detections: detections


@dataclass(frozen=True)
class Recording:
    """`count` frames. `take(index)` reads one, and raises `InputError` if it is damaged."""

    count: int
    take: Callable[[int], Take]
    point_classes: tuple[str, ...] = ()


@contextmanager
def open_recording(
    path: Path, options: SourceOptions, label_topic: str | None = None, sweeps: int = 0
) -> Iterator[Recording]:
    """Open any input. `label_topic` is a bag's box topic: None finds it, and "" takes none."""
    if is_bag(path) and not options.split:
        config = ExtractionConfig(topics=tuple(options.topics), labels=label_topic)
        with Bag(path, options.max_points) as bag, TemporaryDirectory(prefix="det3d-") as scratch:
            extractor = Extractor(bag, config)
            cursor = _BagCursor(extractor, Path(scratch))
            yield Recording(bag.topics[extractor.topics[0]].count, cursor.take)
        extractor.report_gaps()
        return
    if label_topic:
        raise InputError(f"{path} is no bag. Leave out --labels.")
    with open_frames(path, options, sweeps=sweeps) as source:
        frames = source.frames
        assert isinstance(frames, Dataset)

        def take(index: int) -> Take:
            sample = frames[index]
            shown = sample if label_topic is None else replace(sample, boxes=None)
            return Take(shown, sample.cloud.valid())

        yield Recording(len(frames), take, frames.point_classes)


class _BagCursor:
    """Reads forward, and remembers when each cloud was recorded so that it can jump back."""

    def __init__(self, extractor: Extractor, scratch: Path) -> None:
        self._extractor, self._scratch = extractor, scratch
        self._times: dict[int, int] = {}
        self._matches: Iterator[Match] = iter(())
        self._current: Match | None = None

    def take(self, index: int) -> Take:
        match = self._find(index)
        scans = self._extractor.scans(match) if match and match.position == index else []
        if match is None or not scans:
            raise InputError(f"Cloud {index} of the bag is malformed or missing. Choose another.")
        sample, leader = self._extractor.sample(match, scans, self._scratch), scans[0]
        # The scratch files hold the latest frame's images only.
        views = {name: replace(view, image=view.pixels()) for name, view in sample.views.items()}
        upright = upright_from_cloud(leader, "auto") or Transform()

        def place(result: Detections) -> Detections:
            turn = upright
            if result.frame_id != leader.frame_id:
                turn @= self._extractor.tf.lookup(leader.frame_id, result.frame_id, leader.stamp_ns)
            return result.transformed(turn, sample.frame_id)

        # Further LiDARs' points follow the first one's, and only valid ones were merged.
        valid = leader.cloud.valid()
        merged = np.ones(len(sample.cloud) - valid.sum(), bool)
        return Take(replace(sample, views=views), np.concatenate([valid, merged]), place)

    def _find(self, index: int) -> Match | None:
        """Return the first match from `index` on."""
        known = max((position for position in self._times if position <= index), default=None)
        here = self._current.position if self._current else index + 1
        if here > index or (known or 0) - here > _MOST_FRAMES_TO_SKIP:
            self._matches, self._current = self._from(known), None
        while self._current is None or self._current.position < index:
            self._current = next(self._matches, None)
            if self._current is None:
                break
            self._times[self._current.position] = self._current.lead.time_ns
        return self._current

    def _from(self, position: int | None) -> Iterator[Match]:
        """Yield the matches from a position that has been passed before, or from the start."""
        if position is None:
            yield from self._extractor.matches()
            return
        time_ns, offset = self._times[position], None
        first = min(other for other, time in self._times.items() if time == time_ns)
        for match in self._extractor.matches(time_ns - _RUN_UP_NS):
            if offset is None and match.lead.time_ns == time_ns:
                offset = first - match.position
            if offset is not None:
                yield match._replace(position=match.position + offset)
