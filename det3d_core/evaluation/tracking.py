"""HOTA, MOTA and IDF1 from TrackEval, for any data set whose labels have track ids."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from det3d_core.errors import InputError, require_extra
from det3d_core.evaluation.frames import LabelledFrame
from det3d_core.evaluation.matching import Pool
from det3d_core.evaluation.scores import Scores, Table
from det3d_core.evaluation.selection import PlainConfig, Selection, select_objects
from det3d_core.geometry.boxes import NO_TRACK, Boxes

SequenceData = dict[str, Any]
"""One class in one sequence, as TrackEval's metrics take it."""

_PERCENTAGES = ("HOTA", "DetA", "AssA", "MOTA", "MOTP", "IDF1")
_COUNTS = {"switches": "IDSW", "false": "CLR_FP", "missed": "CLR_FN"}


def score_tracks(frames: Sequence[LabelledFrame], config: PlainConfig | None = None) -> Scores:
    """Score tracked boxes in 3D. A distance becomes a similarity that is 0.5 at the threshold."""
    config = config or PlainConfig()
    sequences: dict[str, list[int]] = {}
    for position, frame in enumerate(frames):
        sequences.setdefault(frame.sequence, []).append(position)
    classes = {
        chosen.name: [_sequence_data(chosen, members, config) for members in sequences.values()]
        for chosen in select_objects(frames, config)
    }
    threshold = 0.5 if config.match == "distance" else config.limit
    return score_sequences(classes, threshold, config.title)


def score_sequences(
    classes: Mapping[str, Iterable[SequenceData]], threshold: float, title: str
) -> Scores:
    """Run TrackEval's metrics on each class. Figures are percentages or counts."""
    require_extra("trackeval", "datasets", "Scoring tracks")
    from trackeval.metrics import CLEAR, HOTA, Identity

    settings = {"THRESHOLD": threshold, "PRINT_CONFIG": False}
    figures = {}
    for name, stream in classes.items():
        sequences = list(stream)
        values: dict[str, Any] = {}
        for metric in (HOTA(), CLEAR(settings), Identity(settings)):
            values |= metric.combine_sequences(
                dict(enumerate(map(metric.eval_sequence, sequences)))
            )
        figures[name] = {
            **{key.lower(): 100 * float(np.mean(values[key])) for key in _PERCENTAGES},
            **{key: int(values[source]) for key, source in _COUNTS.items()},
        }
    header = ("class", "HOTA", "DetA", "AssA", "MOTA", "IDF1", *_COUNTS)
    rows = [(name, *(entry[key.lower()] for key in header[1:])) for name, entry in figures.items()]
    return Scores(figures, [Table(title, header, rows)])


def _sequence_data(chosen: Selection, members: list[int], config: PlainConfig) -> SequenceData:
    truths = _by_frame(chosen.truths, members, "labels", "Choose a data set that has tracks")
    found = _by_frame(chosen.found, members, "results", "Run `det3d detect` with --track")
    similarities = [
        config.measure(a.geometry, b.geometry) for a, b in zip(truths, found, strict=True)
    ]
    if config.match == "distance":
        similarities = [np.maximum(1 + values / (2 * config.limit), 0) for values in similarities]
    data: SequenceData = {"num_timesteps": len(members), "similarity_scores": similarities}
    for side, frames in (("gt", truths), ("tracker", found)):
        known = np.unique(np.concatenate([boxes.track_ids for boxes in frames]))
        data[f"{side}_ids"] = [np.searchsorted(known, boxes.track_ids) for boxes in frames]
        data[f"num_{side}_ids"], data[f"num_{side}_dets"] = len(known), sum(map(len, frames))
    return data


def _by_frame(pool: Pool, members: list[int], what: str, remedy: str) -> list[Boxes]:
    frames = [pool.boxes[slice(*np.searchsorted(pool.frames, (i, i + 1)))] for i in members]
    for boxes in frames:
        if len(set(boxes.track_ids.tolist()) - {NO_TRACK}) < len(boxes):
            raise InputError(f"Some {what} have no track id, or share one in a frame. {remedy}.")
    return frames
