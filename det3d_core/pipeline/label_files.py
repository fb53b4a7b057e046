"""Running a segmenter over recorded frames, into a folder of `.label` files."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from det3d_core.arrays import IntArray
from det3d_core.errors import OutputError
from det3d_core.geometry.frame import file_stem
from det3d_core.geometry.points import PointCloud
from det3d_core.io.clouds import write_cloud
from det3d_core.io.output import refuse_existing, staged, write_file, writing_to
from det3d_core.pipeline.offline import RunSummary, run_frames
from det3d_core.pipeline.pipeline import Pipeline
from det3d_core.pipeline.sources import FrameSource
from det3d_core.rig.upright import moved, upright_from_cloud
from det3d_core.segmenters.instances import INSTANCE_SHIFT
from det3d_core.viz.bev import Extent, steady_extent
from det3d_core.viz.classes import class_colors, draw_classes

logger = logging.getLogger(__name__)

CLASSES_FILE = "classes.json"


def segment_to_folder(
    pipeline: Pipeline,
    source: FrameSource,
    folder: Path,
    *,
    pictures: bool = False,
    clouds: bool = False,
    overwrite: bool = False,
) -> RunSummary:
    """Write `FRAME.label` for each frame, and last `classes.json`, which marks a complete run.

    Args:
        pictures: Also write `pictures/FRAME.png`.
        clouds: Also write `clouds/FRAME.pcd`, with the fields `label` and `rgb` added.
    """
    refuse_existing(folder / CLASSES_FILE, overwrite)
    if folder.is_file():
        raise OutputError(f"{folder} is a file. Give --out a folder.")
    summary, classes, written = RunSummary(), pipeline.model.classes, set()
    extent: Extent | None = None
    with ExitStack() as stack:
        drawings = _subfolder(stack, folder / "pictures", "*.png", overwrite) if pictures else None
        coloured = _subfolder(stack, folder / "clouds", "*.pcd", overwrite) if clouds else None
        for frame, result in run_frames(pipeline, source, summary):
            labels, ids = result.point_labels, result.instances
            assert labels is not None
            name = file_stem(frame.name)
            _withdraw(folder / CLASSES_FILE)
            values = (labels if ids is None else labels | ids << INSTANCE_SHIFT).astype("<u4")
            write_file(folder / f"{name}.label", values.tobytes(), overwrite=overwrite)
            written.add(f"{name}.label")
            if coloured:
                write_cloud(
                    coloured / f"{name}.pcd", with_labels(frame.cloud, labels, classes, ids)
                )
            if drawings:
                turn = upright_from_cloud(frame, pipeline.settings.up_axis)
                cloud = moved(frame.cloud, turn) if turn else frame.cloud
                xyz, shown = cloud.xyz[cloud.valid()], labels[cloud.valid()]
                extent = steady_extent(xyz, extent)
                ids = None if ids is None else ids[cloud.valid()]
                picture = draw_classes(xyz, shown, classes, extent, title=frame.name, instances=ids)
                picture.save(drawings / f"{name}.png", compress_level=3)
    write_file(folder / CLASSES_FILE, json.dumps(classes) + "\n")
    if others := {path.name for path in folder.glob("*.label")} - written:
        logger.warning(
            "%s also holds %d .label files that this run did not write, such as %s. "
            "%s may not describe them.",
            *(folder, len(others), min(others), CLASSES_FILE),
        )
    return summary


def _subfolder(stack: ExitStack, path: Path, pattern: str, overwrite: bool) -> Path:
    draft = stack.enter_context(staged(path, overwrite=overwrite, parts=[pattern]))
    draft.mkdir()
    return draft


def _withdraw(listing: Path) -> None:
    """Remove an earlier run's `classes.json`, or a mix of old and new files would look complete."""
    with writing_to(listing.parent):
        listing.unlink(missing_ok=True)


def with_labels(
    cloud: PointCloud, labels: IntArray, classes: Sequence[str], instances: IntArray | None = None
) -> PointCloud:
    """Add the fields `label`, `rgb` and any `instance`, in the types that PCL and RViz expect."""
    packed = (class_colors(classes) @ np.array([1 << 16, 1 << 8, 1])).astype(np.uint32)
    added = {"label": labels.astype(np.uint32), "rgb": packed.take(labels).view(np.float32)}
    if instances is not None:
        added["instance"] = instances.astype(np.uint32)
    return replace(cloud, fields={**cloud.fields, **added})
