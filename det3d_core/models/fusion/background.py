"""A thread for the images, which the clouds never wait for."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

import numba

_NICENESS = 10


class Background:
    """Keeps the newest job of each camera, and lets the cameras take turns.

    Its thread has a low priority, as have the threads that ONNX Runtime starts from it.
    """

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "images", _yield_to_others)
        self._waiting: dict[str, Callable[[], None]] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> Background:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def call(self, job: Callable[[], object]) -> Future[object]:
        """Run a job that nothing replaces."""
        return self._pool.submit(job)

    def submit(self, camera: str, job: Callable[[], None]) -> None:
        """Replace the camera's waiting job, which keeps its turn. It must not raise."""
        with self._lock:
            if camera not in self._waiting:
                self._pool.submit(self._run, camera)
            self._waiting[camera] = job

    def _run(self, camera: str) -> None:
        with self._lock:
            job = self._waiting.pop(camera)
        job()


def spare_threads() -> int:
    """Return half of the usable cores. Under a container's CPU quota, priorities do not help."""
    return max(int(numba.config.NUMBA_NUM_THREADS) // 2, 1)  # type: ignore[attr-defined]


def _yield_to_others() -> None:
    # Only on Linux has each thread a niceness of its own.
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)
