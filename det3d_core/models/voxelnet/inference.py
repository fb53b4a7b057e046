"""PointPillars, SECOND and CenterPoint as detectors for any cloud."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace

import numpy as np
from pydantic import Field, PositiveFloat

from det3d_core.arrays import FloatArray
from det3d_core.cloud.ground import estimate_ground
from det3d_core.config import Config
from det3d_core.detectors.base import LAG_FIELD, Detector
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.prediction import Prediction
from det3d_core.geometry.transform import Transform
from det3d_core.models.voxelnet.backend import PillarGraphs, open_voxelnet
from det3d_core.models.voxelnet.config import VoxelNetConfig
from det3d_core.models.voxelnet.cost import count_flops
from det3d_core.models.voxelnet.decoding import decode
from det3d_core.models.voxelnet.double_flip import (
    SIGNS,
    check_double_flip,
    mean_maps,
    mirrored_points,
)
from det3d_core.models.voxelnet.inputs import (
    level_transform,
    point_features,
    random_points,
    voxelize,
)
from det3d_core.models.voxelnet.refinement import face_centers, refined
from det3d_core.runtime.backend import Backend
from det3d_core.runtime.device import Precision
from det3d_core.runtime.profiling import counting_flops
from det3d_core.runtime.saved_model import SavedModel

logger = logging.getLogger(__name__)

# How the provenance of a converted recording begins. One without any goes by its kind.
_RECORDINGS = ("model-labelled", "boxes recorded", "plain")


class VoxelNetSettings(Config):
    """What may change without training again."""

    level: bool = Field(
        default=True, description="Move the cloud's ground to where the model expects it."
    )
    forward_yaw: float | None = Field(
        default=None,
        description="The vehicle's heading in the cloud, in radians. Default: 0, and 1.5708 for "
        "nuScenes' LiDAR.",
    )
    double_flip: bool = Field(
        default=False, description="Average CenterPoint's maps over four mirror images."
    )
    intensity_max: PositiveFloat | None = Field(
        default=None,
        description="The top of the sensor's intensity scale. Default: judged by each cloud.",
    )
    precision: Precision = Field(
        default="fp32",
        description="Anything but fp32 runs in PyTorch. auto is 16 bits where they are native.",
    )
    threads: int | None = Field(
        default=None, ge=1, le=1024, description="CPU threads. Default: one a core."
    )


class VoxelNetDetector(Detector):
    """Brings a cloud into the form that a network was trained for, and its boxes back.

    Attributes:
        knows_sensor_axes: It learnt from a converted recording, whose clouds nobody turned.
    """

    knows_sensor_axes = False

    def __init__(
        self, config: VoxelNetConfig, backend: Backend, settings: VoxelNetSettings
    ) -> None:
        self._config, self._backend, self._settings = config, backend, settings
        if settings.double_flip:
            check_double_flip(config)
        self.classes = config.classes
        self.min_score = config.selection.min_score
        self.sweeps = config.input.sweeps
        self.gives_velocity = config.head.velocity
        self.device = backend.device
        self._warn_of_intensity = "intensity" in config.input.features

    @classmethod
    def open(cls, saved: SavedModel, device: str, settings: VoxelNetSettings) -> VoxelNetDetector:
        """Load a saved model with the backend that suits it."""
        config = saved.config(VoxelNetConfig)
        source = str(saved.notes.get("trained_on", ""))
        # Release 0.1.0 read nuScenes' info files as if x pointed ahead.
        if source == "nuscenes" and "forward_yaw" not in saved.notes:
            settings = settings.updated({"forward_yaw": settings.forward_yaw or 0})
        backend = open_voxelnet(saved, device, settings.precision, settings.threads)
        detector = cls(config, backend, settings)
        detector.knows_sensor_axes = source.startswith(_RECORDINGS)
        return detector

    def predict(self, frame: Frame, min_score: float | None = None) -> Prediction:
        if frame.heading_is_guessed and self.knows_sensor_axes:
            frame = replace(frame, forward_yaw=0.0)
        return super().predict(frame, min_score)

    def warm_up(self) -> None:
        points = random_points(self._config, 2000)
        self.prepare(PointCloud(np.ascontiguousarray(points[:, :3])))
        self._find(points, min_score=0)

    def prepare(self, cloud: PointCloud) -> tuple[FloatArray, Transform]:
        """Return a valid cloud as the network's (N, F) points, and `model_from_cloud`."""
        model_from_cloud = self._model_from(cloud)
        moved = cloud.transformed(model_from_cloud)
        points = point_features(moved, self._config.input, self._settings.intensity_max)
        return points, model_from_cloud

    def _detect(self, cloud: PointCloud, min_score: float) -> Boxes:
        if self._warn_of_intensity and cloud.intensity is None:
            logger.warning("The cloud has no intensity, and this model was trained with it.")
            self._warn_of_intensity = False
        points, model_from_cloud = self.prepare(cloud)
        return self._find(points, min_score).transformed(model_from_cloud.inverse())

    def _model_from(self, cloud: PointCloud) -> Transform:
        trained = self._config.input
        given = self._settings.forward_yaw
        heading = self.forward_yaw if given is None else given
        turned = Transform.from_euler(yaw=trained.forward_yaw - heading)
        if trained.ground_z is None or not self._settings.level:
            return turned
        lags = cloud.fields.get(LAG_FIELD)
        scan = cloud.xyz if lags is None else cloud.xyz[lags == lags.min(initial=np.inf)]
        return turned @ level_transform(estimate_ground(scan), trained.ground_z)

    def _find(self, points: FloatArray, min_score: float) -> Boxes:
        config = self._config
        flipped = (mirrored_points(points, signs) for signs in SIGNS)
        views = [voxelize(p, config) for p in (flipped if self._settings.double_flip else [points])]
        if not all(len(voxels.coords) for voxels in views):
            return Boxes()
        runs = (self._backend.run("maps", **voxels.inputs()) for voxels in views)
        # A backend may give the same buffers again.
        maps = mean_maps(list(map(deepcopy, runs))) if len(views) > 1 else next(runs)
        if config.second_stage is None:
            return decode(maps, config, min_score)
        # The final score is a geometric mean, so it can reach `min_score` from its square.
        proposals = decode(maps, config, min_score**2)
        if not len(proposals):
            return proposals
        faces = face_centers(proposals.geometry, config.grid)
        outputs = self._backend.run("second_stage", features=maps["features"], faces=faces[None])
        return refined(proposals, outputs["logits"], outputs["corrections"])


def canvases(
    saved: SavedModel, detector: VoxelNetDetector, clouds: Iterator[PointCloud]
) -> Iterator[dict[str, FloatArray]]:
    """Yield the dense graph's input for each cloud that has points in range."""
    config, backend = saved.config(VoxelNetConfig), PillarGraphs(saved, "cpu")
    for cloud in clouds:
        if len((voxels := voxelize(detector.prepare(cloud)[0], config)).coords):
            yield {"canvas": backend.canvas(voxels)}


def flops(saved: SavedModel, scan: PointCloud) -> Counter[str]:
    """Count the arithmetic for one scan, from the graphs or else from the weights."""
    with counting_flops() as counts:
        detector = VoxelNetDetector.open(saved, "cpu", VoxelNetSettings())
        if saved.graphs:
            detector(scan)
    if saved.graphs:
        return counts
    config = saved.config(VoxelNetConfig)
    voxels = voxelize(detector.prepare(scan.without_invalid())[0], config)
    counts = count_flops(config, saved.weights(), voxels)
    if config.backbone_3d is not None:
        import torch

        from det3d_core.models.voxelnet.network import VoxelNet

        backbone = VoxelNet(config).backbone_3d
        assert backbone is not None
        counts["backbone_3d"] = backbone.flops(torch.from_numpy(voxels.coords), 1)
    return counts
