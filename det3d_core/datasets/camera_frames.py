"""A data set's images, as the frames that camera detectors take."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from det3d_core.datasets.scans import ScanDataset
from det3d_core.geometry.camera_frame import CameraFrame


def with_images(dataset: ScanDataset) -> list[int]:
    """Return the indices of the samples that have a calibrated image."""
    return [index for index in range(len(dataset)) if dataset.views(index)]


def camera_frames(dataset: ScanDataset, indices: Iterable[int]) -> Iterator[CameraFrame]:
    """Read the samples' images, and leave their points on disk."""
    for index in indices:
        scan, views = dataset.scan(index), dataset.views(index)
        yield CameraFrame(
            scan.name,
            {name: view.camera for name, view in views.items()},
            {name: view.pixels() for name, view in views.items()},
            scan.stamp_ns,
            scan.frame_id,
            scan.world_from_cloud,
            scan.sequence,
        )
