"""The models that a server offers, and how each answers one request."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field

from det3d_core.config import Config, applying_section, split_section, suggest
from det3d_core.errors import ConfigError
from det3d_core.geometry.frame import Frame
from det3d_core.io.clouds.floats import MAX_COLUMNS
from det3d_core.models.loading import Found, find_model
from det3d_core.pipeline.config import MODEL_SECTIONS, AnyConfig, default_config
from det3d_core.pipeline.pipeline import Pipeline, Result
from det3d_core.rig.rig import Rig
from det3d_core.rig.settings import UpAxis
from det3d_core.serving.tensors import input_specs, output_specs
from det3d_core.tracking.config import TrackingSettings

_NAME = re.compile(r"\w[\w.+-]*", re.ASCII)
# Clients of other servers send these hints, which change no result.
_IGNORED = ("priority", "timeout", "content_type", "headers")
_NO_STREAMS = "The server keeps no frames, so it cannot track. Use det3d detect or a node for that."


class RequestSettings(Config):
    """A request's parameters. What is unset stays as the server was started."""

    min_score: float | None = Field(default=None, ge=0, le=1, description="Drop weaker boxes.")
    max_range: float | None = Field(default=None, gt=0, description="In metres from the sensor.")
    up_axis: UpAxis | None = Field(default=None, description="The cloud's axis that points up.")
    forward_yaw: float | None = Field(
        default=None, ge=-7, le=7, description="The vehicle's heading, in radians from +x."
    )
    columns: int | None = Field(
        default=None, ge=3, le=MAX_COLUMNS, description="Values a point in an uploaded .bin file."
    )

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> RequestSettings:
        """Validate a request's `parameters`."""
        if "sequence_id" in parameters:
            raise ConfigError(_NO_STREAMS)
        own = {key[:80]: value for key, value in parameters.items() if key not in _IGNORED}
        return cls.parse(own, "parameters")


@dataclass
class Job:
    """A frame that is ready for its model, and what its client is told beside the result."""

    frame: Frame
    config: AnyConfig
    up: str = ""
    warnings: list[str] = field(default_factory=list)

    def remarks(self) -> dict[str, str]:
        """Return the response's parameters."""
        remarks = {"up": self.up, "warning": " ".join(self.warnings)}
        return {key: text for key, text in remarks.items() if text}


class ServedModel:
    """A loaded model with its signature. `run` is for one thread at a time."""

    def __init__(self, name: str, found: Found, device: str, settings: Mapping[str, Any]) -> None:
        self.name, self.architecture = name, found.architecture
        config, section = _config_of(found), MODEL_SECTIONS[found.architecture.output]
        own, inner = split_section(settings, section)
        self._config = config.updated(own)
        with applying_section(section, type(config).model_fields):
            self.model = found.open(device, inner)
        self.inputs = input_specs(self.model)
        self.outputs = output_specs(self.model, self._config)

    def warm_up(self) -> None:
        """Compile or load every kernel, so that the first request is as fast as the rest."""
        Pipeline(self.model, self._config).warm_up()
        if "points" in self.model.inputs:
            Rig().warm_up()

    def prepare(self, frame: Frame, settings: RequestSettings, rig: Rig) -> Job:
        """Apply a request's settings, and find up. `rig` is the client's, as for a folder."""
        changes = settings.model_dump(exclude_none=True, exclude={"forward_yaw", "columns"})
        if unusable := changes.keys() - type(self._config).model_fields.keys():
            raise ConfigError(f"{self.name} does not take {min(unusable)}. Leave it out.")
        job = Job(frame, self._config.model_copy(update=changes))
        if settings.forward_yaw is not None:
            job.frame = replace(frame, forward_yaw=settings.forward_yaw)
        if "points" in self.model.inputs:
            rig.up_axis = dict(job.config)["up_axis"]
            with rig.report.holding():
                job.frame = rig.orient(job.frame)
            job.up, doubtful = rig.report.conclusions["up"]
            job.warnings += [f"Up: {job.up}"] * doubtful
        if self.model.sweeps > 1 and not frame.sweeps:
            job.warnings.append("The model was trained on several scans at once. Send sweeps.")
        return job

    def run(self, job: Job) -> Result:
        """Return the result, which owes nothing to the model's earlier frames."""
        return Pipeline(self.model, job.config).run(job.frame)


class _Choice(NamedTuple):
    found: Found
    keys: set[str]


def load_models(
    models: Sequence[str], device: str = "auto", settings: Mapping[str, Any] | None = None
) -> list[ServedModel]:
    """Load each `MODEL` or `NAME=MODEL`. Each of the dotted `settings` goes to all that have it."""
    chosen: dict[str, _Choice] = {}
    for name, model in map(_named, models):
        if name in chosen:
            raise ConfigError(f"Two models are called {name}. Name one: --model NAME={model}.")
        found = find_model(model)
        keys = type(_config_of(found)).model_fields.keys() - TrackingSettings.model_fields.keys()
        chosen[name] = _Choice(found, {*keys, MODEL_SECTIONS[found.architecture.output]})
    settings = settings or {}
    sections = {key: key.partition(".")[0] for key in settings}
    known = {key for choice in chosen.values() for key in choice.keys}
    if unknown := sorted({*sections.values()} - known):
        tracks = unknown[0] in TrackingSettings.model_fields
        remedy = _NO_STREAMS if tracks else suggest(unknown[0], known)
        raise ConfigError(f"No model here has the setting {unknown[0]!r}. {remedy}")
    return [
        ServedModel(name, found, device, {k: v for k, v in settings.items() if sections[k] in keys})
        for name, (found, keys) in chosen.items()
    ]


def _config_of(found: Found) -> AnyConfig:
    config = default_config(found.architecture.inputs, found.architecture.output)
    return config.updated({"track": False}) if isinstance(config, TrackingSettings) else config


def _named(text: str) -> tuple[str, str]:
    name, equals, model = text.partition("=")
    if equals and _NAME.fullmatch(name) and not Path(text).exists():
        return name, model
    if not _NAME.fullmatch(name := Path(text).absolute().name):
        raise ConfigError(f"{name!r} cannot stand in a URL. Name the model: --model NAME={text}.")
    return name, text
