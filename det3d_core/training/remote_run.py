"""A run whose folder is a URL. It is written locally, and uploaded with each checkpoint."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from det3d_core.errors import OutputError, StorageError
from det3d_core.io.output import writing_to
from det3d_core.io.remote import as_path, is_remote, uploads
from det3d_core.io.remote.cache import cache_folder
from det3d_core.runtime.saved_model import RUN_MODEL
from det3d_core.training import checkpoint, history
from det3d_core.training.callbacks import Callback, Run
from det3d_core.training.run_folder import RECIPE, RunFolder

logger = logging.getLogger(__name__)

_STATE = (checkpoint.FILE_NAME, RECIPE, *history.FILES)


@contextmanager
def local_run(
    out: Path, resume: bool, overwrite: bool
) -> Iterator[tuple[RunFolder, list[Callback]]]:
    """Check `out`, and yield the folder to train into, with any callback that uploads it."""
    RunFolder(out).check(resume, overwrite)
    if not is_remote(out):
        yield RunFolder(out), []
        return
    resumes = resume and (out / checkpoint.FILE_NAME).is_file()
    with TemporaryDirectory(prefix="det3d-") as name:
        for path in (out / part for part in _STATE if resumes and (out / part).is_file()):
            with (
                writing_to(copy := Path(name, path.name)),
                copy.open("wb") as file,
                path.open("rb") as stored,
            ):
                shutil.copyfileobj(stored, file)
        uploader = _Uploader(out, resumes)
        try:
            yield RunFolder(Path(name)), [uploader]
        finally:
            if uploader.is_behind:
                _keep(Path(name), out)


def _keep(folder: Path, out: Path) -> None:
    """Keys that expire during a long run must not cost all of its steps since."""
    with writing_to(unsent := cache_folder() / "unsent"):
        unsent.mkdir(parents=True, exist_ok=True)
        kept = mkdtemp(prefix=f"{out.name}-", dir=unsent)
        shutil.copytree(folder, kept, dirs_exist_ok=True)
    logger.warning(
        "%s lacks the last checkpoint or its model. The run is kept in %s: copy it there, or use "
        "it as --model or with --resume.",
        *(out, kept),
    )


class _Uploader(Callback):
    def __init__(self, out: Path, resumes: bool) -> None:
        self._out, self._resumes = out, resumes
        self._uploaded: dict[Path, tuple[int, int]] = {}
        self.is_behind = False

    def on_start(self, run: Run) -> None:
        if self._resumes:
            return
        base = run.task.recipe.init
        if base and as_path(base).resolve().is_relative_to(self._out.resolve()):
            raise OutputError(
                f"{self._out} holds the model that is being fine-tuned, which would be lost. "
                "Give --out another folder."
            )
        for name in (RUN_MODEL, *history.FILES, checkpoint.FILE_NAME):
            uploads.remove(self._out / name)
        # A store that refuses should do so now, and not at the first checkpoint.
        self._upload(run.folder)

    def on_checkpoint(self, run: Run) -> None:
        self.is_behind = True
        try:
            self._upload(run.folder)
        except StorageError as error:
            logger.warning("%s Training goes on, and the next checkpoint is tried again.", error)

    def on_validation(self, run: Run, scores: dict[str, float]) -> None:
        self.on_checkpoint(run)

    def on_end(self, run: Run) -> None:
        self._upload(run.folder)

    def _upload(self, folder: Path) -> None:
        """The model goes after the checkpoint, from which a resumed run can restore it."""
        last, model = folder / checkpoint.FILE_NAME, folder / RUN_MODEL
        files = [file for file in uploads.files_under(folder) if model not in file.parents]
        for path in (*(file for file in files if file != last), last, model):
            if path.exists() and (state := _state(path)) != self._uploaded.get(path):
                uploads.upload(path, self._out / path.relative_to(folder))
                self._uploaded[path] = state
        self.is_behind = False


def _state(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size
