"""The detector that needs no trained weights: ground, clusters, rectangles and rules."""

from det3d_core.detectors.geometric.config import GeometricConfig
from det3d_core.detectors.geometric.detector import GeometricDetector

__all__ = ["GeometricConfig", "GeometricDetector"]
