"""The cameras' height and tilt: what TF says of them, and what the objects have shown so far."""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np

from det3d_core.arrays import FloatArray
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.frame_names import is_optical, is_vehicle
from det3d_core.models.lifting.ground import LOG_HEIGHT, PARAMETERS, TILT, Belief
from det3d_core.runtime.model import Status

logger = logging.getLogger(__name__)

_ANY_HEIGHT, _ANY_LOG_HEIGHT_SPREAD = 1.5, 0.8
_KNOWN_TILT, _ANY_TILT = np.radians([2.0, 2.0]), np.radians([15.0, 4.0])
# How much the mean size of each road user differs from one part of the world to another.
_CLASS_SPREADS = (0.05, 0.15, 0.08, 0.025, 0.04)
# People are on the pavement in one town, and on the road in the next.
_KERB, _KERB_SPREAD = 0.025, 0.04
# A body's origin lies on the ground, or as high as its axles.
_BODY_ORIGIN, _BODY_ORIGIN_SPREAD, _GROUND_SPREAD = 0.08, 0.08, 0.02
# Frames within this many seconds show the same objects, and together count as one.
_FRESH_SECONDS = 2.0
_REMEMBERED_FRAMES = 60
# One steep or cambered street is no fault of the calibration.
_FRAMES_TO_BLAME = 5
_WRONG_HEIGHT, _WRONG_TILT, _SURE_HEIGHT = np.log(1.25), np.radians(3), 0.1
_NOTHING = Belief(np.zeros((PARAMETERS, PARAMETERS)), np.zeros(PARAMETERS))


class Claim(NamedTuple):
    """The first camera's height above the ground, its standard deviation, and who says so."""

    height: float
    spread: float
    source: str


class Mounting:
    """Checks a claimed height against the objects, and estimates what is not known.

    Args:
        height: The user's own word, which holds whatever the objects say.
    """

    def __init__(self, height: float | None) -> None:
        self._given = Claim(height, height / 100, "the setting `height`") if height else None
        self.reset()

    def reset(self) -> None:
        """Forget all that the objects have shown."""
        self._evidence, self.status = _NOTHING, Status()
        self._first: tuple[FloatArray, float] | None = None
        self._time_ns: int | None = None
        self._frames = 0.0
        self._claim: Claim | None = None
        self._is_posed = False
        self._said: set[str] = set()

    def prior(self, frame: Frame, first: Camera, tilt: FloatArray | None) -> Belief:
        """Return the belief before `frame`. `tilt` is the (2,) one that a depth image shows."""
        position, focal = first.camera_from_lidar.inverse().translation, first.intrinsics[1, 1]
        if self._first and not (
            np.allclose(position, self._first[0], atol=0.2) and 0.9 < focal / self._first[1] < 1.1
        ):
            self.reset()
        self._first = position, focal
        self._is_posed = is_posed(frame, first)
        self._claim = self._given or _claim_of(frame, float(position[2]))
        if tilt is not None:
            if np.hypot(*tilt) > 2 * _WRONG_TILT and "depth" not in self._said:
                self._said.add("depth")
                logger.warning(
                    "The depth image shows the camera pitched %.0f and rolled %.0f degrees from "
                    "what its frame says. Centres and sizes allow for that, but boxes stand along "
                    "the frame's z. Publish the camera's pose on TF.",
                    *np.degrees(tilt),
                )
            # A camera that is held in the hand has another tilt in each frame.
            return _belief(self._claim, tilt, _KNOWN_TILT / 2)
        claim = self._claim if self._claim is self._given or not self._refutes_claim() else None
        return self._with_evidence(claim)

    def learn(self, evidence: Belief, time_ns: int | None) -> None:
        """Remember a frame's evidence, and say what follows from it."""
        share = 1.0
        if time_ns is not None and self._time_ns is not None:
            share = min(abs(time_ns - self._time_ns) / 1e9 / _FRESH_SECONDS, 1.0)
        kept = _NOTHING.plus(self._evidence, 1 - share / _REMEMBERED_FRAMES)
        self._evidence, self._time_ns = kept.plus(evidence, share), time_ns
        self._frames += share
        self._report()

    def _with_evidence(self, claim: Claim | None) -> Belief:
        spreads = _KNOWN_TILT if self._is_posed else _ANY_TILT
        return _belief(claim, np.zeros(2), spreads).plus(self._evidence)

    def _refutes_claim(self) -> bool:
        if self._claim is None:
            return False
        belief, (height, spread, _) = self._with_evidence(None), self._claim
        doubt = np.sqrt(belief.covariance[LOG_HEIGHT, LOG_HEIGHT] + (spread / height) ** 2)
        return bool(abs(belief.mean[LOG_HEIGHT] - np.log(height)) > max(3 * doubt, _WRONG_HEIGHT))

    def _report(self) -> None:
        belief, claim, problems = self._with_evidence(None), self._claim, {}
        spreads = np.sqrt(belief.covariance.diagonal())
        height, tilt = float(np.exp(belief.mean[LOG_HEIGHT])), belief.mean[TILT]
        pitch = float(np.degrees(tilt[0]))
        if claim and self._refutes_claim():
            used = "That is used all the same" if claim is self._given else "The estimate is used"
            problems["height"] = (
                f"The objects put the camera {height:.2f} m above the ground, and {claim.source} "
                f"{claim.height:.2f} m. {used}. Check the mounting and the focal length."
            )
        is_tilted = (abs(tilt) > _WRONG_TILT + 2 * spreads[TILT]).any()
        if self._is_posed and is_tilted and self._frames >= _FRAMES_TO_BLAME:
            problems["tilt"] = (
                f"The objects show the camera pitched {pitch:.1f} and rolled "
                f"{np.degrees(tilt[1]):.1f} degrees from its calibration. Distances allow for "
                "that. Calibrate the mounting."
            )
        for kind in problems.keys() - self._said:
            logger.warning("%s", problems[kind])
        self._said.update(problems)
        is_sure = spreads[LOG_HEIGHT] < _SURE_HEIGHT
        if is_sure and claim is None and "estimate" not in self._said:
            self._said.add("estimate")
            logger.info(
                "Nothing gives the camera's height. The objects so far put it at %.2f m, and add "
                "%+.1f degrees to its downward pitch. If you know it, set detector.height.",
                height,
                pitch,
            )
        measures = {"estimated_height_m": height, "estimated_pitch_deg": pitch} if is_sure else {}
        self.status = Status(tuple(problems.values()), measures)


def is_posed(frame: Frame, first: Camera) -> bool:
    """Tell whether the camera was calibrated against a vehicle, and not merely taken as level."""
    return bool(first.camera_from_lidar.translation.any()) and not is_optical(frame.frame_id)


def _claim_of(frame: Frame, camera_z: float) -> Claim | None:
    if frame.ground_z is not None:
        claim = Claim(camera_z - frame.ground_z, _GROUND_SPREAD, "TF")
    elif is_vehicle(frame.frame_id):
        size = np.sqrt(max(camera_z, 0.1))
        claim = Claim(camera_z + _BODY_ORIGIN * size, _BODY_ORIGIN_SPREAD * size, frame.frame_id)
    else:
        return None
    return claim if claim.height > 3 * claim.spread else None


def _belief(claim: Claim | None, tilt: FloatArray, tilt_spreads: FloatArray) -> Belief:
    height = claim.height if claim else _ANY_HEIGHT
    spread = claim.spread / claim.height if claim else _ANY_LOG_HEIGHT_SPREAD
    means = np.array([np.log(height), *tilt, _KERB, *np.zeros(len(_CLASS_SPREADS))])
    precisions = np.array([spread, *tilt_spreads, _KERB_SPREAD, *_CLASS_SPREADS]) ** -2
    return Belief(np.diag(precisions), precisions * means)
