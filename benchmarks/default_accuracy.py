"""Score a model on the real sample data: by sensor and range, and with the clouds moved or blurred.

These are the figures of docs/model-card.md.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import typer
from real_sets import Found, changed, frames_of, open_set

from det3d_core import load_detector
from det3d_core.arrays import FloatArray
from det3d_core.cli.options import Model
from det3d_core.console import print_table, reporting
from det3d_core.datasets.sample import Dataset
from det3d_core.detectors.base import Detector
from det3d_core.evaluation.frames import labelled_frames
from det3d_core.evaluation.kitti import score_detections
from det3d_core.evaluation.plain import PlainConfig, score_plain
from det3d_core.geometry.transform import Transform

MOVES = {
    "raised 1.5 m": Transform.from_euler(translation=(0, 0, 1.5)),
    "lowered 1.5 m": Transform.from_euler(translation=(0, 0, -1.5)),
    "pitched 5 degrees": Transform.from_euler(pitch=np.radians(5)),
    "rolled 5 degrees": Transform.from_euler(roll=np.radians(5)),
    "turned 45 degrees": Transform.from_euler(yaw=np.radians(45)),
    "turned 200 degrees": Transform.from_euler(yaw=np.radians(200)),
}
KITTI_OVERLAPS = {"car": (0.5, 0.7), "pedestrian": (0.25, 0.5), "cyclist": (0.25, 0.5)}
NEAR = PlainConfig(max_range=40, min_points=5)
VEHICLES = dict.fromkeys(("car", "van", "truck", "bus"), "vehicle")

Blur = Callable[[FloatArray], FloatArray]


def range_noise(deviation: float) -> Blur:
    """Scatter the ranges by `deviation` metres."""
    rng = np.random.default_rng(0)

    def blur(xyz: FloatArray) -> FloatArray:
        ranges = np.linalg.norm(xyz, axis=1, keepdims=True)
        return xyz * (1 + rng.normal(0, deviation, ranges.shape) / ranges)

    return blur


def half_turned(axis: str) -> Blur:
    """Turn a random half of the points by 0.5 degrees, as a second, misaligned LiDAR would."""
    rng, turn = np.random.default_rng(0), Transform.from_euler(**{axis: np.radians(0.5)})
    return lambda xyz: np.where(rng.random((len(xyz), 1)) < 0.5, turn.apply(xyz), xyz)


def detect(detector: Detector, dataset: Dataset, move: Transform, blur: Blur = np.asarray) -> Found:
    """Detect in changed clouds, and move the boxes back."""
    clouds = ((sample.name, blur(sample.cloud.without_invalid().xyz)) for sample in dataset)
    return {name: detector(move.apply(xyz), 0).transformed(move.inverse()) for name, xyz in clouds}


def headline(kitti: Dataset, nuscenes: Dataset, in_kitti: Found, in_nuscenes: Found) -> list[float]:
    """Return KITTI's two car figures, and the car and pedestrian AP on nuScenes."""
    cars = score_detections(kitti, in_kitti).figures["car"]
    config = NEAR.updated({"classes": ("car", "pedestrian")})
    near = score_plain(labelled_frames(nuscenes, in_nuscenes), config).figures["classes"]
    return [
        *(cars[metric]["ap40"][1] for metric in ("bev@0.5", "3d@0.7")),
        *(near[name]["ap"] for name in config.classes),
    ]


def print_kitti(kitti: Dataset, found: Found) -> None:
    """Print KITTI's own metric for its three classes."""
    figures = score_detections(kitti, found).figures
    rows = [
        (name, metric, *figures[name][metric]["ap40"])
        for name, overlaps in KITTI_OVERLAPS.items()
        for metric in (f"{view}@{overlap}" for overlap in overlaps for view in ("bev", "3d"))
    ]
    print_table(("class", "overlap", "easy", "moderate", "hard"), rows, "KITTI val, AP40")


def print_by_range(title: str, dataset: Dataset, found: Found, detector: Detector) -> None:
    """Print AP by centre distance, with recall and precision at the model's own thresholds."""
    frames, rows = frames_of(dataset, found), []
    shown = changed(frames, detector.sure)
    classes = {*detector.classes} & {label for frame in frames for label in frame.labels.labels}
    for reach in (20, 40, 60, 120):
        config = NEAR.updated({"max_range": reach, "classes": sorted(classes)})
        every, kept = (score_plain(part, config).figures["classes"] for part in (frames, shown))
        rows += [
            (name, reach, row["labels"], row["ap"], kept[name]["recall"], kept[name]["precision"])
            for name, row in every.items()
        ]
    header = ("class", "within m", "labels", "AP", "recall", "precision")
    print_table(header, sorted(rows), f"{title}, centres within 2 m, 5 points or more")


def print_strictly(title: str, dataset: Dataset, found: Found) -> None:
    """Print how well boxes fit within 50 m: cars by 3D IoU, and people by their centres."""
    frames, rows = frames_of(dataset, found), []
    for name, match, threshold in (("car", "3d", 0.7), ("pedestrian", "distance", 1)):
        rules = {"max_range": 50, "classes": [name], "match": match, "threshold": threshold}
        row = score_plain(frames, config := NEAR.updated(rules)).figures["classes"][name]
        rows.append((name, config.title, row["labels"], row["ap"]))
    print_table(("class", "match", "labels", "AP"), rows, title)


def vehicle_recall(detector: Detector, dataset: Dataset, found: Found) -> float:
    """Return the share of vehicles within 40 m that are reported, as any kind of vehicle."""
    shown = {name: detector.sure(boxes) for name, boxes in found.items()}
    frames = labelled_frames(dataset, shown, VEHICLES)
    figures = score_plain(frames, NEAR.updated({"classes": ["vehicle"]})).figures
    return figures["classes"]["vehicle"]["recall"]


def print_blurred(detector: Detector, sets: dict[str, Dataset], found: dict[str, Found]) -> None:
    """Print what noise and a misaligned rig cost."""
    blurs = {f"range noise of {cm} cm": range_noise(cm / 100) for cm in (5, 10)}
    blurs |= {f"half turned in {axis}": half_turned(axis) for axis in ("yaw", "pitch", "roll")}
    rows = [("as recorded", *(vehicle_recall(detector, sets[key], found[key]) for key in sets))]
    for name, blur in blurs.items():
        results = ((part, detect(detector, part, Transform(), blur)) for part in sets.values())
        rows.append((name, *(vehicle_recall(detector, *result) for result in results)))
    print_table(("cloud", *sets), rows, "Recall of vehicles within 40 m")


def main(data: Path, model: Model = "default", moves: bool = True, blurs: bool = True) -> None:
    """Print the tables."""
    detector = load_detector(model)
    sets = {name: open_set(data, name) for name in ("KITTI val", "nuScenes", "Pandar64")}
    found = {name: detect(detector, dataset, Transform()) for name, dataset in sets.items()}
    print_kitti(sets["KITTI val"], found["KITTI val"])
    for name, dataset in sets.items():
        print_by_range(name, dataset, found[name], detector)
    print_strictly("Pandar64", sets["Pandar64"], found["Pandar64"])
    two = sets["KITTI val"], sets["nuScenes"]
    rows = [("as recorded", *headline(*two, found["KITTI val"], found["nuScenes"]))]
    for name, move in MOVES.items() if moves else ():
        rows.append((name, *headline(*two, *(detect(detector, part, move) for part in two))))
    header = ("cloud", "KITTI car bev@0.5", "3d@0.7", "nuScenes car", "pedestrian")
    print_table(header, rows, "Moderate AP40 on KITTI, and AP within 40 m on nuScenes")
    if blurs:
        print_blurred(detector, sets, found)


if __name__ == "__main__":
    with reporting():
        typer.run(main)
