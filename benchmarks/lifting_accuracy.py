"""Score `--model camera` on real images, with no LiDAR.

DATA holds `kitti_camera`, `pandaset` and `formats`. These are the figures of docs/camera.md.
Centres must be within 2 m, up to 30 m away. On KITTI they are AP40 of moderate objects. Elsewhere
they are AP of all labels in view that have 5 points or more, however hidden from the camera.
"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from fusion_accuracy import CachedImages

from det3d_core import load_model
from det3d_core.cli.options import Model
from det3d_core.console import print_table, reporting
from det3d_core.datasets.camera_frames import camera_frames
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.detectors.image.detr import Detr
from det3d_core.evaluation.frames import labelled_frames
from det3d_core.evaluation.kitti import moderate_ap_by_distance
from det3d_core.evaluation.plain import PlainConfig, score_plain
from det3d_core.geometry.boxes import Boxes

CLASSES, LIMIT, REACH = ("car", "pedestrian"), 2.0, 30.0
KITTI_CAMERA_HEIGHT = 1.65


class CachedDetr(CachedImages):
    """Weighs its scores as the built-in detector does."""

    confidence = Detr.confidence


def score(dataset: ScanDataset, found: dict[str, Boxes]) -> list[float]:
    """Return the AP of each class."""
    if dataset.kind == "kitti_object":
        limits = dict.fromkeys(CLASSES, LIMIT)
        return list(moderate_ap_by_distance(dataset, found, limits, REACH).values())
    config = PlainConfig(threshold=LIMIT, max_range=REACH, min_points=5, classes=CLASSES)
    figures = score_plain(labelled_frames(dataset, found), config).figures["classes"]
    return [figures[name]["ap"] if name in figures else np.nan for name in CLASSES]


def main(
    data: Path,
    cache: Annotated[Path, typer.Option(help="Keeps the 2D detector's boxes.")],
    model: Model = "camera",
    kitti: bool = True,
) -> None:
    """Print the table."""
    images = CachedDetr(cache)

    def row(title: str, dataset: ScanDataset, alone: bool = False, **settings: float) -> list:
        detector, found = load_model(model, settings=settings), {}
        detector.image_detector = images
        for frame in camera_frames(dataset, range(len(dataset))):
            if alone:
                detector.reset()
            found[frame.name] = detector.predict(frame, 0).boxes
        height = detector.status().measures.get("estimated_height_m", "")
        return [title, *score(dataset, found), "" if alone else height]

    keyframe = next((data / "formats" / "nuscenes_keyframe").glob("*.pkl"))
    rows = [
        row("PandaSet", open_dataset(data / "pandaset", "pandargt")),
        row("nuScenes keyframe", open_dataset(keyframe)),
    ]
    if kitti:
        dataset = open_dataset(data / "kitti_camera", "val")
        rows += [
            row("KITTI", dataset),
            row("KITTI, each frame alone", dataset, alone=True),
            row("KITTI, height given", dataset, height=KITTI_CAMERA_HEIGHT),
        ]
    print_table(("", *CLASSES, "estimated height"), rows)


if __name__ == "__main__":
    with reporting():
        typer.run(main)
