"""`detect` and `segment` as jobs. Each part gets the folder that the command alone would write."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, ClassVar

from det3d_core.config import Config, split_section
from det3d_core.fleet.batch import Job
from det3d_core.fleet.ledger import Part
from det3d_core.fleet.weights import inner_identities, model_identity, portable_settings
from det3d_core.io.remote import as_path
from det3d_core.models.architecture import Output
from det3d_core.models.loading import find_model
from det3d_core.pipeline.label_files import segment_to_folder
from det3d_core.pipeline.offline import detect_to_folder, open_run
from det3d_core.pipeline.pipeline import Pipeline
from det3d_core.pipeline.recording import Extras
from det3d_core.pipeline.sources import FrameSource, SourceOptions


@dataclass(frozen=True)
class _Inference(Job):
    model: str
    device: str
    changes: Mapping[str, Any]
    reading: SourceOptions

    output: ClassVar[Output]

    def settings(self) -> dict[str, Any]:
        given = {each.name: getattr(self.reading, each.name) for each in fields(self.reading)}
        # A limit changes no result, and may have to be raised for a bag that has failed.
        del given["max_points"]
        default = SourceOptions()
        reading = {
            key: value.model_dump(mode="json") if isinstance(value, Config) else value
            for key, value in given.items()
            if value != getattr(default, key)
        }
        return {"model": model_identity(self.model, self.output), **reading, **self.changes}

    def _open(self, part: Part) -> AbstractContextManager[tuple[Pipeline, FrameSource]]:
        found = find_model(self.model, self.output)
        return open_run(as_path(part.source), self.reading, found, self.device, self.changes)


@dataclass(frozen=True)
class Detect(_Inference):
    """Writes `NAME/detections.jsonl` and any extras."""

    extras: Extras = Extras()  # noqa: RUF009

    output = "boxes"

    def __post_init__(self) -> None:
        own, inner = split_section(self.changes, "detector")
        object.__setattr__(self, "changes", own | _dotted(portable_settings(self.model, inner)))

    def settings(self) -> dict[str, Any]:
        weights = inner_identities(self.model, split_section(self.changes, "detector")[1])
        return {
            "command": "detect",
            **super().settings(),
            **_dotted(weights),
            **asdict(self.extras),
        }

    def run(self, part: Part, out: Path) -> tuple[int, Mapping[str, int]]:
        with self._open(part) as opened:
            summary = detect_to_folder(*opened, out / part.name, self.extras, overwrite=True)
        return summary.frames, summary.labels


@dataclass(frozen=True)
class Segment(_Inference):
    """Writes `NAME/FRAME.label` and `NAME/classes.json`."""

    pictures: bool = False
    clouds: bool = False

    output = "point labels"

    def settings(self) -> dict[str, Any]:
        extras = {"pictures": self.pictures, "clouds": self.clouds}
        return {"command": "segment", **super().settings(), **extras}

    def run(self, part: Part, out: Path) -> tuple[int, Mapping[str, int]]:
        with self._open(part) as opened:
            summary = segment_to_folder(
                *opened, out / part.name, pictures=self.pictures, clouds=self.clouds, overwrite=True
            )
        return summary.frames, +summary.points


def _dotted(inner: Mapping[str, Any]) -> dict[str, Any]:
    return {f"detector.{key}": value for key, value in inner.items()}
