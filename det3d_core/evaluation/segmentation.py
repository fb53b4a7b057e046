"""Intersection over union of point labels."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from det3d_core.arrays import IntArray
from det3d_core.datasets.files import files_in, read_point_values
from det3d_core.datasets.labels import class_name
from det3d_core.datasets.sample import Dataset
from det3d_core.errors import InputError
from det3d_core.evaluation.results import choose_frames
from det3d_core.evaluation.scores import Scores, Table
from det3d_core.io.documents import read_json
from det3d_core.segmenters.base import UNLABELLED
from det3d_core.segmenters.instances import INSTANCE_SHIFT

logger = logging.getLogger(__name__)

IGNORED = "unlabeled"
"""As the public data sets spell it. Our own results have `unlabelled`, which means the same."""

_MAX_CLASSES = 1000


def score_points(frames: Iterable[tuple[IntArray, IntArray]], classes: Sequence[str]) -> Scores:
    """Score (true, predicted) indices into `classes`, in percent.

    Points whose true class is `unlabeled` are left out. The mean is over the classes with points.
    """
    size = len(classes)
    confusion = np.zeros((size, size), np.int64)
    for truth, predicted in frames:
        cells = truth.astype(np.int64) * size + predicted
        confusion += np.bincount(cells, minlength=size * size).reshape(size, size)
    confusion[[name == IGNORED for name in classes]] = 0
    correct, points = confusion.diagonal(), confusion.sum(axis=1)
    if not points.any():
        raise InputError("No point has a label. Choose a data set and split with point labels.")
    ious = 100 * correct / np.maximum(points + confusion.sum(axis=0) - correct, 1)
    rows = [(classes[i], float(ious[i]), int(points[i])) for i in range(size) if points[i]]
    mean, accuracy = float(ious[points > 0].mean()), 100 * float(correct.sum() / points.sum())
    entries = {name: {"iou": iou, "points": count} for name, iou, count in rows}
    table = Table(f"accuracy {accuracy:.2f}", ("class", "IoU", "points"), [*rows, ("mean", mean)])
    matrix = {
        name: {answer: count for answer, count in zip(classes, row, strict=True) if count}
        for name, row in zip(classes, confusion.tolist(), strict=True)
        if any(row)
    }
    figures = {"miou": mean, "accuracy": accuracy, "classes": entries, "confusion": matrix}
    return Scores(figures, [table, _commonest_answers(matrix)])


def _commonest_answers(matrix: Mapping[str, Mapping[str, int]]) -> Table:
    """Show each row's largest entries, because twenty columns fit no terminal."""
    rows = []
    for name, answers in matrix.items():
        counts = Counter(answers)
        shares = (f"{100 * n / counts.total():.1f} {label}" for label, n in counts.most_common(4))
        rows.append((name, ", ".join(shares)))
    return Table("confusion", ("class", "labelled as, in percent"), rows)


class PointResults:
    """A folder with `classes.json` and a `FRAME.label` file for each frame."""

    def __init__(self, folder: Path) -> None:
        listing = folder / "classes.json"
        names = read_json(listing)
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise InputError(f'{listing} is not a list of names. Write one such as ["car"].')
        if len(names) > _MAX_CLASSES:
            raise InputError(f"{listing} has {len(names)} names. Keep to {_MAX_CLASSES} classes.")
        self.classes = [class_name(name) for name in names]
        self.files = {path.stem: path for path in files_in(folder, "*.label")}

    def read(self, frame: str, point_count: int) -> IntArray:
        """Return one frame's indices into `classes`."""
        return self.read_panoptic(frame, point_count)[0]

    def read_panoptic(self, frame: str, point_count: int) -> tuple[IntArray, IntArray]:
        """Return one frame's indices into `classes`, and its instance ids."""
        values = read_point_values(self.files[frame], point_count, ("<u4",))
        ids, indices = np.divmod(values, 1 << INSTANCE_SHIFT)
        if indices.max(initial=-1) >= len(self.classes):
            raise InputError(
                f"{self.files[frame]} holds the class {indices.max()}, and classes.json names only "
                f"{len(self.classes)}. Check that they belong together."
            )
        return indices, ids


class SharedClasses:
    """One list of `names` for the classes of labels and results, matched by name after `renames`.

    Attributes:
        from_labels, from_results: Each side's indices into `names`.
    """

    def __init__(
        self, labelled: Sequence[str], predicted: Sequence[str], renames: Mapping[str, str]
    ) -> None:
        renames = {UNLABELLED: IGNORED, **renames}
        sides = map(class_name, labelled), predicted
        ours, theirs = ([renames.get(name, name) for name in side] for side in sides)
        if ours and not set(ours) & set(theirs) - {IGNORED}:
            raise InputError(
                f"The labels ({', '.join(ours)}) and the results ({', '.join(theirs)}) share no "
                "class. Join classes with --map OLD=NEW."
            )
        self.labelled, self.predicted = ours, theirs
        self.names = list(dict.fromkeys([IGNORED, *ours, *theirs]))
        self.from_labels, self.from_results = (
            np.array([*map(self.names.index, side)]) for side in (ours, theirs)
        )

    def warn_of_unshared(self, labels: Iterable[str], answers: Iterable[str]) -> None:
        """Point out those of the true and the predicted classes that the other side lacks."""
        if strays := set(answers) - {*self.labelled, IGNORED}:
            logger.warning(
                "No label has the predicted classes %s. Join classes with --map OLD=NEW.",
                ", ".join(sorted(strays)),
            )
        if unknown := set(labels) - {*self.predicted, IGNORED}:
            logger.warning(
                "The results lack the labelled classes %s, which score 0. "
                "Join them to others, or leave them out with --map OLD=unlabeled.",
                ", ".join(sorted(unknown)),
            )


def evaluate_segmentation(
    dataset: Dataset, folder: Path, renames: Mapping[str, str], *, whole: bool
) -> Scores:
    """Score the point labels in `folder`. Classes are matched by name, after `renames`."""
    results = PointResults(folder)
    shared = SharedClasses(dataset.point_classes, results.classes, renames)
    from_ours, from_theirs = shared.from_labels, shared.from_results
    indices = {name: index for index, name in enumerate(dataset.names)}

    def frames() -> Iterable[tuple[IntArray, IntArray]]:
        for name in choose_frames(list(indices), results.files, whole=whole):
            truth = dataset[indices[name]].point_labels
            if truth is not None and name in results.files:
                yield from_ours[truth], from_theirs[results.read(name, len(truth))]
            elif truth is not None:
                yield from_ours[truth], np.zeros_like(truth)

    scores = score_points(frames(), shared.names)
    confusion = scores.figures["confusion"]
    shared.warn_of_unshared(confusion, (answer for row in confusion.values() for answer in row))
    return scores
