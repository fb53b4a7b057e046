"""The tracker."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from det3d_core.arrays import Array, BoolArray, IntArray
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import MAX_VALUE, Box, Boxes
from det3d_core.geometry.transform import Transform
from det3d_core.tracking import appearance, association, lifecycle, motion, quiet
from det3d_core.tracking.assignment import assign
from det3d_core.tracking.config import TrackerConfig
from det3d_core.tracking.quiet import QuietRule
from det3d_core.tracking.tracks import TRACK

_BRIEF_GAP = 0.25  # seconds without a pose


class Tracker:
    """Gives the boxes of successive frames ids, velocities, and steady labels, sizes and headings.

    A `rule` makes the tracks quiet, in place of the `confirm_*` settings. It and `config` may be
    replaced between frames.
    """

    def __init__(self, config: TrackerConfig | None = None, rule: QuietRule | None = None) -> None:
        self.config, self.rule = config or TrackerConfig(), rule
        self._next_id = 0
        self.reset()

    def reset(self) -> None:
        """Forget every track. Their ids are not given out again."""
        self._tracks: Array = np.zeros(0, TRACK)
        self._codes = {"unknown": appearance.UNKNOWN}
        self._stamp = math.inf
        self._pose: Transform | None = None
        self._has_pose = False
        self._unposed = 0.0

    def warm_up(self) -> None:
        """Compile or load the kernels. Live tracks are left as they are."""
        boxes = Boxes.from_list([Box("car", (9, 0, 0), (4, 2, 2), 0.0)])
        spare = Tracker()
        for method, rule in (("kalman", None), ("greedy", QuietRule(0.5, 0.5))):
            spare.config, spare.rule = TrackerConfig.parse({"method": method}), rule
            spare.update(boxes, 0.0, Transform())

    def update(
        self, boxes: Boxes, stamp: float, world_from_frame: Transform | None = None
    ) -> Boxes:
        """Take one frame's detections.

        Args:
            boxes: In the sensor's or the vehicle's frame, z up. Any that is not finite, or has a
                value past `MAX_VALUE`, is left out.
            stamp: Seconds. A stamp before the last one resets the tracker.
            world_from_frame: The pose in a frame that does not move. Without it, velocities are
                relative to the sensor.

        Returns:
            The confirmed boxes in their frame and order, then the coasting ones. Velocities are
            along that frame's axes: NaN in a track's first frame, and zero while it stands still.
            Under a `rule` they are also NaN while a moving track is young.
        """
        boxes, config, rule = _usable(boxes), self.config, self.rule
        step = self._step_to(stamp)

        table = np.zeros(len(self._tracks) + len(boxes), TRACK)
        count = lifecycle.age_tracks(self._tracks, table, step, config.max_age)
        self._predict(table[:count], step, world_from_frame)
        labels = self._encode(boxes.labels)
        least = boxes.by_label(rule.min_scores, rule.min_score) if rule else -math.inf
        is_detection = boxes.scores >= least
        if is_detection.all():
            rows = self._match(table[:count], boxes, labels, step)
        else:
            kept, rows = self._match_twice(table[:count], boxes, labels, is_detection, step)
            boxes, labels = boxes[kept], labels[kept]
        born = lifecycle.count_hits(table, count, rows, self._next_id)
        self._next_id += born
        self._tracks = tracks = table[: count + born]

        appearance.vote_on_labels(tracks, rows, labels, boxes.scores)
        appearance.follow(tracks, rows, boxes.geometry, labels, self._has_pose)
        motion.correct(tracks, rows, boxes.velocities, config.position_noise, self._has_pose)
        if rule and self._has_pose and self._unposed > _BRIEF_GAP:
            # The way that a track went while there was no pose may be the sensor's own.
            tracks["rest"] = tracks["center"]
        self._unposed = 0.0 if self._has_pose else self._unposed + step
        detected = rows[: np.count_nonzero(is_detection)]
        lifecycle.weigh(tracks, detected, boxes.scores, config.confirm_score, config.confirm_range)
        if rule:
            thresholds = boxes.by_label(rule.thresholds, rule.threshold)
            quiet.confirm(tracks, detected, boxes.geometry, thresholds, step)
            quiet.show(tracks, config.coast, float(rule.min_score), float(rule.max_range))
        else:
            evidence = 0.0 if config.confirm_score else -math.inf
            lifecycle.show(tracks, config.confirm_hits, evidence, config.coast)
        return self._report(boxes, rows)

    def _step_to(self, stamp: float) -> float:
        if not math.isfinite(stamp):
            raise InputError(f"Cannot track at the stamp {stamp}. Give a time in seconds.")
        if stamp < self._stamp:
            self.reset()
        step, self._stamp = max(float(stamp - self._stamp), 0.0), stamp
        return step

    def _encode(self, labels: Array) -> IntArray:
        codes = [self._codes.setdefault(label, len(self._codes)) for label in labels.tolist()]
        return np.array(codes, np.int64)

    def _predict(self, tracks: Array, step: float, pose: Transform | None) -> None:
        """Bring the tracks to this frame's time and place. A pose that is not finite is none."""
        if pose is not None and not np.isfinite(pose.matrix).all():
            pose = None
        has_pose = pose is not None and (self._pose is not None or not len(tracks))
        if pose is not None and self._pose is not None:
            motion.move(tracks, (pose.inverse() @ self._pose).matrix)
        motion.predict(tracks, step, self.config.acceleration, has_pose, self._has_pose)
        self._pose, self._has_pose = pose, has_pose

    def _match(self, tracks: Array, boxes: Boxes, labels: IntArray, step: float) -> IntArray:
        """Return the row of each box's track, or -1."""
        method, geometry, velocities = self.config.method, boxes.geometry, boxes.velocities
        if method == "greedy" or (method == "auto" and np.isfinite(velocities).all()):
            order = np.argsort(-boxes.scores, kind="stable")
            return association.match_greedily(tracks, geometry, labels, velocities, order, step)
        return assign(association.likelihoods(tracks, geometry, labels, self.config.position_noise))

    def _match_twice(
        self, tracks: Array, boxes: Boxes, labels: IntArray, is_detection: BoolArray, step: float
    ) -> tuple[IntArray, IntArray]:
        """Match the detections, then weak boxes to the confirmed tracks left, as ByteTrack does.

        Returns the indices of all detections and then of the weak boxes matched, and their rows.
        """
        strong, weak = np.flatnonzero(is_detection), np.flatnonzero(~is_detection)
        rows = self._match(tracks, boxes[strong], labels[strong], step)
        is_left = tracks["confirmed"].copy()
        is_left[rows[rows >= 0]] = False
        left = np.flatnonzero(is_left)
        places = self._match(tracks[left], boxes[weak], labels[weak], step)
        return np.append(strong, weak[places >= 0]), np.append(rows, left[places[places >= 0]])

    def _report(self, boxes: Boxes, matched: IntArray) -> Boxes:
        tracks = self._tracks
        rows, sources = lifecycle.choose(tracks, matched)
        geometry, velocities = lifecycle.describe(tracks, rows, sources, boxes.velocities)
        labels = np.array(list(self._codes))[tracks["labels"][rows, 0]]
        attributes = np.append(boxes.attributes, "")[sources]
        # A box that was detected is reported at its measured centre. A coasting one has none.
        covariances = np.concatenate([boxes.covariances, np.full((1, 3, 3), np.nan)])[sources]
        scores, ids = tracks["score"][rows], tracks["id"][rows]
        return Boxes(geometry, labels, scores, velocities, ids, attributes, covariances)


def _usable(boxes: Boxes) -> Boxes:
    """Drop the boxes, and forget the velocities, that would overflow in a filter."""
    if (wild := np.abs(boxes.velocities) > MAX_VALUE).any():
        boxes = replace(boxes, velocities=np.where(wild, np.nan, boxes.velocities))
    sound = (np.abs(boxes.geometry) <= MAX_VALUE).all(axis=1) & np.isfinite(boxes.scores)
    return boxes if sound.all() else boxes[sound]
