"""Which 2D detector runs, and how."""

from __future__ import annotations

from pydantic import Field

from det3d_core.config import Config

BUILT_IN = "detr"


class ImageDetectorConfig(Config):
    """The 2D detector for images that come without detections."""

    model: str = Field(
        default=BUILT_IN,
        description="detr, which is downloaded once, or the path of a YOLO or RT-DETR ONNX file.",
    )
    size: int = Field(
        default=1333,
        ge=64,
        le=4096,
        description="The most pixels along an image's longer side for DETR. Fewer are faster.",
    )
    classes: tuple[str, ...] = Field(
        default=(), description="An ONNX file's class names. Empty: its own, or else COCO's."
    )
    min_score: float = Field(default=0.1, ge=0, le=1, description="Weaker 2D boxes are dropped.")
    threads: int | None = Field(default=None, ge=1, description="CPU threads. Default: all.")
