"""The detector behind `--model fusion`."""

from __future__ import annotations

from collections import deque
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit, logit

from det3d_core.detectors.image.base import ImageDetector
from det3d_core.detectors.image.loading import open_image_detector
from det3d_core.detectors.image.sizes import USUAL_SIZES
from det3d_core.geometry.boxes import MAX_VALUE, Boxes
from det3d_core.geometry.frame import CalibratedImage, Frame
from det3d_core.geometry.nms import rotated_nms
from det3d_core.geometry.overlap import bev_intersection
from det3d_core.geometry.prediction import Prediction
from det3d_core.models.fusion.cameras import Cameras, Exposure, OpenDetector
from det3d_core.models.fusion.config import FusionConfig
from det3d_core.models.fusion.memory import Memory
from det3d_core.models.fusion.rehearsal import rehearse
from det3d_core.models.fusion.scan import Scan, obstacle_points
from det3d_core.models.fusion.witness import Witness
from det3d_core.models.loading import load_detector
from det3d_core.rig.clock import nanoseconds_after
from det3d_core.runtime.model import Input, Model, Status
from det3d_core.tracking.tracker import Tracker

_WEAKEST_CANDIDATE = 0.002  # a clear image can multiply the odds by several hundred
_CONFIDENT = 0.5
_MOST_CERTAIN = 1 - 1e-6
_HISTORY_SECONDS, _HISTORY_SCANS = 5.0, 100
_LARGEST_GAP = 0.25  # seconds between an image and the scan that it judges
_ROUNDS_REMEMBERED = 3
_MAX_OVERLAP = 0.3


def open_fusion(config: FusionConfig, device: str) -> FusionDetector:
    """Load the LiDAR model. The 2D detector loads when an image first needs it."""
    lidar = load_detector(config.lidar, device=device)

    def open_detector(threads: int | None) -> ImageDetector:
        image = config.image.updated({"threads": config.image.threads or threads})
        return open_image_detector(image, device)

    return FusionDetector(lidar, open_detector, config)


class FusionDetector(Model):
    """Adds the images' log-likelihood ratios to the log-odds of a LiDAR model's boxes.

    A box that no image speaks of is the LiDAR model's own, score and all.
    """

    inputs: tuple[Input, ...] = ("points", "images")
    max_image_age = 3.0
    takes_detections = True

    def __init__(
        self,
        lidar: Model,
        open_detector: OpenDetector,
        config: FusionConfig | None = None,
    ) -> None:
        self._lidar, self._config = lidar, config or FusionConfig()
        self.classes = tuple(dict.fromkeys([*lidar.classes, *USUAL_SIZES]))
        self.device, self.min_score, self.thresholds = (
            lidar.device,
            lidar.min_score,
            lidar.thresholds,
        )
        self.sweeps, self.gives_velocity = lidar.sweeps, lidar.gives_velocity
        witness = partial(Witness, lidar.classes, lidar.min_score, self._config.add_objects)
        self._cameras, self._tracker = Cameras(open_detector, witness), Tracker()
        self._forget()

    def predict(self, frame: Frame, min_score: float | None = None) -> Prediction:
        threshold = self.min_score if min_score is None else min_score
        boxes = self._lidar.predict(frame, min(threshold, _WEAKEST_CANDIDATE)).boxes or Boxes()
        is_sound = (np.abs(boxes.geometry) <= MAX_VALUE).all(axis=1)
        is_candidate = is_sound & (boxes.scores >= _WEAKEST_CANDIDATE)
        scan = self._advance(frame, boxes[is_candidate])
        for name, view in frame.views.items():
            self._submit(frame, name, view, threshold)
        for name, testimony in self._cameras.testimonies(self._history):
            self._memory.learn(name, testimony)

        judged = self._judged(boxes[is_candidate], scan)
        boxes = Boxes.concatenate([judged, boxes[~is_candidate], self._added(judged)])
        boxes = self.sure(boxes, min_score)
        return Prediction(boxes[np.argsort(-boxes.scores, kind="stable")])

    def reset(self) -> None:
        """Forget the tracks. What was learnt of the calibration stays."""
        self._lidar.reset()
        self._forget()

    def live(self, *, needs_pixels: bool = True) -> AbstractContextManager[object]:
        return self._cameras.live(needs_pixels)

    def status(self) -> Status:
        return self._cameras.status()

    def warm_up(self) -> None:
        self._lidar.warm_up()
        self._tracker.warm_up()
        rehearse()

    def _forget(self) -> None:
        self._tracker.reset()
        self._history: deque[Scan] = deque(maxlen=_HISTORY_SCANS)
        self._memory = Memory(self._config.memory)
        self._stamps: dict[str, int | None] = {}

    def _advance(self, frame: Frame, candidates: Boxes) -> Scan:
        """Frames without times may have nothing to do with each other, so each stands alone."""
        time, pose = (frame.time_ns or 0) / 1e9, frame.world_from_cloud
        if self._history and not 0 < time - self._history[-1].time < _HISTORY_SECONDS:
            self._forget()
        tracked = self._tracker.update(candidates, time, pose)
        # The tracker's own classes and shapes are for the pipeline to bring in, if it tracks.
        candidates = replace(candidates, track_ids=tracked.track_ids, velocities=tracked.velocities)
        scan = Scan(time, pose, candidates, obstacle_points(frame.cloud))
        self._history.append(scan)
        while self._history[0].time < time - _HISTORY_SECONDS:
            self._history.popleft()
        rounds = _ROUNDS_REMEMBERED * self._cameras.round_seconds if self._config.memory else 0
        self._memory.span = max(self._config.memory, rounds)
        self._memory.advance(scan)
        return scan

    def _submit(self, frame: Frame, name: str, view: CalibratedImage, least: float) -> None:
        """Pair a view that is new with the scan of its own moment."""
        if view.stamp_ns and self._stamps.get(name) == view.stamp_ns:
            return
        now = self._history[-1]
        time = now.time + (nanoseconds_after(frame, view.stamp_ns) / 1e9 if view.stamp_ns else 0)
        scan = min(self._history, key=lambda each: abs(each.time - time))
        if abs(scan.time - time) <= _LARGEST_GAP:
            self._stamps[name] = view.stamp_ns
            mount = view.camera.camera_from_lidar @ now.from_other(scan)
            camera = replace(view.camera, camera_from_lidar=mount)
            self._cameras.submit(Exposure(name, view, time, scan, camera, self._history, least))
        elif time > self._history[0].time:
            self._cameras.report(name, "is left out: no cloud is near its stamps. Synchronise them")

    def _judged(self, boxes: Boxes, scan: Scan) -> Boxes:
        evidence, labels = self._memory.verdicts(scan.candidates.track_ids.tolist())
        gaps = np.hypot(*boxes.centers[:, :2].T) - boxes.sizes[:, 0] / 2
        is_safe = (boxes.scores >= max(self.min_score, _CONFIDENT)) & (gaps <= self._config.near)
        evidence = np.where(is_safe, evidence.clip(min=0), evidence)
        fused = expit(logit(boxes.scores.clip(max=_MOST_CERTAIN)) + evidence)
        return replace(
            boxes,
            scores=np.where(evidence == 0, boxes.scores, fused),
            labels=np.array([new or old for new, old in zip(labels, boxes.labels, strict=True)]),
        )

    def _added(self, judged: Boxes) -> Boxes:
        """Two cameras may add one object, and the LiDAR model may have found it by now."""
        added = self._memory.added()
        added = added[rotated_nms(added.geometry, added.scores, _MAX_OVERLAP)]
        known = self.sure(judged)
        shared = bev_intersection(added.geometry, known.geometry).max(axis=1, initial=0)
        return added[np.flatnonzero(shared <= _MAX_OVERLAP * added.sizes[:, :2].prod(axis=1))]
