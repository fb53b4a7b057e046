"""A time limit on validation, which reaches a task's loop over frames through `paced`."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

_limit = ContextVar("limit", default=math.inf)


class TooSlowError(Exception):
    """The frames would take `seconds`, which is over the limit."""

    def __init__(self, seconds: float) -> None:
        super().__init__(seconds)
        self.seconds = seconds


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Make `paced` raise within the block, as soon as its loop is bound to take longer."""
    token = _limit.set(seconds)
    try:
        yield
    finally:
        _limit.reset(token)


def paced(frames: Iterable[Item], count: int) -> Iterator[Item]:
    """Yield up to `count` frames. The first is not timed, as it may compile kernels."""
    start = 0.0
    for timed, frame in enumerate(frames, -1):
        if timed == 0:
            start = time.monotonic()
        elif timed > 0 and (whole := (time.monotonic() - start) * count / timed) > _limit.get():
            raise TooSlowError(whole)
        yield frame
