"""What every segmenter offers."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.cloud.ground import GroundConfig, estimate_ground
from det3d_core.config import Config
from det3d_core.errors import ConfigError
from det3d_core.geometry.containment import box_of_points
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.prediction import Prediction
from det3d_core.runtime.model import Input, Model
from det3d_core.segmenters.guidance import Guide, weigh_things
from det3d_core.segmenters.voxels import GROUND, VoxelConfig, Voxels, best_classes

UNLABELLED = "unlabelled"

Network = Callable[[Voxels], FloatArray]


class SegmenterSettings(Config):
    """What may change without training again."""

    ground: GroundConfig = GroundConfig()
    guided: bool = Field(
        default=True,
        description="Let a model that asks for it use the shipped detector. false is faster.",
    )


class Segmenter(Model):
    """Classifies the points of one cloud whose z axis points roughly up.

    Attributes:
        classes: The names that its labels index. The first is always `unlabelled`.
        guide: A detector whose boxes weigh in on vehicles and people.
    """

    inputs: tuple[Input, ...] = ("points",)
    guide: Guide | None = None

    def __init__(
        self,
        config: VoxelConfig,
        network: Network,
        classes: Sequence[str],
        device: str = "cpu",
        settings: SegmenterSettings | None = None,
    ) -> None:
        check_floor(config, classes)
        self.classes, self.device = (UNLABELLED, *classes), device
        self._config, self._network = config, network
        self._settings = settings or SegmenterSettings()

    def __call__(self, points: PointCloud | ArrayLike) -> IntArray:
        """Return (N,) uint32 indices into `classes`, in the order of the points.

        Args:
            points: A cloud, or (N, 3 or more) x, y, z in metres and then intensity on any scale.
                NaN, infinite, all-zero and out-of-range points get 0.
        """
        cloud = PointCloud.of(points)
        labels = np.zeros(len(cloud), np.uint32)
        rows, logits, slots = self._classify(cloud, labels)
        if len(rows):
            labels[rows] = best_classes(logits, slots) + 1
        return labels

    def probabilities(self, points: PointCloud | ArrayLike) -> FloatArray:
        """Return (N, classes) float32. A point that the network does not see has a single 1."""
        cloud = PointCloud.of(points)
        labels = np.zeros(len(cloud), np.uint32)
        rows, logits, slots = self._classify(cloud, labels)
        shares = np.eye(len(self.classes), dtype=np.float32)[labels]
        odds = np.exp(logits - logits.max(axis=1, keepdims=True))[slots]
        shares[rows] = np.pad(odds / odds.sum(axis=1, keepdims=True), ((0, 0), (1, 0)))
        return shares

    def predict(self, frame: Frame, min_score: float | None = None) -> Prediction:
        return Prediction(point_labels=self(frame.cloud))

    def warm_up(self) -> None:
        reach = min(self._config.max_range / 2, 15)
        points = np.random.default_rng(0).uniform(-reach, reach, (3000, 3)).astype(np.float32)
        points[500:, 2] = -1
        self(points)
        if self.guide:
            self.guide.warm_up()
            box_of_points(points, np.ones((1, 7)))

    def _classify(
        self, cloud: PointCloud, labels: IntArray
    ) -> tuple[IntArray, FloatArray, IntArray]:
        """Write the floor into `labels`. Return the other rows, logits, and each one's slot."""
        ground = estimate_ground(cloud.xyz, self._settings.ground)
        scan = self._config.level_on(cloud, ground)
        if self._config.floor:
            labels[scan.rows] = self.classes.index(GROUND)
        rows = self._config.undecided(scan.points)
        if not len(rows):
            return rows, np.empty((0, len(self.classes) - 1), np.float32), rows
        points = scan.points.take(rows, axis=0)
        voxels = self._config.encode(points)
        logits, slots = self._network(voxels), voxels.slots
        if self.guide:
            logits, slots = logits.take(slots, axis=0), np.arange(len(rows), dtype=slots.dtype)
            weigh_things(logits, points, self.guide.detect_on(ground), self.classes[1:])
        return scan.rows[rows], logits, slots


def check_floor(config: VoxelConfig, classes: Sequence[str]) -> None:
    """Refuse a `floor` where there is no class to give to the points under it."""
    if config.floor and GROUND not in classes:
        raise ConfigError(
            f"model.floor needs a class named {GROUND}, and the classes are {', '.join(classes)}. "
            f"Set model.floor=null, or rename classes to {GROUND}."
        )
