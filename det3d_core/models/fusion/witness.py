"""What one camera's images say of the scans of their moments."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.detectors.image.labels import as_objects, object_name
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.containment import box_of_points
from det3d_core.geometry.image_boxes import ImageBoxes, image_cover
from det3d_core.models.fusion import association, classes, frustum, projection
from det3d_core.models.fusion.alignment import Alignment
from det3d_core.models.fusion.following import Follower
from det3d_core.models.fusion.projection import Light, SeenPoints
from det3d_core.models.fusion.scan import Scan

_LEAST_CHANCE, _MOST_CHANCE = 1e-4, 0.98
_MOST_BOXES = 100
_BEST_RECALL = 0.85
# A 2D detector's recall rises between these heights, as shares of the image's longer side.
_TOO_SMALL, _LARGE_ENOUGH = 0.01, 0.035
_SEEN_THOUGH_HIDDEN, _MERGED = 0.2, 0.7
_ALIGN_EVERY = 0.25  # seconds; images that follow faster bring the same objects again

_WORTH_A_SEARCH, _MOST_SEARCHES, _LEAST_ADDED = 0.3, 20, 0.05
_CLAIM_MARGIN = 0.2  # metres
# The most that an added object scores. The LiDAR model's silence counts against its own classes.
_ADDED, _ADDED_THOUGH_KNOWN = 0.9, 0.5


class Sighting(NamedTuple):
    """One image's 2D boxes, at `time` seconds, with a camera that is calibrated against a scan.

    Attributes:
        light: None if the image is not at hand.
        classes: What its detector can find, as far as is known.
    """

    camera: Camera
    time: float
    boxes: ImageBoxes
    light: Light | None
    classes: Collection[str]


class Verdict(NamedTuple):
    """A log-likelihood ratio that a candidate exists, and its class if the image changes that."""

    evidence: float
    label: str | None = None


class Testimony(NamedTuple):
    """Verdicts by track id on the candidates that an image could judge, and what it adds."""

    verdicts: dict[int, Verdict]
    added: list[Follower]


class Witness:
    """Judges the images of one camera, in order.

    Args:
        lidar_classes: Those that the LiDAR model knows.
        threshold: The score from which a candidate is an object, and owns its points.
    """

    def __init__(self, lidar_classes: Collection[str], threshold: float, adds: bool) -> None:
        self._lidar_classes = set(map(object_name, lidar_classes))
        self._threshold, self._adds = threshold, adds
        self._findable: set[str] = set()
        self.alignment, self._aligned = Alignment(), 0.0

    def testify(self, scan: Scan, sighting: Sighting, min_score: float) -> Testimony:
        """Weigh a scan's candidates against an image, and add what they lack from `min_score`."""
        boxes = as_objects(sighting.boxes)[:_MOST_BOXES]
        self._findable |= {*map(object_name, sighting.classes), *boxes.labels.tolist()}
        if not len(boxes):
            # An empty scene cannot be told from a blind detector.
            return Testimony({}, [])
        everyone = scan.candidates_at(sighting.time)
        priors = everyone.scores.clip(_LEAST_CHANCE, _MOST_CHANCE)
        ratios = classes.kinship(everyone, boxes.labels) * association.strengths(boxes.scores)

        camera = self.alignment.corrected(sighting.camera)
        seen = SeenPoints.of(scan.obstacles, camera)
        rows, visible, recalls = self._prospects(everyone, camera, seen, sighting.light)
        ratios = ratios[rows] * np.maximum(visible, _SEEN_THOUGH_HIDDEN)[:, None]
        candidates, priors, before = everyone[rows], priors[rows], self.alignment.error
        hidden, expected = 1 - visible, priors * recalls
        if not 0 < sighting.time - self._aligned < _ALIGN_EVERY:
            self._aligned = sighting.time
            self.alignment.update(
                sighting.camera, candidates, hidden, expected, boxes.corners, ratios
            )
        if not np.array_equal(before, self.alignment.error):
            camera = self.alignment.corrected(sighting.camera)
            seen = SeenPoints.of(scan.obstacles, camera)

        outlines = projection.outlines(candidates, camera)
        fits = association.fits(outlines, hidden, boxes.corners, camera)
        # 2D detectors give people side by side one box.
        people = boxes.corners[boxes.labels == "pedestrian"]
        crowding = image_cover(people, np.nan_to_num(outlines)).max(axis=0, initial=0)
        recalls = recalls * (1 - _MERGED * crowding * (candidates.labels == "pedestrian"))
        shares, existence = association.pair(priors, recalls, np.nan_to_num(ratios * fits))
        trust = self.alignment.trust
        # A match vouches for the calibration itself, but a miss counts only if that is known.
        weights = np.where(existence > priors, trust, self.alignment.certainty)
        existence = (priors + weights * (existence - priors)).clip(1e-9, 1 - 1e-9)
        evidence, verdicts = logit(existence) - logit(priors), {}
        for row, box in enumerate(candidates):
            label, partner = box.label, int(shares[row].argmax())
            if trust * shares[row, partner] > 0.5:
                width = projection.image_size(camera)[0]
                label = classes.settled(label, candidates.sizes[row], partner, boxes, width)
            if recalls[row] > 0 or shares[row, partner] > 0.5:
                changed = None if label == box.label else label
                verdicts[int(candidates.track_ids[row])] = Verdict(float(evidence[row]), changed)
        if not self._adds:
            return Testimony(verdicts, [])

        chances = scan.candidates.scores.copy()
        chances[rows] = existence
        owners = scan.candidates[chances >= self._threshold]
        free = seen.select(box_of_points(seen.points[:, :3], owners.geometry, _CLAIM_MARGIN) < 0)
        unexplained = trust * boxes.scores * (1 - shares.sum(axis=0))
        left = ImageBoxes(boxes.corners, boxes.labels, unexplained)
        return Testimony(verdicts, self._missed(left, free, camera, scan, min_score))

    def _prospects(
        self, boxes: Boxes, camera: Camera, seen: SeenPoints, light: Light | None
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """Return the rows in view, their unhidden shares, and their chances of a 2D box."""
        corners = projection.outlines(boxes, camera)
        in_image = projection.share_in_image(corners, camera)
        rows = np.flatnonzero(in_image > 0)
        boxes, corners = boxes[rows], projection.cut(corners[rows], camera)
        visible = seen.unhidden(boxes, corners, camera)
        heights = (corners[:, 3] - corners[:, 1]) / max(projection.image_size(camera))
        recalls = (
            _BEST_RECALL
            * np.interp(visible * in_image[rows], (0.3, 0.9), (0, 1))
            * np.interp(heights, (_TOO_SMALL, _LARGE_ENOUGH), (0, 1))
            * [self._can_find(label) for label in boxes.labels.tolist()]
            * (light.clarity(corners) if light else 1)
        )
        return rows, visible, recalls

    def _can_find(self, label: str) -> bool:
        name = object_name(label)
        return ("pedestrian" if name == "cyclist" else name) in self._findable

    def _missed(
        self, boxes: ImageBoxes, free: SeenPoints, camera: Camera, scan: Scan, min_score: float
    ) -> list[Follower]:
        """Search the frustums of 2D boxes, whose scores are their chances of being unexplained."""
        stands = np.array([classes.can_stand(label) for label in boxes.labels.tolist()])
        boxes, added = boxes[stands & (boxes.scores >= _WORTH_A_SEARCH)], []
        for row in np.argsort(-boxes.scores, kind="stable")[:_MOST_SEARCHES]:
            label = str(boxes.labels[row])
            most = boxes.scores[row] * (
                _ADDED_THOUGH_KNOWN if label in self._lidar_classes else _ADDED
            )
            least = max(min_score, _LEAST_ADDED) / most
            if least < 1 and (
                found := frustum.search(boxes.corners[row], label, free, camera, least)
            ):
                box = replace(found.box[0], score=float(most * found.box.scores[0]))
                added.append(Follower.start(box, found.points, scan))
                free = free.select(box_of_points(free.points[:, :3], found.box.geometry) < 0)
        return added
