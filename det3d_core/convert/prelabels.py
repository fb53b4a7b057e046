"""Model-labelled boxes for a whole bag: detect in every frame, track, then clean each track.

Everything in between lives in an SQLite file, so that memory does not grow with the bag and a
killed run loses no detection.
"""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from det3d_core.convert.config import PrelabelConfig
from det3d_core.convert.track_cleaning import clean_track, elect_label
from det3d_core.datasets.sample import Sample
from det3d_core.geometry.boxes import Box, Boxes
from det3d_core.geometry.containment import count_points
from det3d_core.geometry.nms import rotated_nms
from det3d_core.geometry.points import PointCloud
from det3d_core.geometry.transform import Transform
from det3d_core.pipeline.detection import DetectionPipeline, PipelineConfig
from det3d_core.runtime.model import Model
from det3d_core.tracking.tracker import Tracker

# Weak detections make no track of their own, but carry a good one through hard frames.
_WEAK_SHARE = 0.5
_MAX_OVERLAP = 0.2

_SCHEMA = """
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS frames(
        position INTEGER PRIMARY KEY, name, sequence, stamp_ns, pose, kept, boxes);
    DROP TABLE IF EXISTS tracked;
    DROP TABLE IF EXISTS cleaned;
    CREATE TABLE tracked(track, position, box, PRIMARY KEY(track, position)) WITHOUT ROWID;
    CREATE TABLE cleaned(name, track, box, PRIMARY KEY(name, track)) WITHOUT ROWID;
"""


class Prelabeller:
    """Collects detections in the file `journal`, and goes on where an earlier run stopped."""

    def __init__(self, detector: Model, config: PrelabelConfig, journal: Path) -> None:
        self._config = config
        self._min_score = detector.min_score if config.min_score is None else config.min_score
        self._thresholds = detector.thresholds if config.min_score is None else {}
        weak = {"min_score": _WEAK_SHARE * self._min_score, "track": False, "up_axis": "+z"}
        self._pipeline = DetectionPipeline(detector, PipelineConfig.parse(weak))
        self._database = sqlite3.connect(journal)
        self._database.executescript(_SCHEMA)
        (last,) = self._database.execute("SELECT MAX(position) FROM frames").fetchone()
        self._first_new: int = 0 if last is None else last + 1

    def close(self) -> None:
        """Close the journal."""
        self._database.close()

    def needs(self, position: int) -> bool:
        """Tell whether a frame is still to be detected, or is a sweep for one that is."""
        return position > self._first_new - self._pipeline.detector.sweeps

    def detect(self, position: int, sample: Sample, kept: bool) -> None:
        """Detect in the next frame. Frames that are not `kept` still help the tracks."""
        boxes, pose = self._pipeline.process(sample).boxes, sample.world_from_cloud
        matrix = json.dumps(pose and pose.matrix.tolist())
        row = (position, sample.name, sample.sequence, sample.stamp_ns, matrix, kept, _dump(boxes))
        with self._database:
            self._database.execute("INSERT OR IGNORE INTO frames VALUES(?, ?, ?, ?, ?, ?, ?)", row)

    def clean(self) -> None:
        """Track through all frames, and clean the tracks that hold up."""
        (frames,) = self._database.execute("SELECT COUNT(*) FROM frames").fetchone()
        min_hits = min(self._config.min_hits, frames)
        with self._database:
            self._database.executemany("INSERT INTO tracked VALUES(?, ?, ?)", self._track())
            rows = self._database.execute("SELECT * FROM tracked ORDER BY track, position")
            for track_id, group in groupby(rows, itemgetter(0)):
                _, positions, texts = zip(*group, strict=True)
                track = _load(texts)
                needed = max(min_hits, self._config.min_share * len(track))
                least = track.by_label(self._thresholds, self._min_score)
                confident = (track.scores >= least).sum() >= needed
                if confident and (self._config.keep_unknown or elect_label(track) != "unknown"):
                    self._database.executemany(
                        "INSERT INTO cleaned VALUES(?, ?, ?)",
                        ((name, track_id, text) for name, text in self._clean(track, positions)),
                    )

    def labels(self, name: str, cloud: PointCloud) -> Boxes:
        """Return a kept frame's boxes, without duplicates and those that hold no point."""
        rows = self._database.execute("SELECT box FROM cleaned WHERE name = ?", (name,))
        boxes = _load(text for (text,) in rows)
        boxes = boxes[count_points(cloud.xyz, boxes.geometry) > 0]
        return boxes[rotated_nms(boxes.geometry, boxes.scores, _MAX_OVERLAP)]

    def _track(self) -> Iterator[tuple[int, int, str]]:
        """Yield each tracked box, in the fixed frame if there is one."""
        tracker, previous = Tracker(), None
        query = "SELECT position, sequence, stamp_ns, pose, boxes FROM frames ORDER BY position"
        for position, sequence, stamp_ns, matrix, text in self._database.execute(query):
            pose = _pose(matrix)
            if previous != (sequence, pose is None):
                tracker.reset()
            previous = sequence, pose is None
            boxes = tracker.update(_load([text]), stamp_ns / 1e9, pose)
            placed = boxes.transformed(pose or Transform())
            for track_id, box in zip(placed.track_ids.tolist(), placed, strict=True):
                yield track_id, position, _dump([box])

    def _clean(self, track: Boxes, positions: tuple[int, ...]) -> Iterator[tuple[str, str]]:
        """Yield the name and the box of each kept frame that the track spans."""
        query = (
            "SELECT position, name, stamp_ns, pose, kept FROM frames WHERE position BETWEEN ? AND ?"
        )
        spanned = self._database.execute(query, (positions[0], positions[-1])).fetchall()
        numbers, names, stamps, matrices, kept = zip(*spanned, strict=True)
        times = (np.array(stamps) - stamps[0]) / 1e9
        poses = [_pose(matrix) or Transform() for matrix in matrices]
        seen, wanted = np.searchsorted(numbers, positions), np.flatnonzero(kept)
        sensors = np.array([poses[index].translation for index in seen])
        boxes = clean_track(track, times[seen], sensors, times[wanted])
        for row, index in enumerate(wanted.tolist()):
            yield names[index], _dump(boxes[row : row + 1].transformed(poses[index].inverse()))


def _pose(text: str) -> Transform | None:
    matrix = json.loads(text)
    return None if matrix is None else Transform.from_matrix(matrix)


def _dump(boxes: Iterable[Box]) -> str:
    return json.dumps([vars(box) for box in boxes])


def _load(texts: Iterable[str]) -> Boxes:
    return Boxes.from_list(Box(**fields) for text in texts for fields in json.loads(text))
