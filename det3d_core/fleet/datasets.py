"""`convert` and `sim` as jobs, whose parts merge into one data set."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from det3d_core.convert.config import ExtractionConfig
from det3d_core.convert.to_bag import dataset_to_bag
from det3d_core.convert.to_dataset import Labeller, bag_to_dataset
from det3d_core.datasets.sample import Dataset, Sample
from det3d_core.datasets.stored.copying import copy_dataset
from det3d_core.datasets.stored.manifest import Manifest
from det3d_core.datasets.stored.plain_files import read_labels
from det3d_core.fleet import merging
from det3d_core.fleet.batch import Job
from det3d_core.fleet.ledger import Ledger, Part
from det3d_core.fleet.weights import inner_identities, model_identity, portable_settings
from det3d_core.io.bags import Bag
from det3d_core.io.output import check_folder
from det3d_core.io.remote.cache import cache_folder
from det3d_core.sim.drive import SimConfig, SimulatedDrives

_LEAST_FRAMES_A_SHARD = 20


class _Merged(Job):
    def check(self, out: Path) -> None:
        check_folder(out, merging.PARTS, overwrite=True)

    def prepare(self, ledger: Ledger) -> None:
        was_merged = not ledger.starts_over and "bags" in Manifest.of(ledger.out).source
        merging.mark_unfinished(ledger.out, keep_splits=was_merged or bool(ledger.done))
        if not ledger.done:
            merging.set_edits_aside(ledger.out, ledger.sources)
            merging.remove_frames(ledger.out, lambda _: True)


@dataclass(frozen=True)
class Extract(_Merged):
    """Converts bags. A frame is named `BAG_INDEX`, and each bag is all in train or all in val.

    Attributes:
        model: What makes pre-labels, if anything does, with its `detector` settings.
    """

    config: ExtractionConfig
    model: str | None = None
    device: str = "auto"
    detector: Mapping[str, Any] = field(default_factory=dict)
    max_points: int | None = None

    def __post_init__(self) -> None:
        if self.model:
            object.__setattr__(self, "detector", portable_settings(self.model, self.detector))

    def settings(self) -> dict[str, Any]:
        given = self.config.model_dump(mode="json", exclude={"split"}, exclude_defaults=True)
        model = self.model and model_identity(self.model, "boxes")
        weights = inner_identities(self.model, self.detector) if self.model else {}
        detector = {**self.detector, **weights}
        return {"command": "convert", "model": model, "detector": detector, **given}

    def rehearsal(self, out: Path) -> Callable[[str], None] | None:
        return self._rehearse if (out / "points").is_dir() else None

    def prepare(self, ledger: Ledger) -> None:
        super().prepare(ledger)
        if ledger.done:
            _remove_unfinished(ledger)

    def run(self, part: Part, out: Path) -> tuple[int, Mapping[str, int]]:
        version = part.fingerprint, self.settings()
        with (
            Bag(part.source, self.max_points) as bag,
            merging.depositing(out, part.name, f"{part.name}_", version) as draft,
        ):
            return self._convert(bag, draft), _boxes_in(draft)

    def finish(self, ledger: Ledger) -> None:
        manifest, fraction = Manifest.of(ledger.out), self.config.split.val_fraction
        if ledger.done and not (
            manifest.complete and manifest.source.get("val_fraction") == fraction
        ):
            _remove_unfinished(ledger)
            merging.merge(ledger.out, sorted(ledger.done), fraction)

    def _rehearse(self, source: str) -> None:
        (drafts := cache_folder() / "drafts").mkdir(parents=True, exist_ok=True)
        with Bag(source, self.max_points) as bag, TemporaryDirectory(dir=drafts) as folder:
            self._convert(bag, Path(folder, "rehearsal"))

    def _convert(self, bag: Bag, folder: Path) -> int:
        config = self.config.updated({"split.val_fraction": 0})
        labeller = Labeller.load(self.model, self.device, self.detector) if self.model else None
        return bag_to_dataset(bag, folder, config, labeller=labeller, overwrite=True).frames


@dataclass(frozen=True)
class _Simulation(Job):
    frames: int
    config: SimConfig

    def settings(self) -> dict[str, Any]:
        shape = {"command": "sim", "bag": not isinstance(self, _Merged), "frames": self.frames}
        return shape | self.config.model_dump(mode="json")

    def parts(self, ledger: Ledger, inputs: Sequence[Path]) -> list[Part]:
        drive = self.config.drive_length
        step = drive * -(-_LEAST_FRAMES_A_SHARD // drive)
        spans = [(at, min(at + step, self.frames)) for at in range(0, self.frames, step)]
        return [Part(f"{a:06d}", f"frames {a} to {b - 1}", f"{a}:{b}") for a, b in spans]

    def _shard(self, part: Part) -> Dataset:
        start, stop = map(int, part.fingerprint.split(":"))
        return _Shard(SimulatedDrives(self.frames, self.config), range(start, stop))


class Simulate(_Simulation, _Merged):
    """Makes the data set that one process would, in shards of whole drives."""

    def run(self, part: Part, out: Path) -> tuple[int, Mapping[str, int]]:
        with merging.depositing(out, part.name, "", None) as draft:
            copy_dataset(shard := self._shard(part), draft, overwrite=True)
            return len(shard), _boxes_in(draft)

    def finish(self, ledger: Ledger) -> None:
        names = [part.name for part in self.parts(ledger, ())]
        if ledger.done.keys() >= set(names) and not Manifest.of(ledger.out).complete:
            merging.merge(ledger.out, names, None)


class SimulateBags(_Simulation):
    """Makes a bag of each shard, named by its first frame."""

    def run(self, part: Part, out: Path) -> tuple[int, Mapping[str, int]]:
        return dataset_to_bag(self._shard(part), out / part.name, overwrite=True), {}


class _Shard(Dataset):
    def __init__(self, whole: Dataset, indices: range) -> None:
        self._whole, self._indices = whole, indices
        self.provenance = whole.provenance
        self.classes, self.point_classes = whole.classes, whole.point_classes

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: int) -> Sample:
        return self._whole[self._indices[index]]


def _remove_unfinished(ledger: Ledger) -> None:
    """Readers would take up what a failed or changed bag has left."""
    if unfinished := ledger.sources.keys() - ledger.done.keys():
        merging.set_edits_aside(ledger.out, unfinished)
        merging.remove_frames(ledger.out, lambda frame: frame.rpartition("_")[0] in unfinished)


def _boxes_in(dataset: Path) -> Counter[str]:
    files = dataset.glob("labels/*.txt")
    return Counter(label for file in files for label in read_labels(file).boxes.labels.tolist())
