"""Loading a node's model and its settings from the node's parameters."""

from __future__ import annotations

import logging
from typing import Protocol

from pydantic import Field

from det3d_core.config import Config
from det3d_core.models.architecture import Output
from det3d_core.models.loading import find_model
from det3d_core.pipeline.config import MODEL_SECTIONS, AnyConfig, default_config
from det3d_core.pipeline.pipeline import Pipeline
from det3d_core.rig.rig import Rig
from det3d_core.runtime.model import Input
from det3d_ros.common.parameters import Parameters
from det3d_ros.common.running import settle_memory

logger = logging.getLogger(__name__)


class ModelConfig(Config):
    """Which model runs, and where."""

    model: str | None = Field(
        default=None, description="A name that det3d models lists as ready, or a model's path."
    )
    device: str = Field(default="auto", description="auto, cpu, cuda, cuda:N or tensorrt.")


class _Part(Protocol):
    def warm_up(self) -> None: ...


def open_pipeline(
    parameters: Parameters,
    choice: ModelConfig,
    reads: Input | tuple[Input, ...],
    output: Output,
    rig: Rig | None = None,
) -> Pipeline:
    """Declare the model's and the pipeline's parameters. The pipeline and `rig` follow changes."""
    found = find_model(choice.model or "default", output, reads)
    settings = parameters.fixed(found.architecture.settings.parse({}), MODEL_SECTIONS[output])
    model, defaults = (
        found.open(choice.device, settings.model_dump()),
        default_config(found.architecture.inputs, output),
    )
    pipeline = Pipeline(model, defaults)

    def configure(config: AnyConfig) -> None:
        # The parameter shows the model's lowest threshold, which stands for all of its own.
        is_own = model.thresholds and getattr(config, "min_score", None) == model.min_score
        pipeline.configure(config.updated({"min_score": None}) if is_own else config)
        if rig:
            rig.up_axis = pipeline.settings.up_axis

    threshold = {"min_score": model.min_score} if output == "boxes" else {}
    parameters.live(defaults.updated(threshold), configure)
    return pipeline


def warm_up(choice: ModelConfig, pipeline: Pipeline, *parts: _Part) -> None:
    """Do all that would make the first input slow."""
    logger.info("Warming up %s on %s.", choice.model, pipeline.model.device)
    for part in (*parts, pipeline):
        part.warm_up()
    settle_memory()
