"""The one sample type that every data set gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from det3d_core.arrays import Array, FloatArray, IntArray
from det3d_core.errors import InputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.camera import Camera
from det3d_core.geometry.frame import Frame
from det3d_core.geometry.frame import Sweep as Sweep
from det3d_core.geometry.image_boxes import ImageBoxes
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.images import read_image

# Metres, as in nuScenes' devkit.
_OWN_VEHICLE = 1.0

NUSCENES_FORWARD_YAW = np.pi / 2
"""Its LiDAR has x to the right and y ahead."""


@dataclass(frozen=True, eq=False)
class CameraView:
    """An image with its calibration. `image` is a file, or (H, W, 3) uint8 RGB.

    Attributes:
        detections: What a 2D detector elsewhere found in it. Models then run none of their own.
        depth: (H, W) metres along the optical axis, registered to the image, at any resolution.
    """

    camera: Camera
    image: Path | Array
    stamp_ns: int | None = None
    detections: ImageBoxes | None = None
    depth: FloatArray | None = None

    @classmethod
    def of_detections(
        cls, camera: Camera, detections: ImageBoxes, stamp_ns: int | None = None
    ) -> CameraView:
        """Return a view whose image is not at hand, and shows as black. `camera` needs a size."""
        if camera.size is None:
            raise InputError("Detections without their image need a calibration with its size.")
        black = np.broadcast_to(np.uint8(0), (*camera.size[::-1], 3))
        return cls(camera, black, stamp_ns, detections)

    def pixels(self) -> Array:
        """Return (H, W, 3) uint8 RGB."""
        return read_image(self.image) if isinstance(self.image, PathLike) else self.image


def sweep_points(cloud: PointCloud) -> PointCloud:
    """Return a scan's valid points without the vehicle's own, which would trail behind it."""
    reach = np.maximum(np.abs(cloud.xyz[:, 0]), np.abs(cloud.xyz[:, 1]))
    return cloud.select(cloud.valid() & (reach >= _OWN_VEHICLE))


@dataclass(frozen=True, eq=False, init=False)
class Sample(Frame):
    """A frame with its labels. Everything is in the cloud's frame.

    Attributes:
        boxes: None if the frame is unlabelled; empty if it is labelled and holds no object.
        point_labels: (N,) indices into the data set's `point_classes`.
        ego_from_cloud: The sensor's place on the vehicle, where known.
    """

    boxes: Boxes | None = None
    point_labels: IntArray | None = None
    views: Mapping[str, CameraView] = field(default_factory=dict, kw_only=True)
    ego_from_cloud: Transform | None = field(default=None, kw_only=True)

    # Written out because inheritance would give these another order than the released one.
    def __init__(
        self,
        name: str,
        cloud: PointCloud,
        stamp_ns: int | None = None,
        frame_id: str = "lidar",
        world_from_cloud: Transform | None = None,
        boxes: Boxes | None = None,
        point_labels: IntArray | None = None,
        sweeps: tuple[Sweep, ...] = (),
        views: Mapping[str, CameraView] | None = None,
        sequence: str = "",
        ego_from_cloud: Transform | None = None,
        forward_yaw: float = 0.0,
        *,
        up: FloatArray | None = None,
        **others: Any,
    ) -> None:
        others |= {"sweeps": sweeps, "sequence": sequence, "forward_yaw": forward_yaw, "up": up}
        super().__init__(name, cloud, stamp_ns, frame_id, world_from_cloud, **others)
        own = {"boxes": boxes, "point_labels": point_labels, "ego_from_cloud": ego_from_cloud}
        vars(self).update(own, views=views or {})


class Dataset(ABC):
    """Samples that are loaded on demand, in time order within each sequence.

    Attributes:
        kind: The layout's name, such as `kitti_object`.
        classes: The box classes that the data set declares; empty if it declares none.
        point_classes: The names that point labels index.
        splits: The splits that `open_dataset` offers for this folder.
        provenance: Who or what made the labels, where known.
        forward_yaw: The vehicle's heading in the clouds, in radians from +x.
    """

    kind: str = ""
    classes: tuple[str, ...] = ()
    point_classes: tuple[str, ...] = ()
    splits: tuple[str, ...] = ()
    provenance: str = ""
    forward_yaw: float = 0.0

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, index: int) -> Sample: ...

    @property
    def names(self) -> Sequence[str]:
        """Every sample's name. Readers override this to leave the points on disk."""
        return [sample.name for sample in self]

    def labelled_view(self, index: int) -> Camera | None:
        """Return the camera, with its size, outside whose image objects were left unlabelled.

        None means that labels go all round.
        """
        return None

    def boxes(self, index: int) -> Boxes | None:
        """Return one sample's boxes. Readers override this to leave the points on disk."""
        return self[index].boxes

    def __iter__(self) -> Iterator[Sample]:
        return (self[index] for index in range(len(self)))
