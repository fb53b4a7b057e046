"""The folder that a training run writes."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import yaml

from det3d_core.errors import OutputError
from det3d_core.io.output import check_folder, locked_folder, write_file
from det3d_core.io.remote.uploads import draft_of
from det3d_core.runtime.saved_model import MANIFEST, PARTS, RUN_MODEL, SavedModel
from det3d_core.tasks.base import Recipe
from det3d_core.training import checkpoint, history

RECIPE = "recipe.yaml"
_RESULTS = (checkpoint.FILE_NAME, RUN_MODEL, *history.FILES)


@dataclass(frozen=True)
class RunFolder:
    """Where a run's files go. Other files in it are never touched."""

    path: Path

    @property
    def checkpoint(self) -> Path:
        """The state that `--resume` goes on from."""
        return self.path / checkpoint.FILE_NAME

    @property
    def model(self) -> Path:
        """The saved model."""
        return self.path / RUN_MODEL

    def check(self, resume: bool, overwrite: bool) -> None:
        """Raise if training here would replace something that was not asked to go."""
        if self.path.exists() and not self.path.is_dir():
            raise OutputError(f"{self.path} is a file. Give --out a folder.")
        if (self.path / MANIFEST).exists():
            raise OutputError(
                f"{self.path} is a saved model, which --model would open in place of the new one. "
                "Give --out another folder."
            )
        if resume and overwrite:
            raise OutputError("--resume keeps a run and --overwrite discards it. Pass one of them.")
        self._spare_other_files()
        if overwrite or not any((self.path / name).exists() for name in (RECIPE, *_RESULTS)):
            return
        if not resume:
            raise OutputError(
                f"{self.path} already holds a run. Pass --resume to go on with it, "
                "--overwrite to start again, or choose another path."
            )
        if self.model.exists() and not self.checkpoint.exists():
            raise OutputError(
                f"{self.path} holds a model and no checkpoint to resume from. "
                f"Fine-tune it into another folder with --set init={self.path}."
            )

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep a second run out, such as one that a scheduler restarts too early.

        A store has no locks, so for a URL that holds on this machine only.
        """
        with locked_folder(draft_of(self.path), self.path):
            yield

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn a write that fails into an error that says how to go on."""
        try:
            yield
        except (OSError, OutputError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            if not isinstance(cause, OSError):
                raise
            raise OutputError(
                f"Cannot write to {self.path}: {cause.strerror or cause}. Check free space and "
                "permissions, then repeat the command with --resume."
            ) from error

    def spare(self, base: SavedModel) -> None:
        """Raise if starting here would remove the model that is being fine-tuned."""
        if base.folder.resolve() == self.model.resolve():
            raise OutputError(
                f"{self.path} holds the model that is being fine-tuned, which would be lost. "
                "Give --out another folder."
            )

    def start(self, recipe: Recipe) -> None:
        """Remove an earlier run's results, and write the recipe."""
        for path in (self.path / name for name in _RESULTS):
            try:
                if path.is_dir():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)
            except OSError as error:
                raise OutputError(f"Cannot remove {path}: {error}. Check permissions.") from error
        values = recipe.model_dump(mode="json")
        text = yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)
        write_file(self.path / RECIPE, text, overwrite=True)

    def _spare_other_files(self) -> None:
        try:
            check_folder(self.model, PARTS, overwrite=True)
        except OutputError as error:
            raise OutputError(
                f"{self.model} holds more than a model, and training replaces it whole. "
                "Move the other files away, or give --out another folder."
            ) from error
