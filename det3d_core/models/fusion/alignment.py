"""Checking a camera's calibration against the objects that both sensors find.

A hidden Markov model follows, from image to image, by which of a grid of small rotations the
calibration is off, or whether the 2D boxes have nothing to do with the cloud at all.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from det3d_core.arrays import BoolArray, FloatArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.transform import Transform
from det3d_core.jit import kernel
from det3d_core.models.fusion.association import fit, image_frame
from det3d_core.models.fusion.projection import outlines

# Degrees about the optical x, y and z axes: tilt, pan and roll.
_GRID = np.mgrid[-6:6.1:0.5, -6:6.1:0.5, -4.5:4.6:1.5].reshape(3, -1).T
_RIGHT, _UNRELATED = int(np.abs(_GRID).sum(axis=1).argmin()), len(_GRID)
_SPREAD = (3.0, 3.0, 2.0)
_CHANCE_RIGHT, _CHANCE_UNRELATED = 0.6, 0.05
_CHANCE_OF_CHANGE = 0.01
# Objects in one image, and images in a row, share their errors.
_INDEPENDENCE = 0.6
_MOST_OBJECTS = 12

_CLEARLY_OFF = 1.5  # degrees
# A verdict needs a sum of log-likelihood ratios, to which one image adds a part at most.
_PROOF, _MOST_AN_IMAGE, _FADING = 8.0, 4.0, 0.9


class Alignment:
    """One camera's state.

    Attributes:
        error: (3,) degrees about the optical axes that best correct the calibration.
        trust: The probability that the 2D boxes show the cloud's objects, once it is corrected.
        certainty: The probability of that, and that the correction is right.
        problem: What is clearly wrong, to follow the camera's name. Otherwise empty.
    """

    def __init__(self) -> None:
        chances = np.exp(-0.5 * np.square(_GRID / _SPREAD).sum(axis=1))
        chances *= (1 - _CHANCE_RIGHT - _CHANCE_UNRELATED) / chances.sum()
        chances[_RIGHT] += _CHANCE_RIGHT
        self._prior = self._belief = np.append(chances, _CHANCE_UNRELATED)
        self._proof = np.zeros(len(self._prior))
        self.error: FloatArray = np.zeros(3)
        self.trust, self.certainty, self.problem = 1 - _CHANCE_UNRELATED, _CHANCE_RIGHT, ""

    def corrected(self, camera: Camera) -> Camera:
        """Return the calibration with the error taken out."""
        return _turned(camera, self.error)

    def update(
        self,
        camera: Camera,
        boxes: Boxes,
        hidden: FloatArray,
        expected: FloatArray,
        corners: FloatArray,
        ratios: FloatArray,
    ) -> None:
        """Take one image.

        Args:
            boxes: N candidates in view.
            hidden: (N,) the shares of them that are behind something.
            expected: (N,) probabilities that each exists and gets a 2D box.
            corners: (M, 4) of the 2D boxes.
            ratios: (N, M) likelihood ratios of the pairs, were they to fit perfectly.
        """
        best = np.argsort(-expected, kind="stable")[:_MOST_OBJECTS]
        boxes, base = boxes[best], outlines(boxes[best], camera)
        slopes = np.stack([outlines(boxes, _turned(camera, axis)) - base for axis in np.eye(3)], 2)
        slopes = np.nan_to_num(slopes)
        reach = np.abs(slopes) @ _GRID.max(axis=0)
        near = (base[:, None, :2] - reach[:, None, :2] < corners[:, 2:]) & (
            base[:, None, 2:] + reach[:, None, 2:] > corners[:, :2]
        )
        pairs = base, slopes, hidden[best], expected[best], corners, ratios[best], near.all(axis=2)
        evidence = np.append(_log_likelihoods(_GRID, *pairs, image_frame(camera)), 0.0)

        belief = (1 - _CHANCE_OF_CHANGE) * self._belief + _CHANCE_OF_CHANGE * self._prior
        logits = np.log(belief) + _INDEPENDENCE * evidence
        self._belief = np.exp(logits - logsumexp(logits))
        gain = (evidence - evidence[_RIGHT]).clip(-_MOST_AN_IMAGE, _MOST_AN_IMAGE)
        self._proof = _FADING * self._proof + gain
        self._conclude()

    def _conclude(self) -> None:
        turns = self._belief[:_UNRELATED]
        self.trust = float(turns.sum())
        # The grid spreads one error over many cells, and the mean of two errors is neither.
        others = np.where(np.arange(len(turns)) == _RIGHT, 0, turns)
        peak = int(others.argmax())
        around = others * (np.abs(_GRID - _GRID[peak]).max(axis=1) <= _CLEARLY_OFF)
        is_off = around.sum() > turns[_RIGHT]
        self.error = around @ _GRID / around.sum() if is_off else np.zeros(3)
        self.certainty = float(turns[np.abs(_GRID - self.error).max(axis=1) <= _CLEARLY_OFF].sum())

        needed = _PROOF / 2 if self.problem else _PROOF
        if self.trust < 0.5 and self._proof[_UNRELATED] > needed:
            self.problem = (
                "does not show the objects that the LiDAR finds, so its images count for little. "
                "Check its view, TF frame, camera_info and stamps"
            )
        elif np.linalg.norm(self.error) > _CLEARLY_OFF and self._proof[peak] > needed:
            self.problem = (
                f"has a calibration that is off by about {np.linalg.norm(self.error):.0f} degrees, "
                "which fusion allows for. Calibrate it against the LiDAR again"
            )
        else:
            self.problem = ""


def _turned(camera: Camera, degrees: FloatArray) -> Camera:
    turn = Transform.from_euler(*np.radians(degrees))
    return replace(camera, camera_from_lidar=turn @ camera.camera_from_lidar)


@kernel
def _log_likelihoods(
    grid: FloatArray,
    base: FloatArray,
    slopes: FloatArray,
    hidden: FloatArray,
    expected: FloatArray,
    corners: FloatArray,
    ratios: FloatArray,
    near: BoolArray,
    frame: tuple[float, float, float],
) -> FloatArray:
    """Return the log-likelihood of each rotation, against that of unrelated 2D boxes."""
    result, outline, claims = np.zeros(len(grid)), np.empty(4), np.empty(len(corners))
    for g in range(len(grid)):
        claims[:] = 0.0
        for i in range(len(base)):
            for edge in range(4):
                outline[edge] = base[i, edge]
                for axis in range(3):
                    outline[edge] += slopes[i, edge, axis] * grid[g, axis]
            best, partner = 0.0, 0
            for j in range(len(corners)):
                if near[i, j]:
                    # A 2D box that a likelier candidate has taken is worth that much less.
                    ratio = ratios[i, j] / (1 + claims[j])
                    ratio *= fit(outline, hidden[i], corners[j], frame)
                    if ratio > best:
                        best, partner = ratio, j
            if best > 0:
                claims[partner] += (1 + claims[partner]) * best * expected[i] / (1 - expected[i])
            result[g] += np.log(1 - expected[i] + expected[i] * best)
    return result
