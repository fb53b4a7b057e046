"""What every LiDAR detector offers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.frame import Frame, Sweep
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.prediction import Prediction
from det3d_core.runtime.model import Input, Model

LAG_FIELD = "lag"
"""The cloud field that holds each point's age in seconds, for detectors that take sweeps."""


class Detector(Model):
    """Finds objects in one cloud whose z axis points roughly up.

    Attributes:
        forward_yaw: The vehicle's heading in the clouds to come, in radians from +x, for models
            that have a front. Whoever knows it sets it.
    """

    inputs: tuple[Input, ...] = ("points",)
    forward_yaw: float = 0.0

    def __call__(self, points: PointCloud | ArrayLike, min_score: float | None = None) -> Boxes:
        """Return boxes in the points' own frame, best first.

        Args:
            points: A cloud, or (N, 3 or more) x, y, z in metres and then intensity on any scale.
                NaN, infinite and all-zero points are ignored.
            min_score: From 0 to 1, for all classes. By default each has the model's own.
        """
        threshold = self.min_score if min_score is None else min_score
        cloud = PointCloud.of(points).without_invalid()
        if not len(cloud):
            return Boxes()
        boxes = self.sure(self._detect(cloud, threshold), min_score)
        return boxes[(-boxes.scores).argsort(kind="stable")]

    def predict(self, frame: Frame, min_score: float | None = None) -> Prediction:
        self.forward_yaw, cloud = frame.forward_yaw, frame.cloud
        if self.sweeps > 1:
            cloud = with_sweeps(cloud, frame.sweeps[: self.sweeps - 1])
        return Prediction(self(cloud, min_score))

    @abstractmethod
    def _detect(self, cloud: PointCloud, min_score: float) -> Boxes:
        """Detect in at least one point, all valid. Boxes below `min_score` may be left out."""


def with_sweeps(cloud: PointCloud, sweeps: Sequence[Sweep]) -> PointCloud:
    """Append `sweeps` to `cloud`, with each point's age in seconds as the field `LAG_FIELD`."""
    parts = [Sweep(cloud, 0.0), *sweeps]
    merged = PointCloud.concatenate([part.cloud for part in parts])
    lags = np.repeat([part.lag for part in parts], [len(part.cloud) for part in parts])
    return PointCloud(merged.xyz, {**merged.fields, LAG_FIELD: lags.astype(np.float32)})
