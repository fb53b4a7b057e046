"""The labelled sample sets, with their labels named as the shipped detector names them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.sample import Dataset
from det3d_core.evaluation.frames import LabelledFrame, labelled_frames
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.overlap import bev_iou

RENAMES = {"van": "car", "person_sitting": "pedestrian"}
SETS = {
    "KITTI val": ("kitti_object", "val"),
    "KITTI train": ("kitti_object", "train"),
    "nuScenes": ("nuscenes_scene", None),
    "Pandar64": ("pandaset", "pandar64"),
    "PandarGT": ("pandaset", "pandargt"),
}

Found = Mapping[str, Boxes]


def open_set(data: Path, name: str) -> Dataset:
    """Open one of `SETS`."""
    folder, split = SETS[name]
    return open_dataset(data / folder, split)


def frames_of(dataset: Dataset, found: Found) -> list[LabelledFrame]:
    """Pair labels and detections. A box on PandaSet's `other` is neither a hit nor a miss."""
    frames = []
    for frame in labelled_frames(dataset, found, RENAMES):
        overlaps = bev_iou(frame.detections.geometry, frame.labels.geometry)
        is_other = frame.labels.labels == "other"
        on_other, on_rest = (overlaps[:, m].max(axis=1, initial=0) for m in (is_other, ~is_other))
        kept = on_other <= np.maximum(on_rest, 0.1)
        frames.append(replace(frame, detections=frame.detections[kept]))
    return frames


def changed(frames: list[LabelledFrame], change: Callable[[Boxes], Boxes]) -> list[LabelledFrame]:
    """Return the frames with other detections."""
    return [replace(frame, detections=change(frame.detections)) for frame in frames]
