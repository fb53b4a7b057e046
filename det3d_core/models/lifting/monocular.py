"""From the 2D boxes of a frame's cameras to 3D boxes, by their sizes and the ground."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from det3d_core.arrays import FloatArray
from det3d_core.detectors.camera.inputs import moved
from det3d_core.geometry.boxes import Boxes, Vector
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.geometry.transform import Transform
from det3d_core.models.lifting.config import ROAD_USERS
from det3d_core.models.lifting.cues import cues_of
from det3d_core.models.lifting.ground import LOG_HEIGHT, TILT, Belief, Placement, Sightings, place
from det3d_core.models.lifting.network import GeometryNetwork, Guess

_ROUNDS, _SETTLED = 8, 2e-3
_LONGEST_STEP = np.array([0.5, 0.2, 0.2])
_STEEPEST_TILT, _LOG_HEIGHTS = np.radians(60), np.log([0.05, 200])
_UNKNOWN_SIZE, _UNKNOWN_SPREAD = (1.0, 1.0, 1.0), 0.8
_SURE_SCORE, _FAINT_SCORE = 0.6, 0.2
# A row of chairs is all of one size, so its errors do not average out as the ground assumes.
_TRUST_IN_OTHERS = 0.25
_NEAR_ENOUGH = 2.0
"""A score is that of the 2D box, times the chance that the centre is within so many metres."""
_OFF_GROUND_SCORE = 0.5


class Seen(NamedTuple):
    """One camera, calibrated against a frame whose x is ahead and z up, and its 2D boxes."""

    camera: Camera
    boxes: ImageBoxes


class Lifted(NamedTuple):
    """A box for each 2D box, in order and in the cameras' frame, and the frame's evidence."""

    boxes: Boxes
    evidence: Belief


class Lifter:
    """Alternates between the network, which needs the tilt, and the ground, which gives it."""

    def __init__(self, network: GeometryNetwork, sizes: Mapping[str, Vector]) -> None:
        self._network, self.sizes = network, sizes

    def __call__(self, views: Sequence[Seen], origin: FloatArray, prior: Belief) -> Lifted:
        """Lift at least one box. `prior` holds the height of (3,) `origin`, the first camera."""
        estimate, placement = _bounded(prior.mean), None
        for _ in range(_ROUNDS):
            level = level_from_frame(estimate[TILT], origin)
            seen = self._sightings([Seen(moved(camera, level), b) for camera, b in views])
            earlier, placement = placement, place(seen, prior, estimate, placement)
            step = prior.plus(placement.evidence).mean - estimate
            step /= max(1, (abs(step[:3]) / _LONGEST_STEP).max())
            estimate = _bounded(estimate + step)
            if earlier and abs(step).max() < _SETTLED:
                break
        assert placement is not None
        scores = np.concatenate([view.boxes.scores for view in views])
        return Lifted(
            _boxes(seen, placement, scores).transformed(level.inverse()), placement.evidence
        )

    def _sightings(self, views: Sequence[Seen]) -> Sightings:
        guesses, origins = [], []
        for camera, boxes in (view for view in views if len(view.boxes)):
            usual = np.array([self.sizes.get(name, _UNKNOWN_SIZE) for name in boxes.labels])
            guesses.append(self._network(cues_of(boxes, usual, camera), usual))
            origins += [camera.camera_from_lidar.inverse().translation] * len(boxes)
        guess = Guess(*map(np.concatenate, zip(*guesses, strict=True)))
        boxes = ImageBoxes.concatenate([view.boxes for view in views])
        guess.spreads[~np.isin(boxes.labels, list(self.sizes)), 0] = _UNKNOWN_SPREAD
        trust = np.interp(boxes.scores, (_FAINT_SCORE, _SURE_SCORE), (0, 1))
        trust *= np.where(np.isin(boxes.labels, ROAD_USERS), 1, _TRUST_IN_OTHERS)
        return Sightings(guess, boxes.labels, np.array(origins), trust)


def level_from_frame(tilt: FloatArray, origin: FloatArray) -> Transform:
    """Return what undoes a (2,) pitch and roll, and brings (3,) `origin` to the origin."""
    turn = Transform.from_euler(roll=tilt[1], pitch=tilt[0])
    return Transform(turn.rotation, -turn.apply(origin))


def ray_covariances(rays: FloatArray, along: FloatArray, across: FloatArray) -> FloatArray:
    """Return (N, 3, 3) from the (N,) standard deviations along and across (N, 3) rays."""
    units = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    radial = units[:, :, None] * units[:, None]
    return np.asarray(
        along[:, None, None] ** 2 * radial + across[:, None, None] ** 2 * (np.eye(3) - radial)
    )


def _bounded(estimate: FloatArray) -> FloatArray:
    estimate[LOG_HEIGHT] = estimate[LOG_HEIGHT].clip(*_LOG_HEIGHTS)
    estimate[TILT] = estimate[TILT].clip(-_STEEPEST_TILT, _STEEPEST_TILT)
    return estimate


def _boxes(seen: Sightings, placement: Placement, scores: FloatArray) -> Boxes:
    guess, distances = seen.guess, placement.distances
    # What stands further off than its box suggested is larger by as much.
    sizes = guess.sizes * (distances / guess.distances)[:, None]
    rays = np.column_stack([guess.directions, -guess.slopes]) * distances[:, None]
    rays[:, 2] += sizes[:, 2] / 2
    along, across = placement.spreads * distances, guess.spreads[:, 1] * distances
    scores = scores * erf(_NEAR_ENOUGH / np.sqrt(2) / np.hypot(along, across))
    scores *= np.interp(placement.grounded, (0, 1), (_OFF_GROUND_SCORE, 1))
    geometry = np.column_stack([seen.origins + rays, sizes, guess.yaws])
    return Boxes(geometry, seen.labels, scores, covariances=ray_covariances(rays, along, across))
