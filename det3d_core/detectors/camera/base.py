"""What every camera detector offers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from det3d_core.arrays import Array, FloatArray
from det3d_core.config import Config
from det3d_core.datasets.sample import CameraView
from det3d_core.detectors.camera.inputs import (
    checked_view,
    fitted,
    model_from_frame,
    moved,
    ordered,
)
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import OPTICAL_FROM_BODY, Camera
from det3d_core.geometry.camera_frame import CameraFrame
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.prediction import BevMap, Prediction
from det3d_core.geometry.transform import Transform
from det3d_core.nn.image.config import CameraModelConfig
from det3d_core.runtime.backend import Backend
from det3d_core.runtime.model import Input, Model


class CameraSettings(Config):
    """What may change without training the model again."""

    threads: int | None = Field(default=None, ge=1, description="CPU threads. Default: all.")


class BoxesAndMap(NamedTuple):
    """Boxes, and a map from models that have segmentation queries."""

    boxes: Boxes
    map: BevMap | None = None


class MultiViewInput(NamedTuple):
    """A frame as the network takes it, in the model's own frame.

    Attributes:
        rig: All cameras in order.
        cameras: Those that gave an image.
        images: Their (N, H, W, 3) uint8 RGB.
    """

    rig: list[str]
    cameras: Mapping[str, Camera]
    images: Array
    stamp_ns: int | None
    world_from_model: Transform


class ImageModel(Model):
    """Finds objects in the images of one calibrated camera or several."""

    inputs: tuple[Input, ...] = ("images",)

    def __call__(self, frame: Frame | CameraFrame, min_score: float | None = None) -> Boxes:
        """Return boxes in the frame that the cameras are calibrated against, best first."""
        return self.detect(frame, min_score).boxes

    def predict(self, frame: Frame, min_score: float | None = None) -> Prediction:
        boxes, bev = self.detect(frame, min_score)
        return Prediction(boxes, map=bev)

    def detect(self, frame: Frame | CameraFrame, min_score: float | None = None) -> BoxesAndMap:
        """Return the boxes, best first, and any map."""
        frame = as_frame(frame) if isinstance(frame, CameraFrame) else frame
        if not frame.views:
            return BoxesAndMap(Boxes())
        return self._find(frame, self.min_score if min_score is None else min_score)

    @abstractmethod
    def _find(self, frame: Frame, min_score: float) -> BoxesAndMap:
        """Do what `detect` asks, for a frame with at least one view."""


class CameraDetector(ImageModel):
    """An `ImageModel` whose network takes the images themselves, at one size."""

    min_score = 0.25

    def __init__(self, config: CameraModelConfig, backend: Backend) -> None:
        self.classes, self.gives_velocity = config.classes, config.velocity
        self.device = backend.device
        self._input, self._backend = config.input, backend

    def _find(self, frame: Frame, min_score: float) -> BoxesAndMap:
        placement = model_from_frame(frame.cameras, self._input)
        boxes, bev = self._detect(self._network_input(frame, placement), min_score)
        boxes = boxes.transformed(placement.inverse())
        if not self.gives_velocity:
            boxes = replace(boxes, velocities=np.full_like(boxes.velocities, np.nan))
        return BoxesAndMap(boxes, bev and replace(bev, frame_from_map=placement.inverse()))

    def warm_up(self) -> None:
        width, height = self._input.size
        intrinsics = np.array([(width, 0, width / 2), (0, width, height / 2), (0, 0, 1)])
        camera = Camera(intrinsics, OPTICAL_FROM_BODY, distortion=(0.01,))
        self(CameraFrame("", {"": camera}, {"": np.zeros((height, width, 3), np.uint8)}), 0)
        self.reset()

    @abstractmethod
    def _detect(self, views: MultiViewInput, min_score: float) -> BoxesAndMap:
        """Return boxes of at least `min_score`, best first, in the model's frame."""

    def _network_input(self, frame: Frame, placement: Transform) -> MultiViewInput:
        rig = ordered(frame.cameras, self._input)
        views = {
            name: fitted(checked_view(name, frame.views[name]), self._input)
            for name in rig
            if name in frame.views
        }
        return MultiViewInput(
            rig,
            {name: moved(view.camera, placement) for name, view in views.items()},
            np.stack([view.pixels for view in views.values()]),
            frame.stamp_ns,
            (frame.world_from_cloud or Transform()) @ placement.inverse(),
        )


def sigmoid(logits: FloatArray) -> FloatArray:
    """Return probabilities, without overflow."""
    return np.asarray(np.tanh(logits / 2) / 2 + 0.5)


def as_frame(given: CameraFrame) -> Frame:
    """Return the images as the frame that every model takes."""
    cameras = given.cameras
    return Frame(
        given.name,
        stamp_ns=given.stamp_ns,
        frame_id=given.frame_id,
        world_from_cloud=given.world_from_frame,
        views={
            name: CameraView(cameras[name], given.images[name])
            for name in cameras
            if name in given.images
        },
        rig=cameras,
        sequence=given.sequence,
    )
