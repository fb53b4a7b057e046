"""A bag as a data set in the plain layout."""

from __future__ import annotations

import logging
import shutil
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from det3d_core.convert.config import ExtractionConfig
from det3d_core.convert.extraction import Extractor, sequence_of
from det3d_core.convert.prelabels import Prelabeller
from det3d_core.convert.selection import Thinner, split_by_time
from det3d_core.datasets.stored.manifest import unfinished_folder
from det3d_core.datasets.stored.writer import DatasetWriter
from det3d_core.errors import ConfigError, InputError, OutputError
from det3d_core.io.bags import Bag
from det3d_core.io.bags.matching import Match
from det3d_core.io.clouds import read_cloud
from det3d_core.models.loading import find_model
from det3d_core.rig.detection_topic import DetectionTopicConfig
from det3d_core.rig.settings import OrientedRigSettings
from det3d_core.runtime.model import Model

logger = logging.getLogger(__name__)

MatchProgress = Callable[[Iterable[Match], int], Iterable[Match]]
"""Wraps the clouds, whose number it is given, for example in a progress bar."""

_JOURNAL = "detections.sqlite"


@dataclass(frozen=True)
class Labeller:
    """A detector that makes pre-labels.

    Attributes:
        name: The model, as the data set's provenance names it.
        settings: Whatever else decides its boxes. A run resumes only if they are the same.
    """

    detector: Model
    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def load(cls, model: str, device: str, settings: Mapping[str, Any]) -> Labeller:
        """Load a model by its name or path."""
        found = find_model(model, "boxes")
        if "points" not in found.architecture.inputs:
            raise ConfigError(f"{model} reads no points, which pre-labels need. Choose default.")
        return cls(found.open(device, settings), Path(model).name or model, settings)


@dataclass(frozen=True)
class Extracted:
    """What a conversion wrote: the number of frames in all, with labels, and in each split."""

    frames: int
    labelled: int
    splits: Mapping[str, int]
    provenance: str


def bag_to_dataset(
    bag: Bag,
    out: Path,
    config: ExtractionConfig | None = None,
    *,
    labeller: Labeller | None = None,
    overwrite: bool = False,
    progress: MatchProgress = lambda matches, _: matches,
) -> Extracted:
    """Stream a bag into a data set. The same call goes on after a run that was killed."""
    config = config or ExtractionConfig()
    if labeller and config.labels:
        raise ConfigError("Labels come from a topic or from a model. Drop --labels or --model.")
    if bag.path.resolve().is_relative_to(out.resolve()):
        raise OutputError(f"{out} holds the bag that is being read. Choose another path.")
    extractor = (
        Extractor(bag, config.updated({"labels": ""}), labeller.detector)
        if labeller
        else Extractor(bag, config)
    )
    provenance = _provenance(extractor.label_topic, labeller)
    source = _source(bag, config, labeller)
    folder = unfinished_folder(out.absolute())
    with DatasetWriter(
        out,
        provenance=provenance,
        source=source,
        point_format=config.point_format,
        overwrite=overwrite,
    ) as writer:
        matches = progress(extractor.matches(), bag.topics[extractor.topics[0]].count)
        with _prelabelling(labeller, config, folder, resume=len(writer) > 0) as prelabeller:
            _add_frames(matches, extractor, config, writer, prelabeller, folder / "scratch")
            if prelabeller:
                prelabeller.clean()
                for scan in writer.scans():
                    cloud = read_cloud(scan.path, columns=4, max_points=bag.max_points)
                    writer.set_boxes(scan.name, prelabeller.labels(scan.name, cloud))
        extractor.report_gaps()
        stamps = {scan.name: scan.stamp_ns or 0 for scan in writer.scans()}
        labelled = [name for name in stamps if (folder / "labels" / f"{name}.txt").exists()]
        names = labelled or list(stamps)
        splits = split_by_time(names, [stamps[name] for name in names], config.split)
        writer.finish(splits, discard=_journal_files(folder))
    sizes = {split: len(members) for split, members in splits.items()}
    return Extracted(len(stamps), len(labelled), sizes, provenance)


def _add_frames(
    matches: Iterable[Match],
    extractor: Extractor,
    config: ExtractionConfig,
    writer: DatasetWriter,
    prelabeller: Prelabeller | None,
    scratch: Path,
) -> None:
    thinner, readable = Thinner(config.every, config.min_distance), False
    with ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
        for match, messages, others in extractor.scans(matches):
            frame, readable = extractor.rig.build(messages, others), True
            kept = thinner.keeps(sequence_of(match), frame.time_ns or 0, frame.world_from_cloud)
            new = kept and frame.name not in writer
            undetected = prelabeller is not None and prelabeller.needs(match.position)
            if not (new or undetected):
                continue
            sample = extractor.sample(match, frame, scratch if new else None)
            if prelabeller and undetected:
                # Images are slow, and their evidence stays with the tracks between kept frames.
                seen = extractor.for_model(match, frame, sample) if kept else sample
                prelabeller.detect(match.position, seen, kept)
            if new:
                writer.add(sample)
    if not readable:
        raise InputError(f"No cloud on {extractor.topics[0]} can be read. Check the driver.")
    if not len(writer):
        raise InputError(
            "--min-distance needs the sensor's pose, and TF gives none. "
            "Record /tf, name --fixed-frame, or thin with --every."
        )


@contextmanager
def _prelabelling(
    labeller: Labeller | None, config: ExtractionConfig, folder: Path, resume: bool
) -> Iterator[Prelabeller | None]:
    """Keep the detections in the unfinished data set, until it is complete."""
    for stale in () if resume else _journal_files(folder):
        stale.unlink()
    if labeller is None:
        yield None
        return
    try:
        with closing(Prelabeller(labeller.detector, config.prelabels, folder / _JOURNAL)) as opened:
            yield opened
    except sqlite3.Error as error:
        raise OutputError(
            f"Cannot write {folder / _JOURNAL}: {error}. Check free space, then run it again."
        ) from error


def _journal_files(folder: Path) -> list[Path]:
    return list(folder.glob(f"{_JOURNAL}*"))


def _provenance(label_topic: str | None, labeller: Labeller | None) -> str:
    if labeller:
        return f"model-labelled by {labeller.name}"
    return f"boxes recorded on {label_topic}" if label_topic else ""


def _source(bag: Bag, config: ExtractionConfig, labeller: Labeller | None) -> dict[str, Any]:
    """Describe the input and the settings that shape the frames. Splitting comes after them."""
    # What release 0.1.0 could not set is left out unless set, so that its runs still resume.
    optional = OrientedRigSettings.model_fields.keys() - {"fixed_frame", "deskew"}
    optional |= DetectionTopicConfig.model_fields.keys()
    unset = optional - config.model_dump(exclude_defaults=True).keys()
    settings = config.model_dump(mode="json", exclude={"split", *unset})
    return {
        "bag": {file.name: file.stat().st_size for file in bag.files},
        "settings": settings | {"deskew": bool(config.deskew)},
        "model": labeller and {"name": labeller.name, **labeller.settings},
    }
