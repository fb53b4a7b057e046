"""A data set's labels beside the detections for the same frames."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from det3d_core.arrays import BoolArray, IntArray
from det3d_core.datasets.sample import Dataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.errors import InputError
from det3d_core.evaluation.results import choose_frames, renamed
from det3d_core.geometry.boxes import Boxes
from det3d_core.geometry.containment import count_points


@dataclass(frozen=True, eq=False)
class LabelledFrame:
    """The frame `index` of `dataset`. Both sets of boxes are in its cloud's frame."""

    dataset: Dataset
    index: int
    labels: Boxes
    detections: Boxes

    @cached_property
    def point_counts(self) -> IntArray:
        """The number of points in each label. Only this reads the cloud."""
        cloud = self.dataset[self.index].cloud
        return count_points(cloud.xyz[cloud.valid()], self.labels.geometry)

    @property
    def sequence(self) -> str:
        """The drive that the frame belongs to."""
        if isinstance(self.dataset, ScanDataset):
            return self.dataset.scan(self.index).sequence
        return self.dataset[self.index].sequence

    def in_view(self) -> BoolArray:
        """Tell which detections have their centres where objects were labelled."""
        camera = self.dataset.labelled_view(self.index)
        if camera is None or camera.size is None:
            return np.ones(len(self.detections), bool)
        pixels, depths = camera.project(self.detections.centers)
        return np.asarray((depths > 0) & (pixels[:, 0] >= 0) & (pixels[:, 0] < camera.size[0]))


def labelled_frames(
    dataset: Dataset,
    detections: Mapping[str, Boxes],
    renames: Mapping[str, str] | None = None,
    *,
    whole: bool = True,
) -> list[LabelledFrame]:
    """Pair the labelled frames with their detections, by frame name.

    Args:
        renames: New class names, for the labels and the detections alike.
        whole: Keep the frames that have no results, whose objects then count as missed.
    """
    labels = {name: (index, dataset.boxes(index)) for index, name in enumerate(dataset.names)}
    labelled = {
        name: (index, boxes) for name, (index, boxes) in labels.items() if boxes is not None
    }
    if not labelled:
        raise InputError("No frame has labels. Choose a labelled data set or split.")
    frames = []
    for name in choose_frames(list(labelled), detections, whole=whole):
        index, boxes = labelled[name]
        sides = (renamed(side, renames or {}) for side in (boxes, detections.get(name, Boxes())))
        frames.append(LabelledFrame(dataset, index, *sides))
    return frames
