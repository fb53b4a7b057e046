"""The other two pipelines of release 0.1.0, as views of the one pipeline."""

from __future__ import annotations

from det3d_core.arrays import IntArray
from det3d_core.detectors.camera.base import as_frame
from det3d_core.geometry.camera_frame import CameraFrame
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.prediction import BevMap
from det3d_core.io.detections import Detections
from det3d_core.pipeline.config import CameraPipelineConfig, SegmentationConfig
from det3d_core.pipeline.pipeline import Pipeline
from det3d_core.runtime.model import Model


class CameraPipeline(Pipeline):
    """Takes a `CameraFrame`. `map` is the latest one's bird's-eye map, if the model makes one."""

    def __init__(self, detector: Model, config: CameraPipelineConfig | None = None) -> None:
        super().__init__(detector, config)
        self.detector = detector
        self.map: BevMap | None = None

    def process(self, frame: CameraFrame) -> Detections:
        """Return the objects in `frame`, in its own frame and with its stamp."""
        result = self.run(as_frame(frame))
        self.map = result.map
        return result.detections


class SegmentationPipeline(Pipeline):
    """The pipeline for a caller that wants only point labels."""

    def __init__(self, segmenter: Model, config: SegmentationConfig | None = None) -> None:
        super().__init__(segmenter, config or SegmentationConfig())
        self.segmenter = segmenter

    def process(self, frame: Frame) -> IntArray:
        """Return (N,) uint32 indices into the segmenter's classes, in the order of the points."""
        labels = self.run(frame).point_labels
        assert labels is not None
        return labels
