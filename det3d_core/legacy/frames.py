"""0.1.0's ways to build frames and to run a camera model over them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from PIL import Image

from det3d_core.arrays import FloatArray
from det3d_core.config import split_section
from det3d_core.detectors.camera.base import as_frame
from det3d_core.errors import InputError
from det3d_core.geometry.camera_frame import CameraFrame
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.frame_names import BODY_FRAMES
from det3d_core.geometry.transform import Transform
from det3d_core.geometry.transform_buffer import TransformBuffer, TransformError
from det3d_core.io.detections import Detections
from det3d_core.io.messages.cloud import point_times
from det3d_core.models.loading import load_camera_detector
from det3d_core.pipeline import painting
from det3d_core.pipeline.config import CameraPipelineConfig
from det3d_core.pipeline.offline import RunSummary, detect_to_folder
from det3d_core.pipeline.pipeline import Result
from det3d_core.pipeline.recording import Extras, open_drawings, results_bag
from det3d_core.pipeline.released import CameraPipeline
from det3d_core.pipeline.sources import FrameSource, SourceOptions, open_frames
from det3d_core.rig import deskew as deskewing
from det3d_core.rig.camera_framing import RigConfig
from det3d_core.rig.merging import Merger
from det3d_core.rig.motion import PoseSource
from det3d_core.rig.report import RigReport

AnyFrame = TypeVar("AnyFrame", Frame, CameraFrame)
Recorder = Callable[[AnyFrame, Detections], None]


class FrameBuilder:
    """Merges the scans of several LiDARs into one frame with its pose, and takes TF on trust."""

    def __init__(
        self,
        tf: TransformBuffer,
        target_frame: str | None = None,
        fixed_frame: str | None = None,
        merge_window: float = 0.1,
    ) -> None:
        self._tf, self._target_frame, self._fixed_frame = tf, target_frame, fixed_frame
        self._merger, self._report = Merger(tf, merge_window), RigReport()

    def build(self, scans: Sequence[Frame]) -> Frame:
        """Return the first scan with the others merged into it."""
        leader, *others = scans
        pose, self._merger.source = None, None
        if fixed := self._fixed_frame or self._tf.fixed_frame(leader.frame_id):
            try:
                pose = self._tf.lookup(fixed, leader.frame_id, leader.time_ns)
                self._merger.source = PoseSource(fixed, leader.frame_id)
            except TransformError:
                problem = f"a cloud has no pose in {fixed!r}. Check TF."
                self._report.conclude("motion", problem, doubtful=True)
        cloud = self._merger.merged(leader, self._merger.in_time(leader, others))
        return replace(leader, cloud=cloud, world_from_cloud=pose, up=self._up(leader, pose))

    def in_target_frame(self, detections: Detections) -> Detections:
        """Move a result to the target frame. Raises `TransformError` if TF does not reach it."""
        return detections.in_frame(self._tf, self._target_frame, detections.stamp_ns or None)

    def _up(self, scan: Frame, pose: Transform | None) -> FloatArray | None:
        for body in BODY_FRAMES:
            with suppress(TransformError):
                pose = pose or self._tf.lookup(body, scan.frame_id, None)
        return None if pose is None else pose.rotation[2]


def deskew(scan: Frame, tf: TransformBuffer, fixed_frame: str) -> Frame:
    """Return the valid points where they lie in the sensor's frame at the scan's stamp."""
    cloud, stamp_ns = scan.cloud.without_invalid(), scan.stamp_ns or 0
    if not len(cloud):
        return scan
    if (times := point_times(cloud, stamp_ns)) is None:
        raise InputError(
            f"The points in {scan.frame_id!r} carry no time. Turn it on in the driver."
        )

    def pose_at(seconds: float) -> Transform:
        return tf.lookup(fixed_frame, scan.frame_id, stamp_ns + round(seconds * 1e9))

    return replace(scan, cloud=deskewing.deskew(cloud, times, pose_at))


@dataclass(frozen=True)
class CameraSource:
    """As `FrameSource`, with each frame a `CameraFrame`."""

    frames: Iterable[CameraFrame]
    count: int | None
    place: Callable[[Detections], Detections] = lambda detections: detections


@contextmanager
def open_camera_frames(
    path: Path, config: RigConfig, topics: Sequence[str] = (), split: str | None = None
) -> Iterator[CameraSource]:
    """Open a data set, or a bag's image `topics`: by default one for each calibrated camera."""
    options = SourceOptions(topics=topics, split=split, cameras=config)
    with open_frames(path, options, inputs=("images",)) as source:
        yield CameraSource(map(_camera_frame, source.frames), source.count, source.place)


def load_camera_pipeline(
    model: str | Path, device: str, settings: Mapping[str, Any]
) -> tuple[CameraPipeline, RigConfig]:
    """Load a model, and share out dotted `settings`: `detector.KEY`, the rig's, and the rest."""
    own, inner = split_section(settings, "detector")
    rig = RigConfig().updated({key: own.pop(key) for key in RigConfig.model_fields if key in own})
    config = CameraPipelineConfig().updated(own)
    return CameraPipeline(load_camera_detector(model, device=device, settings=inner), config), rig


def detect_images_to_folder(
    pipeline: CameraPipeline, source: CameraSource, folder: Path, extras: Extras, overwrite: bool
) -> RunSummary:
    """Write `detections.jsonl` and any extras into `folder`."""
    frames = FrameSource(map(as_frame, source.frames), source.count, source.place)
    return detect_to_folder(pipeline, frames, folder, extras, overwrite=overwrite)


class RigPainter:
    """Draws the boxes on every camera's image, and the pipeline's latest map after them."""

    def __init__(self, pipeline: CameraPipeline) -> None:
        self._pipeline, self._painter = pipeline, painting.RigPainter()

    def paint(self, frame: CameraFrame, result: Detections, pixels: int) -> Image.Image:
        """Return a picture `pixels` wide."""
        return self._painter.paint(
            as_frame(frame), Result(result, None, self._pipeline.map), pixels
        )


def open_extras(
    stack: ExitStack,
    folder: Path,
    extras: Extras,
    paint: Callable[[AnyFrame, Detections, int], Image.Image],
    overwrite: bool,
) -> list[Recorder[AnyFrame]]:
    """Return a recorder for each of `extras`. They finish when `stack` closes."""

    @cache  # The first frame shows whether there are clouds.
    def bag(with_clouds: bool) -> Callable[[Any, Detections], None]:
        return stack.enter_context(results_bag(folder, with_clouds, overwrite))

    def record(frame: AnyFrame, result: Detections) -> None:
        bag(isinstance(frame, Frame))(frame, result)

    # It hands frames and results on to `paint` as they come.
    draw: Any = open_drawings(stack, folder, extras, cast(Any, paint), overwrite)
    return [record] * extras.bag + [draw] * (extras.pictures or extras.gif)


def _camera_frame(frame: Frame) -> CameraFrame:
    images = {name: view.pixels() for name, view in frame.views.items()}
    place = frame.stamp_ns, frame.frame_id, frame.world_from_cloud, frame.sequence
    return CameraFrame(frame.name, frame.cameras, images, *place)
