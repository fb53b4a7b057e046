"""A task's samples as it trains on them, for the viewer."""

from __future__ import annotations

from typing import Any

import numpy as np

from det3d_core.augmentation.augmenter import watching
from det3d_core.datasets.sample import CameraView, Dataset, Sample
from det3d_core.errors import ConfigError
from det3d_core.geometry.points import PointCloud
from det3d_core.tasks.base import Task
from det3d_core.training.batches import make_draw

_IGNORED = "ignored"


class AugmentedSamples(Dataset):
    """The first epoch, in the model's frame, exactly as a run with a batch of one draws it.

    Only boxes of the model's classes are kept, since it learns no others.
    """

    def __init__(self, task: Task[Any, Any]) -> None:
        self._task = task
        self.classes, self.point_classes = task.classes, (_IGNORED, *task.classes)

    def __len__(self) -> int:
        return self._task.epoch_size

    def __getitem__(self, index: int) -> Sample:
        task, number = self._task, range(len(self))[index]
        with watching() as augmented:
            (drawn,) = make_draw(task, number, 1).indices
        if not augmented:
            raise ConfigError(f"{task.recipe.task} augments no scenes. View the data set itself.")
        scene, names = augmented[0]
        scene = task.in_reach(scene)
        labelled = scene.labels is not None and tuple(names) == task.classes
        return Sample(
            f"{number:06d} from {task.frame_name(drawn)}",
            PointCloud.of(scene.points[:, :3]),
            boxes=scene.boxes[np.isin(scene.boxes.labels, task.classes)],
            point_labels=np.asarray(scene.labels) + 1 if labelled else None,
            views={f"view {n}": CameraView(v.camera, v.pixels) for n, v in enumerate(scene.views)},
        )
