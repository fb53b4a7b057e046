"""Scoring a detector with its data set's own metric."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from det3d_core.datasets.camera_frames import camera_frames
from det3d_core.datasets.sample import Dataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.errors import InputError
from det3d_core.evaluation import kitti, nuscenes_files
from det3d_core.evaluation.frames import LabelledFrame, labelled_frames
from det3d_core.evaluation.plain import PlainConfig, score_plain
from det3d_core.evaluation.waymo import score_waymo
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.frame import Frame
from det3d_core.runtime.model import Model
from det3d_core.tasks.deadline import paced

_MODERATE = 1


def validate_detector(
    detector: Model,
    dataset: Dataset,
    renames: Mapping[str, str],
    plain: PlainConfig = PlainConfig(),  # noqa: B008
    official: Collection[str] = ("kitti_object", "nuscenes", "waymo"),
    min_score: float = 0,
) -> dict[str, float]:
    """Return the headline figures in percent: KITTI's, nuScenes', Waymo's, or else plain AP.

    Args:
        official: The kinds of data set that are scored by their own metric.
        min_score: AP ranks all boxes. A robot's threshold would cut off the end of the curve.
    """
    found = {
        frame.name: detector.predict(frame, min_score).boxes or Boxes()
        for frame in paced(_frames(detector, dataset), len(dataset))
    }
    if not found:
        return {}
    if isinstance(dataset, ScanDataset) and dataset.kind in official:
        if dataset.kind == "nuscenes":
            figures = nuscenes_files.score_detections(dataset, found).figures
            return {"NDS": 100 * figures["nds"], "mAP": 100 * figures["map"]}
        if dataset.kind == "kitti_object" and (scores := _kitti(dataset, found, detector)):
            return scores
    frames = labelled_frames(dataset, found, renames, whole=False)
    # Labels of other classes are background, and would each add a zero to the mean.
    labelled = {name for frame in frames for name in frame.labels.labels.tolist()}
    classes = tuple(name for name in detector.classes if name in labelled)
    if not classes:
        return {}
    if dataset.kind == "waymo" and "waymo" in official and (scores := _waymo(frames)):
        return scores
    figures = score_plain(frames, plain.updated({"classes": classes})).figures
    metric = f"3D AP@{plain.threshold}" if plain.match == "3d" else "AP"
    scores = {f"{name} {metric}": values["ap"] for name, values in figures["classes"].items()}
    return {"mAP": figures["map"], **scores}


def _frames(model: Model, dataset: Dataset) -> Iterator[Frame]:
    """Give the frames that the model can read, and reset it wherever a stream starts anew."""
    last_stream, last_stamp = None, 0
    frames: Iterable[Frame] = dataset
    if isinstance(dataset, ScanDataset) and "points" not in model.inputs:
        frames = camera_frames(dataset, range(len(dataset)))
    for frame in frames:
        if "images" in model.inputs and not frame.views:
            continue
        stream = frame.frame_id, frame.sequence, frame.world_from_cloud is None
        if stream != last_stream or (frame.stamp_ns or 0) < last_stamp:
            model.reset()
        last_stream, last_stamp = stream, frame.stamp_ns or 0
        yield frame


def _waymo(frames: Sequence[LabelledFrame]) -> dict[str, float]:
    try:
        figures = score_waymo(frames).figures
    except InputError:  # The classes have been renamed to others than the benchmark's.
        return {}
    scores = {f"{name} level 2 APH": levels["level_2"]["aph"] for name, levels in figures.items()}
    return {"level 2 mAPH": sum(scores.values()) / len(scores), **scores}


def _kitti(dataset: ScanDataset, found: Mapping[str, Boxes], detector: Model) -> dict[str, float]:
    figures = kitti.score_detections(dataset, found).figures
    return {
        f"{name} {metric} moderate AP40": values["ap40"][_MODERATE]
        for name in detector.classes
        for metric, values in figures.get(name, {}).items()
        if metric.startswith(("bev", "3d")) and values["ap40"][_MODERATE] is not None
    }
