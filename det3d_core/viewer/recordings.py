"""Any frame of a bag, a data set or a folder of clouds, read when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import dropwhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from det3d_core.arrays import BoolArray
from det3d_core.convert.config import ExtractionConfig
from det3d_core.convert.extraction import Extractor
from det3d_core.datasets.cloud_files import CloudFiles
from det3d_core.datasets.sample import Dataset, Sample
from det3d_core.errors import InputError
from det3d_core.geometry.transform import Transform
from det3d_core.io.bags import Bag, is_bag
from det3d_core.io.bags.matching import Match
from det3d_core.io.detections import Detections
from det3d_core.pipeline.sources import SourceOptions, open_frames
from det3d_core.rig.bag_scans import BagScan
from det3d_core.rig.upright import upright_from_cloud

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
        chosen = {"topics": options.topics, "labels": label_topic, "up_axis": options.up_axis}
        config = ExtractionConfig.parse(options.rig_settings().model_dump() | chosen)
        with Bag(path, options.max_points) as bag, TemporaryDirectory(prefix="det3d-") as scratch:
            extractor = Extractor(bag, config)
            cursor = _BagCursor(extractor, bag.topics[extractor.topics[0]].count, Path(scratch))
            yield Recording(len(cursor.starts), cursor.take)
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
            valid, upright = sample.cloud.valid(), upright_from_cloud(sample)
            if upright is None or frames.kind != CloudFiles.kind:
                return Take(shown, valid)
            cloud, pose = (
                sample.cloud.without_invalid().transformed(upright),
                shown.world_from_cloud,
            )
            pose = pose and pose @ upright.inverse()
            shown = replace(shown, cloud=cloud, up=None, world_from_cloud=pose)
            return Take(shown, valid, lambda result: result.transformed(upright, shown.frame_id))

        yield Recording(len(frames), take, frames.point_classes)


def recording_of(samples: Dataset) -> Recording:
    """Show samples that are upright as they are."""

    def take(index: int) -> Take:
        sample = samples[index]
        return Take(sample, sample.cloud.valid())

    return Recording(len(samples), take, samples.point_classes)


class _BagCursor:
    """Reads forward, and remembers when each scan was recorded so that it can jump back.

    Attributes:
        starts: The position of each scan's first message.
    """

    def __init__(self, extractor: Extractor, messages: int, scratch: Path) -> None:
        self._extractor, self._scratch = extractor, scratch
        self._times: dict[int, int] = {}
        self._scans: Iterator[BagScan] = iter(())
        self._current: BagScan | None = None
        self.starts: Sequence[int] = range(messages)
        if extractor.rig.messages_per_scan > 1:
            self.starts = [scan.match.position for scan in self._scans_from(None)]

    def take(self, index: int) -> Take:
        scan, rig = self._find(self.starts[index]), self._extractor.rig
        if scan is None or scan.match.position != self.starts[index]:
            raise InputError(f"Cloud {index} of the bag is malformed or missing. Choose another.")
        frame = rig.build(scan.messages, scan.others)
        sample = self._extractor.sample(scan.match, frame, self._scratch)
        # The scratch files hold the latest frame's images only.
        views = {name: replace(view, image=view.pixels()) for name, view in sample.views.items()}
        upright = upright_from_cloud(frame) or Transform()

        def place(result: Detections) -> Detections:
            turn = upright @ rig.tf.lookup(frame.frame_id, result.frame_id, frame.time_ns)
            return result.transformed(turn, sample.frame_id)

        return Take(replace(sample, views=views), frame.cloud.valid(), place)

    def _find(self, position: int) -> BagScan | None:
        """Return the first scan that starts at or after a message's position."""
        known = max((start for start in self._times if start <= position), default=None)
        here = self._current.match.position if self._current else position + 1
        far = _MOST_FRAMES_TO_SKIP * self._extractor.rig.messages_per_scan
        if here > position or (known or 0) - here > far:
            self._scans, self._current = self._scans_from(known), None
        while self._current is None or self._current.match.position < position:
            if (scan := next(self._scans, None)) is None:
                self._current = None
                break
            self._current = scan
        return self._current

    def _scans_from(self, start: int | None) -> Iterator[BagScan]:
        matches = dropwhile(lambda match: match.position < (start or 0), self._from(start))
        for scan in self._extractor.scans(matches):
            self._times[scan.match.position] = scan.match.lead.time_ns
            yield scan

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
