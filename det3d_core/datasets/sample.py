"""The one sample type that every data set gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image

from det3d_core.arrays import Array, IntArray
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.points import PointCloud


@dataclass(frozen=True, eq=False)
class CameraView:
    """An image with its calibration. `image` is a file, or (H, W, 3) uint8 RGB."""

    camera: Camera
    image: Path | Array

    def pixels(self) -> Array:
        """Return (H, W, 3) uint8 RGB."""
        if not isinstance(self.image, Path):
            return self.image
        with Image.open(self.image) as image:
            return np.asarray(image.convert("RGB"))


@dataclass(frozen=True, eq=False)
class Sweep:
    """An earlier scan, moved into the sample's frame. `lag` is its age in seconds."""

    cloud: PointCloud
    lag: float


@dataclass(frozen=True, eq=False)
class Sample(Frame):
    """A frame with its labels. Everything is in the cloud's frame.

    Attributes:
        boxes: None if the frame is unlabelled; empty if it is labelled and holds no object.
        point_labels: (N,) indices into the data set's `point_classes`.
        sweeps: Earlier scans, newest first.
        views: Images by camera name.
        sequence: The drive that the frame belongs to; empty for unrelated frames.
    """

    boxes: Boxes | None = None
    point_labels: IntArray | None = None
    sweeps: tuple[Sweep, ...] = ()
    views: Mapping[str, CameraView] = field(default_factory=dict)
    sequence: str = ""


class Dataset(ABC):
    """Samples that are loaded on demand, in time order within each sequence."""

    point_classes: tuple[str, ...] = ()

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, index: int) -> Sample: ...

    def boxes(self, index: int) -> Boxes | None:
        """Return one sample's boxes. Readers override this to leave the points on disk."""
        return self[index].boxes

    def __iter__(self) -> Iterator[Sample]:
        return (self[index] for index in range(len(self)))
