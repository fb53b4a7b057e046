"""Opening whatever a user names as input as one stream of frames."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from det3d_core.datasets.camera_frames import camera_frames, with_images
from det3d_core.datasets.cloud_files import CloudFiles
from det3d_core.datasets.opening import is_dataset, open_dataset
from det3d_core.datasets.scans import ReadOptions, ScanDataset
from det3d_core.errors import InputError
from det3d_core.geometry.frame import Frame
from det3d_core.io.bags import Bag, is_bag
from det3d_core.io.detections import Detections
from det3d_core.rig.bag_cameras import MatchedViews
from det3d_core.rig.bag_detections import VIEW_TYPES, choose_cameras
from det3d_core.rig.bag_images import image_frames
from det3d_core.rig.bag_scans import BagScans
from det3d_core.rig.camera_framing import RigConfig
from det3d_core.rig.files import RiggedFiles
from det3d_core.rig.rig import Rig
from det3d_core.rig.settings import RigSettings, UpAxis
from det3d_core.runtime.model import Input

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class SourceOptions:
    """How to read an input. Each option is the command-line flag or setting of the same name."""

    topics: Sequence[str] = ()
    target_frame: str | None = None
    fixed_frame: str | None = None
    split: str | None = None
    columns: int | None = None
    max_points: int | None = None
    up_axis: UpAxis = "auto"
    rig: RigSettings = field(default_factory=RigSettings)
    cameras: RigConfig = field(default_factory=RigConfig)
    takes_detections: bool = False
    takes_depth: bool = False

    def detection_topics(self) -> RigConfig | None:
        """Return how to read recorded 2D detections, if the model takes them."""
        return self.cameras if self.takes_detections else None

    def rig_settings(self) -> RigSettings:
        """Return `rig` with `fixed_frame` in it."""
        return self.rig.updated({"fixed_frame": self.fixed_frame}) if self.fixed_frame else self.rig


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
    path: Path,
    options: SourceOptions | None = None,
    *,
    sweeps: int = 0,
    inputs: Sequence[Input] = ("points",),
) -> Iterator[FrameSource]:
    """Open a cloud file, a folder of them, a data set or a bag.

    Args:
        sweeps: The number of earlier scans that a data set should attach to each frame.
        inputs: What the frames must hold, as in `Model.inputs`.
    """
    options = options or SourceOptions()
    options = replace(
        options,
        target_frame=options.target_frame or options.cameras.target_frame,
        fixed_frame=options.fixed_frame or options.cameras.fixed_frame,
    )
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    bag_like = is_bag(path)
    dataset_like = not bag_like and is_dataset(path)
    if "images" in inputs and not (bag_like or dataset_like):
        raise InputError(
            f"{path} is no bag or data set. A camera model needs images with their calibration."
        )
    if not bag_like and (options.topics or options.target_frame or options.fixed_frame):
        raise InputError(f"{path} is no bag. Leave out --topic, --target-frame and --fixed-frame.")
    if not dataset_like and options.split:
        raise InputError(f"{path} is no data set. Leave out --split.")

    rig = Rig(options.rig_settings(), options.up_axis)
    if bag_like:
        with Bag(path, max_points=options.max_points) as bag:
            points = "points" in inputs
            yield _bag_scans(bag, options, rig, inputs) if points else _bag_images(bag, options)
    elif dataset_like:
        dataset = open_dataset(
            path,
            options.split,
            sweeps=sweeps,
            columns=options.columns,
            max_points=options.max_points,
        )
        yield _samples(dataset, rig, inputs)
    else:
        files = CloudFiles(
            path, ReadOptions(columns=options.columns, max_points=options.max_points)
        )
        yield FrameSource(RiggedFiles(files, rig, loose=True), len(files))


def _samples(dataset: ScanDataset, rig: Rig, inputs: Sequence[Input]) -> FrameSource:
    samples = RiggedFiles(dataset, rig, loose=False)
    if "images" not in inputs:
        return FrameSource(samples, len(dataset))
    if not (indices := with_images(dataset)):
        raise InputError(
            f"{dataset.root} has no calibrated images. Choose another split, or a LiDAR model."
        )
    if lacking := len(dataset) - len(indices):
        fate = "get boxes from their points alone" if "points" in inputs else "are left out"
        logger.warning("%d frames have no images, and %s.", lacking, fate)
    if "points" in inputs:
        return FrameSource(samples, len(dataset))
    return FrameSource(camera_frames(dataset, indices), len(indices))


def _bag_scans(bag: Bag, options: SourceOptions, rig: Rig, inputs: Sequence[Input]) -> FrameSource:
    """The leading cloud makes the frame, and each camera adds its nearest image."""
    topics, views, time_ns = options.topics, None, None
    if "images" in inputs:
        images = [t for t in topics if f"/{t.lstrip('/')}" in bag.topics_of(VIEW_TYPES)]
        topics = [topic for topic in topics if topic not in images]
        cameras = choose_cameras(bag, images, options.detection_topics())
        views = MatchedViews(cameras, options.cameras.sync_window, "sync_window")
    scans = BagScans(bag, topics or None, rig)

    def frames() -> Iterator[Frame]:
        nonlocal time_ns
        for frame in scans.frames(views):
            time_ns = frame.time_ns
            yield frame
        if views:
            views.gaps.report()

    scans.survey()
    return FrameSource(
        frames(), scans.count, lambda result: result.in_frame(rig.tf, options.target_frame, time_ns)
    )


def _bag_images(bag: Bag, options: SourceOptions) -> FrameSource:
    cameras = choose_cameras(bag, options.topics, options.detection_topics())
    named = {"target_frame": options.target_frame, "fixed_frame": options.fixed_frame}
    config = options.cameras.updated(named)
    frames, place = image_frames(bag, cameras, config, depth=options.takes_depth)
    return FrameSource(frames, max(bag.topics[each.source].count or 0 for each in cameras), place)
