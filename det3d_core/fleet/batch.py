"""Running a job over many parts: none twice, and none stopped by the failure of another."""

from __future__ import annotations

import logging
import pickle
import socket
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from det3d_core import __version__
from det3d_core.errors import ConfigError, OutputError
from det3d_core.fleet.inputs import fingerprint
from det3d_core.fleet.ledger import FOLDER, Done, Ledger, Part, batch_file, mark_done
from det3d_core.fleet.processes import run_locally
from det3d_core.fleet.worker import Outcome, Runner
from det3d_core.io.output import locked_folder, refuse_existing, writing_to
from det3d_core.io.remote import absolute, as_path
from det3d_core.io.remote.uploads import afresh, draft_of

logger = logging.getLogger(__name__)

Progress = Callable[[Iterable[tuple[int, Outcome]], int], Iterable[tuple[int, Outcome]]]
"""Wraps the outcomes, whose number it is given, for example in a progress bar."""


class Job(ABC):
    """What to do with each part. It is pickled, and `run` is called in a worker."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """Return whatever shapes the results, as JSON values."""

    @abstractmethod
    def run(self, part: Part, out: Path) -> tuple[int, Mapping[str, int]]:
        """Write a part's files over any earlier ones. Return its frames, and counts by class."""

    def parts(self, ledger: Ledger, inputs: Sequence[Path]) -> list[Part]:
        """Return what there is to do."""
        return ledger.parts_for(inputs)

    def check(self, out: Path) -> None:  # noqa: B027
        """Raise if `out` holds something that this job would spoil."""

    def rehearsal(self, out: Path) -> Callable[[str], None] | None:
        """If starting over removes results from `out`, return what tries an input elsewhere."""
        return None

    def prepare(self, ledger: Ledger) -> None:  # noqa: B027
        """Called before workers start, if any part is left to do."""

    def finish(self, ledger: Ledger) -> None:  # noqa: B027
        """Called when every part has ended, well or not."""


@dataclass
class Summary:
    """The parts of a batch by their fate. `frames` and `counts` are of all that are finished.

    Attributes:
        failed: The cause, by source.
    """

    new: int = 0
    earlier: int = 0
    failed: dict[str, str] = field(default_factory=dict)
    frames: int = 0
    counts: Counter[str] = field(default_factory=Counter)


def run_batch(
    job: Job,
    inputs: Sequence[Path],
    out: Path,
    *,
    runner: Runner = run_locally,
    overwrite: bool = False,
    progress: Progress = lambda outcomes, _: outcomes,
) -> Summary:
    """Do the parts that `out` lacks, or with `overwrite` all of them."""
    out = afresh(absolute(out))
    _check_output(job, inputs, out, overwrite)
    settings = job.settings()  # It may raise, and once `out` is claimed, it counts as a batch's.
    if overwrite and (rehearse := job.rehearsal(out)):
        attempt = partial(_rehearse, job, settings, out, __version__, rehearse)
        if causes := _unless_one_succeeds(attempt, sorted(set(map(str, inputs))), runner):
            logger.warning("No input has succeeded, so %s is left as it was.", out)
            return Summary(failed=causes)
    with _claimed(out):
        ledger = Ledger(out)
        if overwrite:
            ledger.start_over()
        ledger.check_settings(settings)
        parts = job.parts(ledger, inputs)
        left = [part for part in parts if not ledger.is_done(part)]
        ledger.withdraw([part.name for part in left])
        ledger.begin(settings, parts)
        failed = {}
        if left:
            job.prepare(ledger)
            do = partial(_do, job, settings, out, __version__)
            calls = [pickle.dumps(partial(do, part)) for part in left]
            with closing(runner(calls)) as outcomes:
                failed = _collect(progress(outcomes, len(left)), left, ledger)
        ledger.out = afresh(out)
        job.finish(ledger)
    summary = Summary(len(left) - len(failed), len(parts) - len(left), dict(sorted(failed.items())))
    for done in (ledger.done[part.name] for part in parts if part.name in ledger.done):
        summary.frames += done.frames
        summary.counts.update(done.counts)
    return summary


def _check_output(job: Job, inputs: Sequence[Path], out: Path, overwrite: bool) -> None:
    if out.is_file():
        raise OutputError(f"{out} is a file. Give --out a folder.")
    place = out.resolve()
    if inside := [path for path in inputs if path.resolve().is_relative_to(place)]:
        raise OutputError(f"{out} holds the input {inside[0]}. Choose another path.")
    if not (out / FOLDER).is_dir():
        job.check(out)
        refuse_existing(out, overwrite)


@contextmanager
def _claimed(out: Path) -> Iterator[None]:
    """Keep a second run out. A store has no locks, so there that holds for this machine only."""
    with ExitStack() as stack:
        with writing_to(out):
            stack.enter_context(locked_folder(draft_of(out / FOLDER), out))
        yield


def _unless_one_succeeds(
    attempt: Callable[[str], None], sources: Sequence[str], runner: Runner
) -> dict[str, str]:
    """Return each source's fault, or nothing once one has none. Each round tries more at once."""
    failed: dict[str, str] = {}
    while some := sources[len(failed) : 4 * len(failed) + 1]:
        with closing(runner([pickle.dumps(partial(attempt, each)) for each in some])) as running:
            outcomes = dict(running)
        if not all(outcome.error for outcome in outcomes.values()):
            return {}
        for index, outcome in outcomes.items():
            if outcome.general and outcome.error in failed.values():
                raise ConfigError(outcome.error)
            failed[some[index]] = outcome.error
    return dict(sorted(failed.items()))


def _collect(
    outcomes: Iterable[tuple[int, Outcome]], parts: Sequence[Part], ledger: Ledger
) -> dict[str, str]:
    failed: dict[str, str] = {}
    told = Counter[str]()
    for index, outcome in outcomes:
        part = parts[index]
        for level, text in outcome.log:
            # Bags of one vehicle lead to the same choices, which are told once.
            if level >= logging.WARNING or not told[text]:
                logger.log(level, "%s: %s", part.name, text)
            told[text] += level < logging.WARNING
        if not outcome.error:
            ledger.done[part.name] = outcome.value
            continue
        # A wrong setting need not be tried on ten thousand bags.
        if outcome.general and not ledger.done and outcome.error in failed.values():
            raise ConfigError(outcome.error)
        logger.warning("%s has failed. The others go on.", part.name)
        failed[part.source] = outcome.error
    for text in (text for text in told if told[text] > 1):
        logger.info("%d times in all: %s", told[text], text)
    return failed


def _rehearse(
    job: Job,
    settings: Mapping[str, Any],
    out: Path,
    version: str,
    rehearse: Callable[[str], None],
    source: str,
) -> None:
    _check_node(job, settings, out, version, sees_out=out.is_dir())
    rehearse(source)


def _do(job: Job, settings: Mapping[str, Any], out: Path, version: str, part: Part) -> Done:
    _check_node(job, settings, out, version, sees_out=batch_file(out).is_file())
    # The store may have failed when the batch began.
    mark = part.fingerprint or fingerprint(as_path(part.source))
    done = Done(mark, *job.run(part, out))
    mark_done(out, part.name, done)
    return done


def _check_node(
    job: Job, settings: Mapping[str, Any], out: Path, version: str, *, sees_out: bool
) -> None:
    host = socket.gethostname()
    if version != __version__:
        raise ConfigError(f"{host} has det3d {__version__}. Install {version} on every node.")
    if not sees_out:
        raise ConfigError(
            f"{host} does not see {out}. Use a URL, or a folder that all nodes share."
        )
    if job.settings() != settings:
        raise ConfigError(
            f"{host} finds another model than the batch began with. Use one that is no longer "
            "being trained, and the same on every node."
        )
