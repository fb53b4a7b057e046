"""A run whose folder is a URL. It is written locally, and uploaded with each checkpoint."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from det3d_core.errors import OutputError, StorageError
from det3d_core.io.output import writing_to
from det3d_core.io.remote import as_path, is_remote, uploads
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
        yield RunFolder(Path(name)), [_Uploader(out, resumes)]


class _Uploader(Callback):
    def __init__(self, out: Path, resumes: bool) -> None:
        self._out, self._resumes = out, resumes
        self._uploaded: dict[Path, tuple[int, int]] = {}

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


def _state(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size
