"""The tracker."""

from __future__ import annotations

import math

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.transform import Transform, wrap_angle
from det3d_core.tracking import appearance, evidence, motion
from det3d_core.tracking.association import match_greedily, match_optimally
from det3d_core.tracking.config import TrackerConfig
from det3d_core.tracking.tracks import TRACK

_ID_LIMIT = 2**31
"""Ids wrap here, so that they always fit a marker's int32."""

_SHORTEST_FRAME = 0.005
"""Seconds by which a frame ages unseen tracks at least, so that a stuck clock cannot hoard them."""

_UNKNOWN_WEIGHT = 0.3
"""The weight of a vote for `unknown`, which is a lack of evidence more than a class."""


class Tracker:
    """Gives the boxes of successive frames ids, velocities, and steady labels, sizes and headings.

    `config` may be replaced between frames.
    """

    def __init__(self, config: TrackerConfig | None = None) -> None:
        self.config = config or TrackerConfig()
        self._next_id = 0
        self.reset()

    def reset(self) -> None:
        """Forget every track. Their ids are not given out again."""
        self._tracks: Array = np.zeros(0, TRACK)
        self._codes = {"unknown": 0}
        self._stamp = math.inf
        self._pose: Transform | None = None
        self._compensated = False

    def warm_up(self) -> None:
        """Compile or load the kernels. Live tracks are left as they are."""
        boxes = Boxes.from_list([Box("car", (9, 0, 0), (4, 2, 2), 0.0)])
        for config in (TrackerConfig(method="kalman"), TrackerConfig(method="greedy")):
            Tracker(config).update(boxes, 0.0)

    def update(
        self, boxes: Boxes, stamp: float, world_from_frame: Transform | None = None
    ) -> Boxes:
        """Take one frame's detections.

        Args:
            boxes: In the sensor's or the vehicle's frame, z up. Any that is not finite is left out.
            stamp: Seconds. A stamp before the last one resets the tracker.
            world_from_frame: The pose in a frame that does not move. Without it, velocities are
                relative to the sensor.

        Returns:
            The confirmed boxes in their frame and order, then the coasting ones. Velocities are
            along that frame's axes: NaN in a track's first frame, and zero while it stands still.
        """
        boxes = boxes[np.isfinite(boxes.geometry.sum(axis=1) + boxes.scores)]
        step = self._advance(stamp, world_from_frame)
        labels = self._encode(boxes.labels)
        rows = self._match(boxes, labels, step)
        seen, new = rows >= 0, rows < 0

        continued = self._tracks[rows[seen]]
        centers = boxes.centers.copy()
        centers[seen] = self._continue(continued, boxes[seen], labels[seen])
        self._tracks[rows[seen]] = continued
        rows[new] = len(self._tracks) + np.arange(new.sum())
        self._tracks = np.concatenate([self._tracks, self._start(boxes[new], labels[new])])
        return self._report(boxes, rows, centers)

    def _advance(self, stamp: float, pose: Transform | None) -> float:
        """Drop stale tracks and bring the rest to this frame's time and place. Returns the step."""
        if not math.isfinite(stamp) or not (pose is None or np.isfinite(pose.matrix).all()):
            raise InputError(f"Cannot track at stamp {stamp}. Give a finite stamp and pose.")
        if stamp < self._stamp:
            self.reset()
        step = max(stamp - self._stamp, 0.0)
        self._tracks["unseen"] += max(step, _SHORTEST_FRAME)
        self._tracks["age"] += step
        # A track is missed no more often than it was seen: one false box must not linger.
        earned = self._tracks["misses"] <= self._tracks["hits"]
        tracks = self._tracks[earned & (self._tracks["unseen"] <= self.config.max_age + 1e-6)]
        evidence.fade(tracks, step)
        tracks["misses"] += 1

        compensated = pose is not None and (self._pose is not None or not len(tracks))
        if pose is not None and self._pose is not None:
            motion.move(tracks, pose.inverse() @ self._pose)
        if compensated != self._compensated:
            motion.doubt_ego_speed(tracks)
        motion.predict(tracks, step, self.config.acceleration, compensated)
        self._tracks, self._stamp, self._pose, self._compensated = tracks, stamp, pose, compensated
        return step

    def _encode(self, labels: Array) -> IntArray:
        codes = [self._codes.setdefault(label, len(self._codes)) for label in labels.tolist()]
        return np.array(codes, np.int64)

    def _match(self, boxes: Boxes, labels: IntArray, step: float) -> IntArray:
        method = self.config.method
        if method == "greedy" or (method == "auto" and np.isfinite(boxes.velocities).all()):
            return match_greedily(self._tracks, boxes, labels, step)
        return match_optimally(self._tracks, boxes, labels, self.config.position_noise)

    def _continue(self, tracks: Array, boxes: Boxes, labels: IntArray) -> FloatArray:
        """Take in one detection a track, and return the (N, 3) centres to report."""
        noise = self.config.position_noise
        travelling = self._compensated & (tracks["hits"] > 2) & motion.is_moving(tracks, noise)
        self._count_hit(tracks, boxes, labels)
        agrees = labels == tracks["labels"][:, 0]
        appearance.adopt_revealed(tracks, boxes.geometry, agrees)
        turned = appearance.follow_heading(tracks, boxes.yaws, agrees, travelling)
        centers, doubt = appearance.follow_size(tracks, boxes.geometry, turned, agrees)
        motion.correct(tracks, centers, doubt, noise)
        _adopt_velocities(tracks, centers, boxes.velocities)
        tracks["misses"] = tracks["unseen"] = 0
        return centers

    def _start(self, boxes: Boxes, labels: IntArray) -> Array:
        tracks = np.zeros(len(boxes), TRACK)
        tracks["id"] = (self._next_id + np.arange(len(boxes))) % _ID_LIMIT
        self._next_id += len(boxes)
        tracks["center"], tracks["size"], tracks["yaw"] = boxes.centers, boxes.sizes, boxes.yaws
        tracks["heading_votes"][:, 0] = 1
        evidence.start(tracks)
        self._count_hit(tracks, boxes, labels)
        motion.start(tracks, self.config.position_noise, self._compensated)
        _adopt_velocities(tracks, boxes.centers, boxes.velocities)
        return tracks

    def _count_hit(self, tracks: Array, boxes: Boxes, labels: IntArray) -> None:
        scores = boxes.scores.clip(1e-6, 1)
        tracks["hits"] += 1
        evidence.weigh(tracks, boxes, self.config)
        tracks["score"] = boxes.scores
        weights = np.where(labels == self._codes["unknown"], _UNKNOWN_WEIGHT, 1) * scores
        appearance.vote_on_labels(tracks, labels, weights)

    def _report(self, boxes: Boxes, rows: IntArray, centers: FloatArray) -> Boxes:
        tracks, config = self._tracks, self.config
        confirmed = evidence.is_confirmed(tracks, config)
        coasting = (tracks["misses"] > 0) & (tracks["unseen"] <= config.coast + 1e-6)
        shown = confirmed[rows]
        tracks = tracks[np.concatenate([rows[shown], np.flatnonzero(confirmed & coasting)])]
        count = int(shown.sum())

        geometry = np.column_stack([tracks["center"], tracks["size"], wrap_angle(tracks["yaw"])])
        geometry[:count, :3] = centers[shown]
        velocities = np.zeros((len(tracks), 3))
        moving = motion.is_moving(tracks, config.position_noise)
        velocities[moving, :2] = tracks["velocity"][moving]
        velocities[tracks["age"] <= tracks["unseen"]] = np.nan
        given = boxes.velocities[shown]
        np.copyto(velocities[:count], given, where=np.isfinite(given).all(axis=1, keepdims=True))
        labels = np.array(list(self._codes))[tracks["labels"][:, 0]]
        attributes = np.concatenate([boxes.attributes[shown], np.full(len(tracks) - count, "")])
        return Boxes(geometry, labels, tracks["score"], velocities, tracks["id"], attributes)


def _adopt_velocities(tracks: Array, centers: FloatArray, velocities: FloatArray) -> None:
    """Where the detector measured a velocity, its word replaces the filter's."""
    given = np.isfinite(velocities).all(axis=1)
    tracks["center"][given], tracks["velocity"][given] = centers[given], velocities[given, :2]
