"""Reading what `det3d detect` wrote, and lining results up with a data set's frames."""

from __future__ import annotations

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from det3d_core.datasets.labels import class_name
from det3d_core.datasets.sample import Dataset
from det3d_core.datasets.scans import ScanDataset
from det3d_core.errors import ConfigError, InputError
from det3d_core.geometry.boxes import Boxes
from det3d_core.io.detections import read_detections

logger = logging.getLogger(__name__)

# Results from images carry a camera's stamp, which is near the scan's but not the same.
_SAME_FRAME_NS = 500_000_000


def read_results(path: Path, dataset: Dataset | None = None) -> dict[str, Boxes]:
    """Return each frame's boxes by the frame's name. Warn if `dataset` has other axes or times."""
    results: dict[str, Boxes] = {}
    frame_ids: dict[str, str] = {}
    stamps: dict[str, int | None] = {}
    for detections in read_detections(path):
        if detections.frame in results:
            raise InputError(f"{path} holds the frame {detections.frame!r} twice. Keep one line.")
        results[detections.frame] = detections.boxes
        frame_ids[detections.frame] = detections.frame_id.lstrip("/")
        stamps[detections.frame] = detections.stamp_ns
    if isinstance(dataset, ScanDataset):
        _warn_of_other_axes(dataset, frame_ids)
        _warn_of_other_times(dataset, stamps)
    return results


def choose_frames(labelled: Sequence[str], found: Collection[str], *, whole: bool) -> list[str]:
    """Return the frames to score, and warn of those that only one side has.

    Args:
        labelled: The frames that have labels.
        found: The frames that have results.
        whole: Score every labelled frame, so that one without results misses all its objects.
    """
    shared = [name for name in labelled if name in found]
    if not shared:
        raise InputError(
            f"No frame has both labels ({_examples(labelled)}) and results ({_examples(found)}). "
            "Check the split, and that the results were made from this data set."
        )
    if strays := sorted(set(found) - set(labelled)):
        logger.warning(
            "%d of %d frames with results have no labels and are left out, such as %r. "
            "Check the split, and that the results were made from this data set.",
            *(len(strays), len(found), strays[0]),
        )
    if absent := [name for name in labelled if name not in found]:
        outcome = "count as missed" if whole else "are left out; name a --split to count them"
        logger.warning("Frames without results (%s) %s.", _examples(absent), outcome)
    return list(labelled) if whole else shared


def parse_renames(texts: Iterable[str]) -> dict[str, str]:
    """Turn `OLD=NEW` texts into a mapping of class names."""
    renames = {}
    for text in texts:
        old, _, new = text.partition("=")
        if not old.strip() or not new.strip():
            raise ConfigError(f"{text!r} renames no class. Write OLD=NEW, such as van=car.")
        renames[class_name(old)] = class_name(new)
    return renames


def renamed(boxes: Boxes, renames: Mapping[str, str]) -> Boxes:
    """Give classes other names. Those that `renames` lacks keep theirs."""
    labels = [renames.get(label, label) for label in boxes.labels.tolist()]
    return replace(boxes, labels=np.array(labels, np.str_))


def _warn_of_other_axes(dataset: ScanDataset, frame_ids: Mapping[str, str]) -> None:
    """A bag's results stay in a tilted sensor's frame, and the data set made from it is upright."""
    for index, name in enumerate(dataset.names):
        if name in frame_ids and frame_ids[name] != (stored := dataset.scan(index).frame_id):
            logger.warning(
                "The results are in the frame %r and the labels in %r. Unless these are the same, "
                "the scores are wrong: run det3d detect on the data set itself.",
                frame_ids[name],
                stored,
            )
            return


def _warn_of_other_times(dataset: ScanDataset, stamps: Mapping[str, int | None]) -> None:
    """Frames are often just numbered, so those of two recordings share their names."""
    for index, name in enumerate(dataset.names):
        found = stamps.get(name)
        stored = dataset.scan(index).stamp_ns if found else None
        if found and stored and abs(found - stored) > _SAME_FRAME_NS:
            logger.warning(
                "The results and the labels of the frame %r are stamped %.1f s apart. If they are "
                "of another recording or numbering, the scores are wrong: run det3d detect on the "
                "data set itself.",
                name,
                abs(found - stored) / 1e9,
            )
            return


def _examples(names: Collection[str]) -> str:
    return f"{len(names)}, such as {next(iter(names))!r}" if names else "none"
