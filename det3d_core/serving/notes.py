"""What the library logs while it works on a request belongs to that request's client."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noting(warnings: list[str]) -> Iterator[None]:
    """Add this thread's warnings to the list, for as long as the log is `diverted`."""
    token = _notes.set(warnings)
    try:
        yield
    finally:
        _notes.reset(token)


@contextmanager
def diverted() -> Iterator[None]:
    """Keep what is logged inside `noting` from the library's handlers, and collect it."""
    logger, collector = logging.getLogger("det3d_core"), _Collector(logging.WARNING)
    handlers = list(logger.handlers)
    for handler in handlers:
        handler.addFilter(_is_the_servers)
    logger.addHandler(collector)
    try:
        yield
    finally:
        logger.removeHandler(collector)
        for handler in handlers:
            handler.removeFilter(_is_the_servers)


def _is_the_servers(record: logging.LogRecord) -> bool:
    return _notes.get() is None


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (notes := _notes.get()) is not None:
            notes.append(record.getMessage())
