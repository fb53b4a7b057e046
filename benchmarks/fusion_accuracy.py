"""Score fusion against its LiDAR model, also with black images and a wrong calibration.

DATA holds `kitti_camera` and `pandaset`. These are the figures of docs/fusion.md. On KITTI they are
AP40 of moderate objects. On PandaSet they are AP of labels with 5 points or more within 60 m, and
a box on an object of the class `other` is no mistake. People's centres must be within 1 m, and
vehicles' within 2 m.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from det3d_core import load_detector
from det3d_core.arrays import Array
from det3d_core.cli.options import Model as ModelName
from det3d_core.console import print_table, reporting
from det3d_core.datasets.opening import open_dataset
from det3d_core.datasets.sample import CameraView, Dataset, Sample
from det3d_core.detectors.image.base import ImageDetector
from det3d_core.detectors.image.config import ImageDetectorConfig
from det3d_core.detectors.image.labels import COCO_CLASSES
from det3d_core.detectors.image.loading import open_image_detector
from det3d_core.evaluation.frames import labelled_frames
from det3d_core.evaluation.kitti import moderate_ap_by_distance
from det3d_core.evaluation.plain import PlainConfig, score_plain
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import points_in_boxes
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.geometry.prediction import Prediction
from det3d_core.geometry.transform import Transform
from det3d_core.models.fusion.inference import FusionDetector
from det3d_core.runtime.model import Model

Found = Mapping[str, Boxes]
Change = Callable[[CameraView], CameraView]

LIMITS = {"car": 2.0, "pedestrian": 1.0, "cyclist": 1.0}
AXES = {"tilted": "roll", "panned": "pitch", "rolled": "yaw"}


class CachedImages(ImageDetector):
    """The built-in detector, with its results kept in a folder by the pixels' hash."""

    classes, min_score = COCO_CLASSES, ImageDetectorConfig().min_score

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._open = cache(partial(open_image_detector, ImageDetectorConfig()))

    def _detect(self, pixels: Array) -> ImageBoxes:
        path = self._folder / f"{hashlib.sha1(pixels.tobytes()).hexdigest()}.npz"
        if not path.exists():
            np.savez(path, **vars(self._open()(pixels)))
        with np.load(path) as file:
            return ImageBoxes(file["corners"], file["labels"], file["scores"])


class CachedLidar(Model):
    """A LiDAR model that looks at each frame once."""

    def __init__(self, model: Model) -> None:
        self.inputs, self.classes, self.min_score = model.inputs, model.classes, model.min_score
        self._model = model
        self._found: dict[str, Prediction] = {}

    def predict(self, frame: Frame, min_score: float | None = None) -> Prediction:
        if frame.name not in self._found:
            self._found[frame.name] = self._model.predict(frame, 0)
        return self._found[frame.name]

    def warm_up(self) -> None:
        """Nothing here is timed."""


def black(view: CameraView) -> CameraView:
    """Return the view with its lens covered."""
    return replace(view, image=np.zeros_like(view.pixels()))


def turned(axis: str, degrees: float, view: CameraView) -> CameraView:
    """Return the view with its extrinsics off about an optical axis."""
    turn = Transform.from_euler(**{axis: np.radians(degrees)})
    camera = replace(view.camera, camera_from_lidar=turn @ view.camera.camera_from_lidar)
    return replace(view, camera=camera)


def changes() -> dict[str, Change]:
    """Return what is done to the cameras, by the row's title."""
    rows: dict[str, Change] = {"fusion": lambda view: view, "black images": black}
    for title, axis in AXES.items():
        rows |= {f"{title} {sign:+} degrees": partial(turned, axis, sign) for sign in (3, -3)}
    return rows


def detect(open_model: Callable[[], Model], samples: list[Sample], alone: bool) -> Found:
    """Run through the frames with one model, or with a new one for each."""
    model, found = open_model(), {}
    for sample in samples:
        model = open_model() if alone else model
        found[sample.name] = model.predict(sample, 0).boxes or Boxes()
    return found


def score(dataset: Dataset, found: Found) -> dict[str, float]:
    """Return the AP of each class."""
    if dataset.kind == "kitti_object":
        excused = moderate_ap_by_distance(dataset, found, LIMITS, dont_care=True)
        strict = moderate_ap_by_distance(dataset, found, LIMITS)
        return strict | {"car, DontCare excused": excused["car"]}
    frames = []
    for frame in labelled_frames(dataset, found):
        others = frame.labels[frame.labels.labels == "other"].geometry
        on_other = points_in_boxes(frame.detections.centers, others, 0.3).any(axis=0)
        labelled = np.isin(frame.detections.labels, (*LIMITS, "truck"))
        frames.append(
            replace(frame, detections=frame.detections[np.flatnonzero(labelled & ~on_other)])
        )
    figures = {}
    for limit in set(LIMITS.values()):
        config = PlainConfig(threshold=limit, max_range=60, min_points=5)
        for name, entry in score_plain(frames, config).figures["classes"].items():
            if LIMITS.get(name, 2.0) == limit and name != "other":
                figures[name] = entry["ap"]
    return dict(sorted(figures.items()))


def main(
    data: Path,
    cache_folder: Annotated[Path, typer.Option("--cache", help="Keeps the 2D detector's boxes.")],
    model: ModelName = "default",
    kitti: bool = True,
    faults: Annotated[bool, typer.Option(help="Also score spoilt cameras.")] = True,
    alone: Annotated[bool, typer.Option(help="Let no frame learn from those before.")] = False,
) -> None:
    """Print a table for each data set."""
    lidar, images = CachedLidar(load_detector(model)), CachedImages(cache_folder)
    fusion = partial(FusionDetector, lidar, lambda _: images)
    sets = [("pandaset", "pandar64"), ("pandaset", "pandargt"), *[("kitti_camera", "val")] * kitti]
    for folder, split in sets:
        dataset = open_dataset(data / folder, split)
        samples = [
            replace(each, views={n: replace(v, image=v.pixels()) for n, v in each.views.items()})
            for each in dataset
        ]
        figures = {"LiDAR alone": score(dataset, detect(lambda: lidar, samples, alone))}
        for title, change in list(changes().items())[: None if faults else 1]:
            given = [replace(s, views={n: change(v) for n, v in s.views.items()}) for s in samples]
            figures[title] = score(dataset, detect(fusion, given, alone))
        rows = [(title, *values.values()) for title, values in figures.items()]
        print_table(("", *figures["fusion"]), rows, f"{folder}, {split}")


if __name__ == "__main__":
    with reporting():
        typer.run(main)
