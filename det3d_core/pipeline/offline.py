"""Running the pipeline over recorded frames."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from det3d_core.config import applying_section, split_section
from det3d_core.errors import InputError
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform_buffer import TransformError
from det3d_core.models.loading import Found
from det3d_core.pipeline.config import MODEL_SECTIONS, default_config
from det3d_core.pipeline.painting import RigPainter, ScenePainter
from det3d_core.pipeline.pipeline import Pipeline, Result
from det3d_core.pipeline.recording import Extras, detections_file, open_drawings, results_bag
from det3d_core.pipeline.sources import FrameSource, SourceOptions, open_frames
from det3d_core.rig.camera_framing import RigConfig
from det3d_core.rig.settings import split_rig_settings

logger = logging.getLogger(__name__)

# TF often starts a little after the clouds. This many frames without it mean a wrong name.
_MAX_FRAMES_BEFORE_TF = 100


@dataclass
class RunSummary:
    """Totals of a run. `seconds` is the time in the pipeline, without reading and writing."""

    frames: int = 0
    seconds: float = 0.0
    labels: Counter[str] = field(default_factory=Counter)
    points: Counter[str] = field(default_factory=Counter)


@contextmanager
def open_run(
    path: Path, reading: SourceOptions, found: Found, device: str, settings: Mapping[str, Any]
) -> Iterator[tuple[Pipeline, FrameSource]]:
    """Load a model into a pipeline, and open an input with what that model reads.

    Dotted `settings` are shared out between the model's section, the sensors and the pipeline.
    """
    inputs, output = found.architecture.inputs, found.architecture.output
    config, section = default_config(inputs, output), MODEL_SECTIONS[output]
    own, inner = split_section(settings, section)
    outer_keys = [*type(config).model_fields]
    if "images" in inputs:
        theirs = {key: own.pop(key) for key in RigConfig.model_fields if key in own}
        reading = replace(reading, cameras=RigConfig().updated(theirs))
        outer_keys += RigConfig.model_fields
    if "points" in inputs:
        own, rig = split_rig_settings(own, [*outer_keys, section])
        reading = replace(reading, rig=rig)
    config = config.updated(own)
    with applying_section(section, outer_keys):
        pipeline = Pipeline(found.open(device, inner), config)
    reading = replace(
        reading,
        up_axis=pipeline.settings.up_axis,
        takes_detections=pipeline.model.takes_detections,
        takes_depth=pipeline.model.takes_depth,
    )
    with open_frames(path, reading, sweeps=pipeline.model.sweeps - 1, inputs=inputs) as source:
        yield pipeline, source


def run_frames(
    pipeline: Pipeline, source: FrameSource, summary: RunSummary
) -> Iterator[tuple[Frame, Result]]:
    """Yield every frame with its result, and count it in `summary`."""
    pipeline.warm_up()
    for frame in source.frames:
        start = time.perf_counter()
        result = pipeline.run(frame)
        summary.seconds += time.perf_counter() - start
        summary.frames += 1
        summary.labels.update(result.detections.boxes.labels.tolist())
        if result.point_labels is not None:
            counts = np.bincount(result.point_labels).tolist()
            summary.points.update(dict(zip(pipeline.model.classes, counts, strict=False)))
        yield frame, result
    if not summary.frames:
        raise InputError("The input holds no cloud that can be read. Check the recording.")


def detect_to_folder(
    pipeline: Pipeline,
    source: FrameSource,
    folder: Path,
    extras: Extras | None = None,
    *,
    overwrite: bool = False,
) -> RunSummary:
    """Write `detections.jsonl` and any extras into `folder`. Other files there are left alone.

    A frame that TF cannot take to the target frame gets no line, as it gets no answer from a node.
    """
    summary, extras, clouds = RunSummary(), extras or Extras(), pipeline.reads_points
    unplaced, reason = 0, ""
    with ExitStack() as stack:
        write = stack.enter_context(detections_file(folder, overwrite))
        record = stack.enter_context(results_bag(folder, clouds, overwrite)) if extras.bag else None
        painter = ScenePainter(pipeline.settings.up_axis) if clouds else RigPainter()
        draw = open_drawings(stack, folder, extras, painter.paint, overwrite)
        for frame, result in run_frames(pipeline, source, summary):
            placed = None
            try:
                write(placed := source.place(result.detections))
            except TransformError as error:
                unplaced, reason = unplaced + 1, reason or str(error)
                if unplaced == summary.frames == _MAX_FRAMES_BEFORE_TF:
                    break
            # The bag has no TF, so its boxes stay in the frame of its clouds, if it has any.
            if record and (recorded := result.detections if clouds else placed):
                record(frame, recorded)
            draw(frame, result)
        if unplaced == summary.frames:
            raise TransformError(reason)
    if unplaced:
        logger.warning("%d of %d frames are left out. %s", unplaced, summary.frames, reason)
    return summary
