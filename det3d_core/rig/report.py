"""What has been concluded about a rig, for the log, /diagnostics and `det3d info`."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, get_args

logger = logging.getLogger(__name__)

Subject = Literal[
    "up", "heading", "motion", "origin", "clock", "scans", "alignment", "deskew", "accumulation"
]


class Conclusion(NamedTuple):
    """One sentence or two. A doubtful conclusion names the setting that settles it."""

    text: str
    doubtful: bool = False

    def sentence(self, subject: Subject) -> str:
        """Return it under its subject, for people."""
        return f"{subject.capitalize()}: {self.text}"


class RigReport:
    """The newest conclusion on each subject. Each is logged once, a doubtful one as a warning."""

    def __init__(self) -> None:
        self._conclusions: dict[Subject, Conclusion] = {}
        self._logged: set[tuple[Subject, Conclusion]] = set()
        self._holding = False

    @property
    def conclusions(self) -> dict[Subject, Conclusion]:
        """A copy, in the order of the subjects. Any thread may ask."""
        known = self._conclusions
        return {subject: known[subject] for subject in get_args(Subject) if subject in known}

    def conclude(self, subject: Subject, text: str, *, doubtful: bool = False) -> None:
        """Record a conclusion. Its text must not vary from scan to scan."""
        self._conclusions[subject] = Conclusion(text, doubtful)
        if not self._holding:
            self._log(subject, self._conclusions[subject])

    def note(self, subject: Subject, text: str) -> None:
        """Record what is too usual to be logged."""
        self._conclusions[subject] = Conclusion(text)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Log nothing that is concluded in the block, until it is concluded again."""
        self._holding = True
        try:
            yield
        finally:
            self._holding = False

    def _log(self, subject: Subject, conclusion: Conclusion) -> None:
        if (subject, conclusion) not in self._logged:
            self._logged.add((subject, conclusion))
            level = logging.WARNING if conclusion.doubtful else logging.INFO
            logger.log(level, "%s", conclusion.sentence(subject))
