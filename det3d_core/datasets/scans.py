"""What all readers share: an index of scans on disk, from which samples are put together."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from det3d_core.arrays import FloatArray, IntArray
from det3d_core.datasets.labels import Labels
from det3d_core.datasets.sample import CameraView, Dataset, Sample, sweep_points
from det3d_core.geometry.boxes import NO_TRACK, Boxes
from det3d_core.geometry.frame import Sweep
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.io.clouds import read_cloud


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `open_dataset`."""

    split: str | None = None
    sweeps: int = 0
    columns: int | None = None
    max_points: int | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """What is known of a frame without opening its cloud file, `path`. See `Sample`."""

    name: str
    path: Path
    stamp_ns: int | None = None
    world_from_cloud: Transform | None = None
    sequence: str = ""
    ego_from_cloud: Transform | None = None
    frame_id: str = "lidar"


class LazyScans(Sequence[Scan]):
    """Scans that are built when asked for, so that a large data set opens at once."""

    def __init__(self, names: Sequence[str], build: Callable[[int], Scan]) -> None:
        self.names, self._build = names, build

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, position: Any) -> Any:
        return self._build(range(len(self))[position])


class ScanDataset(Dataset):
    """A data set on disk. A reader lists its scans and says how to read their labels and images.

    Args:
        scans: All scans, in time order within each sequence.
        chosen: The positions in `scans` that the split holds. The rest may still serve as sweeps.
    """

    columns: ClassVar[int | None] = None
    """Float32 values a point, where the layout fixes that."""

    derives_velocities: ClassVar[bool] = False
    """Whether velocities are taken from the same tracks in neighbouring frames."""

    thing_classes: tuple[str, ...] = ()
    """Those of `point_classes` whose points have instance ids."""

    def __init__(
        self,
        root: Path,
        scans: Sequence[Scan],
        options: ReadOptions,
        chosen: Sequence[int] | None = None,
    ) -> None:
        self.root = root
        self.options = options
        self._scans = scans
        self._chosen = range(len(scans)) if chosen is None else chosen
        names = scans.names if isinstance(scans, LazyScans) else [scan.name for scan in scans]
        self._names = [names[position] for position in self._chosen]

    @classmethod
    @abstractmethod
    def recognises(cls, path: Path) -> bool:
        """Tell cheaply whether `path` has this layout."""

    def reopened(self, options: ReadOptions) -> ScanDataset:
        """Open the same folder with other options."""
        reader: Callable[..., ScanDataset] = type(self)
        return reader(self.root, options)

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, index: int) -> Sample:
        scan = self.scan(index)
        cloud = self.cloud(index)
        return Sample(
            name=scan.name,
            cloud=cloud,
            stamp_ns=scan.stamp_ns,
            frame_id=scan.frame_id,
            world_from_cloud=scan.world_from_cloud,
            boxes=self.boxes(index),
            point_labels=self.point_labels(index, len(cloud)),
            sweeps=self._sweeps(self._chosen[index]),
            views=self.views(index),
            sequence=scan.sequence,
            ego_from_cloud=scan.ego_from_cloud,
            forward_yaw=self.forward_yaw,
        )

    @property
    def names(self) -> Sequence[str]:
        return self._names

    def scan(self, index: int) -> Scan:
        """Return one sample's name, stamp and pose, leaving the points on disk."""
        return self._scans[self._chosen[index]]

    def cloud(self, index: int) -> PointCloud:
        """Return one sample's points alone."""
        return self._read_cloud(self.scan(index))

    def views(self, index: int) -> Mapping[str, CameraView]:
        """Return one sample's images, leaving the points on disk."""
        return self._read_views(self.scan(index))

    def point_labels(self, index: int, count: int) -> IntArray | None:
        """Return the labels of one sample's points, of which there must be `count`."""
        return self._read_point_labels(self.scan(index), count)

    def panoptic_labels(self, index: int, count: int) -> tuple[IntArray, IntArray] | None:
        """Return (count,) labels and ids, where known. Points equal in both are one segment."""
        return None

    def labels(self, index: int) -> Labels | None:
        """Return one sample's boxes as stored, with their file and lines."""
        return self._read_labels(self.scan(index))

    def boxes(self, index: int) -> Boxes | None:
        labels = self.labels(index)
        if labels is None:
            return None
        if not self.derives_velocities:
            return labels.boxes
        return replace(labels.boxes, velocities=self._velocities(self._chosen[index], labels.boxes))

    def stray_label_files(self) -> list[Path]:
        """Return the label files that no cloud goes with, in layouts that users put together."""
        return []

    def _read_cloud(self, scan: Scan) -> PointCloud:
        return read_cloud(scan.path, self.options.columns or self.columns, self.options.max_points)

    def _read_labels(self, scan: Scan) -> Labels | None:
        return None

    def _read_views(self, scan: Scan) -> Mapping[str, CameraView]:
        return {}

    def _read_point_labels(self, scan: Scan, count: int) -> IntArray | None:
        return None

    def _read_sweep(self, scan: Scan) -> PointCloud:
        return sweep_points(self._read_cloud(scan))

    def _neighbours(self, position: int, step: int) -> Iterator[tuple[Scan, Transform, float]]:
        """Walk along a sequence, giving each scan, `this_from_that`, and the seconds to it."""
        here = self._scans[position]
        if here.world_from_cloud is None or here.stamp_ns is None:
            return
        here_from_world = here.world_from_cloud.inverse()
        for other in range(position + step, len(self._scans) if step > 0 else -1, step):
            scan = self._scans[other]
            if scan.sequence != here.sequence or scan.world_from_cloud is None:
                return
            if scan.stamp_ns is None or (scan.stamp_ns - here.stamp_ns) * step <= 0:
                return
            seconds = (scan.stamp_ns - here.stamp_ns) / 1e9
            yield scan, here_from_world @ scan.world_from_cloud, seconds

    def _sweeps(self, position: int) -> tuple[Sweep, ...]:
        earlier = islice(self._neighbours(position, -1), self.options.sweeps)
        return tuple(
            Sweep(self._read_sweep(scan).transformed(here_from_there), -seconds)
            for scan, here_from_there, seconds in earlier
        )

    def _velocities(self, position: int, boxes: Boxes) -> FloatArray:
        """Difference each track between the frames before and after, or the one that has it."""
        travel, duration = np.zeros((len(boxes), 3)), np.zeros((len(boxes), 1))
        for step in (-1, 1):
            for scan, here_from_there, seconds in islice(self._neighbours(position, step), 1):
                labels = self._read_labels(scan)
                others = Boxes() if labels is None else labels.boxes.transformed(here_from_there)
                ids, ours, theirs = np.intersect1d(
                    boxes.track_ids, others.track_ids, return_indices=True
                )
                ours, theirs = ours[ids != NO_TRACK], theirs[ids != NO_TRACK]
                travel[ours] += step * (others.centers[theirs] - boxes.centers[ours])
                duration[ours] += step * seconds
        return np.asarray(travel / np.where(duration > 0, duration, np.nan))
