"""Opening whatever a user names as input as one stream of frames."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from det3d_core.datasets.cloud_files import CloudFiles
from det3d_core.datasets.opening import is_dataset, open_dataset
from det3d_core.datasets.scans import ReadOptions
from det3d_core.errors import InputError
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.io.bags import Bag, is_bag, read_frames
from det3d_core.io.detections import Detections
from det3d_core.pipeline.framing import FrameBuilder


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """How to read an input. Each option is the command-line flag of the same name."""

    topics: Sequence[str] = ()
    target_frame: str | None = None
    fixed_frame: str | None = None
    split: str | None = None
    columns: int | None = None
    max_points: int | None = None


@dataclass(frozen=True)
class FrameSource:
    """Frames that are read on demand.

    Attributes:
        count: How many there are, where that is known without reading them.
        place: Moves the result of the latest frame to the target frame, if there is one.
    """

    frames: Iterable[Frame]
    count: int | None
    place: Callable[[Detections], Detections] = lambda detections: detections


@contextmanager
def open_frames(
    path: Path, options: SourceOptions | None = None, *, sweeps: int = 0
) -> Iterator[FrameSource]:
    """Open a cloud file, a folder of them, a data set or a bag.

    `sweeps` is the number of earlier scans that a data set should attach to each frame.
    """
    options = options or SourceOptions()
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    bag_like = is_bag(path)
    dataset_like = not bag_like and is_dataset(path)
    if not bag_like and (options.topics or options.target_frame or options.fixed_frame):
        raise InputError(f"{path} is no bag. Leave out --topic, --target-frame and --fixed-frame.")
    if not dataset_like and options.split:
        raise InputError(f"{path} is no data set. Leave out --split.")

    if bag_like:
        with Bag(path, max_points=options.max_points) as bag:
            yield _bag_frames(bag, options)
    elif dataset_like:
        dataset = open_dataset(
            path,
            options.split,
            sweeps=sweeps,
            columns=options.columns,
            max_points=options.max_points,
        )
        yield FrameSource(dataset, len(dataset))
    else:
        files = CloudFiles(
            path, ReadOptions(columns=options.columns, max_points=options.max_points)
        )
        yield FrameSource(files, len(files))


def _bag_frames(bag: Bag, options: SourceOptions) -> FrameSource:
    topics = bag.cloud_topics(options.topics or None)
    tf = TransformBuffer()
    builder = FrameBuilder(tf, options.target_frame, options.fixed_frame)
    frames = map(builder.build, read_frames(bag, topics, tf))
    return FrameSource(frames, bag.topics[topics[0]].count, builder.in_target_frame)
