"""Score camera models on one split of a data set.

    python benchmarks/camera_accuracy.py DATA_SET SPLIT MODEL [MODEL ...]

AP is that of `det3d eval plain --max-range 30`. The velocity error is the mean over the cars within
30 m that all the models find, so that each answers for the same objects. A PETRv2 is scored once
more without its previous frame.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from det3d_core import Boxes, load_camera_detector
from det3d_core.arrays import FloatArray
from det3d_core.datasets.camera_frames import camera_frames, with_images
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.evaluation.frames import LabelledFrame, labelled_frames
from det3d_core.evaluation.plain import PlainConfig, score_plain
from det3d_core.pipeline.camera_detection import CameraPipeline, CameraPipelineConfig
from det3d_core.runtime.saved_model import SavedModel

RANGE, MATCH, MIN_SCORE, FOUND_SCORE = 30, 2.0, 0.01, 0.1


def detect(model: str, dataset: ScanDataset, history: bool) -> list[LabelledFrame]:
    """Run a model over the split, without the tracker."""
    config = CameraPipelineConfig(min_score=MIN_SCORE, track=False)
    pipeline, found = CameraPipeline(load_camera_detector(model), config), {}
    for frame in camera_frames(dataset, with_images(dataset)):
        given = frame if history else replace(frame, stamp_ns=None)
        found[frame.name] = pipeline.process(given).boxes
    return labelled_frames(dataset, found)


def velocity_errors(frames: Sequence[LabelledFrame]) -> FloatArray:
    """Return m/s for each labelled car, from the best box within reach. NaN if there is none."""

    def cars(boxes: Boxes) -> Boxes:
        return boxes[(boxes.labels == "car") & (boxes.scores >= FOUND_SCORE)]

    errors = []
    for frame in frames:
        labels, found = cars(frame.labels), cars(frame.detections)
        labels = labels[np.hypot(*labels.centers[:, :2].T) <= RANGE]
        for center, velocity in zip(labels.centers, labels.velocities, strict=True):
            near = found.velocities[np.hypot(*(found.centers - center)[:, :2].T) <= MATCH]
            errors.append(np.hypot(*(near[0] - velocity)[:2]) if len(near) else np.nan)
    return np.array(errors)


def main(data: str, split: str, *models: str) -> None:
    """Print a line of JSON for each model."""
    dataset, runs = open_dataset(Path(data), split), {}
    for model in models:
        runs[model] = detect(model, dataset, history=True)
        if SavedModel.open(model).config_values.get("temporal"):
            runs[f"{model} without its previous frame"] = detect(model, dataset, history=False)
    errors = np.array([velocity_errors(frames) for frames in runs.values()])
    shared = errors[:, np.isfinite(errors).all(axis=0)]
    for (name, frames), row in zip(runs.items(), shared, strict=True):
        classes = score_plain(frames, PlainConfig(max_range=RANGE)).figures["classes"]
        ap = {label: round(figures["ap"], 1) for label, figures in classes.items()}
        cars = {"cars": errors.shape[1], "found_by_all": len(row)}
        print(json.dumps({"model": name, "ap": ap, "velocity_error": round(row.mean(), 2), **cars}))


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
