"""The detector behind `--model default`, and behind every model fine-tuned from it."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
from pydantic import Field

from det3d_core.arrays import FloatArray
from det3d_core.cloud.ground import Ground, GroundConfig, estimate_ground
from det3d_core.config import Config
from det3d_core.detectors.base import Detector
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.points import PointCloud
from det3d_core.models.geometric import GeometricDetector
from det3d_core.models.scout.config import VEHICLE_LENGTH, Calibration, ScoutConfig
from det3d_core.models.scout.crops import crop, decode_fits
from det3d_core.models.scout.finishing import finish
from det3d_core.models.scout.pillars import (
    Grid,
    describe_pillars,
    gather_returns,
    sort_into_grid,
    thin,
)
from det3d_core.models.scout.stages import GraphVoter, open_stages
from det3d_core.models.scout.views import Rays, Surroundings, describe_fleet, surround, trace
from det3d_core.models.scout.votes import propose, softmax
from det3d_core.runtime.profiling import counting_flops
from det3d_core.runtime.saved_model import SavedModel

_WORTH_A_SECOND_LOOK = 0.2
_PERSON_LENGTH = 1.3
_DOUBT = 2.0  # points


class ScoutSettings(Config):
    """What may change without training again."""

    unknown: bool = Field(
        default=False,
        description="Add obstacles that only the geometric detector finds, as `unknown`.",
    )
    max_objects: int = Field(
        default=160, ge=1, le=2000, description="Proposals examined in each scan."
    )
    ground: GroundConfig = GroundConfig()


class ScoutDetector(Detector):
    """Levels the scan on its ground, proposes boxes from pillars, and refines them from points."""

    min_score = 0.4

    def __init__(self, saved: SavedModel, device: str, settings: ScoutSettings) -> None:
        self._stages, self._settings = open_stages(saved, device), settings
        self._names = np.array(saved.classes)
        self._config = self._stages.config
        priors = self._config.priors
        self._priors = np.array([priors.get(name, 1.0) for name in saved.classes])
        self._geometric = GeometricDetector() if settings.unknown else None
        self.classes = tuple(dict.fromkeys(saved.classes + ("unknown",) * settings.unknown))
        self.device, calibration = self._stages.device, self._config.calibration
        if calibration:
            plain = Calibration(threshold=self.min_score)
            self.thresholds = {
                name: calibration.get(name, plain).threshold for name in self.classes
            }
            self.min_score = min(self.thresholds.values())

    def warm_up(self) -> None:
        rng = np.random.default_rng(0)
        floor = rng.uniform((-15, -15, -1.72), (15, 15, -1.7), (3000, 3))
        block = rng.uniform((6, 2, -1.5), (10, 3.7, -0.2), (300, 3))
        points = np.concatenate([floor, block]).astype(np.float32)
        self(points)
        # Nothing need be proposed there, so the second stage is given a box of its own.
        grid = sort_into_grid(np.column_stack([points, points[:, 2] + 1.7]))
        box = np.array([(8.0, 3, -1, 4, 1.7, 1.5, 0)])
        self._refine(grid, None, box, np.ones((1, 1)))
        if self._geometric:
            self._geometric.warm_up()

    def detect_level(self, points: FloatArray, rays: Rays | None = None) -> Boxes:
        """Detect in (N, 4) thinned points, in their level frame and with no threshold.

        Args:
            rays: Those of the whole scan. Without them, views are drawn from `points` alone.
        """
        grid = sort_into_grid(points, self._config.side)
        pillars = describe_pillars(grid)
        if not len(pillars.coords):
            return Boxes()
        logits, votes = self._stages.voter(pillars)
        proposals, chances = propose(pillars.anchors, logits, votes, self._settings.max_objects)
        return self._refine(grid, rays, proposals, chances) if len(proposals) else Boxes()

    def detect_on(self, ground: Ground) -> Boxes:
        """Detect in the scan whose ground this is, in its level frame and with no threshold."""
        side, rays = self._config.side, None
        if self._config.view_width:
            rays = trace(gather_returns(ground, side), ground.sensor_height)
        return self.detect_level(thin(ground, side), rays)

    def _detect(self, cloud: PointCloud, min_score: float) -> Boxes:
        ground = estimate_ground(cloud.xyz, self._settings.ground)
        boxes = self.detect_on(ground).transformed(ground.level_from_cloud.inverse())
        if self._geometric is None:
            return boxes
        known = self.sure(self.sure(boxes), min_score)
        # The two detectors score on scales of their own, which we align at their thresholds.
        scale = self.thresholds.get("unknown", self.min_score) / self._geometric.min_score
        obstacles = self._geometric.unknown_obstacles(ground, known, min_score / scale)
        return Boxes.concatenate([boxes, replace(obstacles, scores=scale * obstacles.scores)])

    def _refine(
        self, grid: Grid, rays: Rays | None, proposals: FloatArray, voted: FloatArray
    ) -> Boxes:
        crops, fleet = crop(grid, proposals), describe_fleet(proposals, voted)
        seen = (rays or trace(grid.points, 0)) if self._config.view_width else None

        def around(boxes: FloatArray) -> Surroundings | None:
            return surround(seen, fleet, boxes) if seen else None

        logits, fits = self._stages.refine(crops, around(proposals))
        geometry, judged = decode_fits(proposals, fits), softmax(logits)
        # A vehicle's faces settle further when it is cropped again around the fitted box.
        is_vehicle = geometry[:, 3] > VEHICLE_LENGTH
        again = np.flatnonzero(is_vehicle & (judged[:, 0] < 1 - _WORTH_A_SECOND_LOOK))
        if len(again):
            fitted = geometry[again]
            logits, fits[again] = self._stages.refine(crop(grid, fitted), around(fitted))
            geometry[again] = decode_fits(fitted, fits[again])
            judged[again] = (judged[again] + softmax(logits)) / 2
        overlap = 1 / (1 + np.exp(-fits[:, 8]))
        scores = np.sqrt((1 - voted[:, 0]) * (1 - judged[:, 0]))
        scores *= overlap**self._config.overlap_power * _evidence(geometry, crops.counts())
        labels = self._names[(self._priors * (voted + judged)[:, 1:]).argmax(axis=1)]
        return finish(Boxes(geometry, labels, scores), self._config, fleet)


def count_flops(saved: SavedModel, scan: PointCloud) -> Counter[str]:
    """Count both stages' arithmetic for one scan."""
    with counting_flops() as flops:
        ScoutDetector(saved, "cpu", ScoutSettings())(scan)
        # On a CPU the detector runs the first stage on the sparse engine, where none counts.
        side = saved.config(ScoutConfig).side
        pillars = describe_pillars(sort_into_grid(thin(estimate_ground(scan.xyz), side), side))
        if len(pillars.coords):
            GraphVoter(saved, "cpu")(pillars)
    return flops


def _evidence(geometry: FloatArray, counts: FloatArray) -> FloatArray:
    """Discount large boxes on a handful of points. In real scans those are more often scenery."""
    return np.where(geometry[:, 3] > _PERSON_LENGTH, (counts + 1) / (counts + 1 + _DOUBT), 1)
