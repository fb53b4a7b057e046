"""Threads for the images, which the clouds never wait for."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

import numba

Result = TypeVar("Result")

_NICENESS = 5
_REST_PER_WORK = 2.0


class Background:
    """Keeps the newest job of each camera, and lets the cameras take turns.

    A job shares Python's interpreter lock with the clouds. So it keeps its priority, or it would
    hold the lock while it waits for a core, and its thread rests after it.
    """

    def __init__(self) -> None:
        self._jobs = ThreadPoolExecutor(1, "images")
        self._network = ThreadPoolExecutor(1, "2d-detector", _yield_to_others)
        self._waiting: dict[str, Callable[[], None]] = {}
        self._lock, self._closed = threading.Lock(), threading.Event()

    def __enter__(self) -> Background:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._jobs.shutdown(cancel_futures=True)
        self._network.shutdown()

    def at_low_priority(self, work: Callable[[], Result]) -> Result:
        """Wait for work that releases the lock. Threads that it starts inherit the priority."""
        return self._network.submit(work).result()

    def submit(self, camera: str, job: Callable[[], None]) -> None:
        """Replace the camera's waiting job, which keeps its turn. It must not raise."""
        with self._lock:
            if camera not in self._waiting:
                self._jobs.submit(self._run, camera)
            self._waiting[camera] = job

    def _run(self, camera: str) -> None:
        with self._lock:
            job = self._waiting.pop(camera)
        start = time.thread_time()
        job()
        self._closed.wait(_REST_PER_WORK * (time.thread_time() - start))


def spare_threads() -> int:
    """Return half of the usable cores. Under a container's CPU quota, priorities do not help."""
    return max(int(numba.config.NUMBA_NUM_THREADS) // 2, 1)  # type: ignore[attr-defined]


def _yield_to_others() -> None:
    # Only on Linux has each thread a niceness of its own.
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)
