"""A data set's images, as the frames that camera detectors take."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from det3d_core.datasets.scans import ScanDataset
from det3d_core.geometry.frame import Frame


def with_images(dataset: ScanDataset) -> list[int]:
    """Return the indices of the samples that have a calibrated image."""
    return [index for index in range(len(dataset)) if dataset.views(index)]


def camera_frames(dataset: ScanDataset, indices: Iterable[int]) -> Iterator[Frame]:
    """Read the samples' images, and leave their points on disk."""
    for index in indices:
        scan, views = dataset.scan(index), dataset.views(index)
        yield Frame(
            scan.name,
            stamp_ns=scan.stamp_ns,
            frame_id=scan.frame_id,
            world_from_cloud=scan.world_from_cloud,
            views={name: replace(view, image=view.pixels()) for name, view in views.items()},
            sequence=scan.sequence,
            forward_yaw=dataset.forward_yaw,
        )
