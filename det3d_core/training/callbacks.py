"""A user's own code in the training loop."""

from __future__ import annotations

import pkgutil
import runpy
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from det3d_core.config import suggest
from det3d_core.errors import ConfigError

if TYPE_CHECKING:
    from torch import nn

    from det3d_core.tasks.base import Task


@dataclass
class Run:
    """What a callback sees. Changing a network here would change it in one process only.

    Attributes:
        task: With the `recipe`, the `classes` and the `network` that is being trained.
        average: The averaged network, which is validated and saved.
        step: How many steps are done.
        stopping: Whether `stop` has been called.
    """

    task: Task[Any, Any]
    average: nn.Module
    folder: Path
    step: int
    total_steps: int
    stopping: bool = field(default=False, init=False)

    def stop(self) -> None:
        """End the run after this step, with a checkpoint and a validation."""
        self.stopping = True


class Callback:
    """Override any of these. Only the leading process calls them."""

    def on_start(self, run: Run) -> None:
        """Before the first step, also of a resumed run."""

    def on_step(self, run: Run, figures: dict[str, float]) -> None:
        """After each step. What is added to `figures` is logged with them."""

    def on_checkpoint(self, run: Run) -> None:
        """After the checkpoint and the model have been written."""

    def on_validation(self, run: Run, scores: dict[str, float]) -> None:
        """After each validation. The model in the folder is the one that was scored."""

    def on_end(self, run: Run) -> None:
        """After the last step, unless the run has failed."""


def load_callback(name: str) -> Callback:
    """Make the callback `FILE.py:CLASS` or `MODULE:CLASS`. This runs that file."""
    source, _, attribute = name.rpartition(":")
    usage = "Write --callback FILE.py:CLASS or MODULE:CLASS."
    if not source or (source.endswith(".py") and not Path(source).is_file()):
        raise ConfigError(f"{name} names no class in a file that exists. {usage}")
    try:
        is_file = source.endswith(".py")
        names = runpy.run_path(source) if is_file else vars(pkgutil.resolve_name(source))
    except (ImportError, SyntaxError, ValueError, AttributeError) as error:
        raise ConfigError(f"Cannot load {source}: {error}. {usage}") from error
    classes = {
        key: value
        for key, value in names.items()
        if isinstance(value, type) and issubclass(value, Callback) and value is not Callback
    }
    if attribute not in classes:
        remedy = suggest(attribute, classes) if classes else f"Subclass {__name__}.Callback."
        raise ConfigError(f"{source} has no callback {attribute!r}. {remedy}")
    try:
        return classes[attribute]()
    except TypeError as error:
        raise ConfigError(f"Cannot make {name}: {error}. Give its arguments defaults.") from error
