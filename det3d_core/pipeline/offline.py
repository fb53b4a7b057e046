"""Running the detection pipeline over recorded frames."""

from __future__ import annotations

import logging
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from det3d_core.errors import InputError
from det3d_core.geometry.transform_buffer import TransformError
from det3d_core.io.detections import Detections
from det3d_core.pipeline.detection import DetectionPipeline
from det3d_core.pipeline.painting import ScenePainter
from det3d_core.pipeline.recording import Extras, detections_file, open_extras
from det3d_core.pipeline.sources import FrameSource

logger = logging.getLogger(__name__)

# TF often starts a little after the clouds. This many frames without it mean a wrong name.
_MAX_FRAMES_BEFORE_TF = 100


@dataclass
class RunSummary:
    """Totals of a run. `seconds` is the time in the pipeline, without reading and writing."""

    frames: int = 0
    seconds: float = 0.0
    labels: Counter[str] = field(default_factory=Counter)

    def add(self, result: Detections, seconds: float) -> None:
        """Count one frame."""
        self.frames += 1
        self.seconds += seconds
        self.labels.update(result.boxes.labels.tolist())


def detect_to_folder(
    pipeline: DetectionPipeline,
    source: FrameSource,
    folder: Path,
    extras: Extras | None = None,
    *,
    overwrite: bool = False,
) -> RunSummary:
    """Write `detections.jsonl` and any extras into `folder`. Other files there are left alone.

    A frame that TF cannot take to the target frame gets no line, as it gets no answer from a node.
    """
    summary = RunSummary()
    unplaced, reason = 0, ""
    with ExitStack() as stack:
        write = stack.enter_context(detections_file(folder, overwrite))
        painter = ScenePainter(pipeline.config.up_axis)
        recorders = open_extras(stack, folder, extras or Extras(), painter.paint, overwrite)
        pipeline.warm_up()
        for frame in source.frames:
            start = time.perf_counter()
            result = pipeline.process(frame)
            summary.add(result, time.perf_counter() - start)
            try:
                write(source.place(result))
            except TransformError as error:
                unplaced, reason = unplaced + 1, reason or str(error)
                if unplaced == summary.frames == _MAX_FRAMES_BEFORE_TF:
                    break
            for record in recorders:
                record(frame, result)
        if not summary.frames:
            raise InputError("The input holds no cloud that can be read. Check the recording.")
        if unplaced == summary.frames:
            raise TransformError(reason)
    if unplaced:
        logger.warning("%d of %d frames are left out. %s", unplaced, summary.frames, reason)
    return summary
