"""Running one Numba kernel on several threads.

Numba's own `parallel=True` is avoided: depending on what is installed, it aborts the process when
two threads call it or after a fork.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba import extending

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic
"""Numba's decorator. Its own annotation wrongly asks callers for the typing context."""


@intrinsic
def next_task(typing_context: Any, counter: Any) -> Any:
    """In a kernel, `next_task(counter)` gives 0, 1, 2 and so on, each to one thread only."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(numba.int64, 1), "monotonic")

    return numba.int64(counter), generate


def run_tasks(
    worker: Callable[..., object], arguments: tuple[Any, ...], tasks: int, threads: int | None
) -> None:
    """Call `worker(counter, tasks, *arguments)` on this thread and on helpers, and wait for all.

    The worker draws numbers with `next_task(counter)` until one reaches `tasks`, so a slow or late
    thread only does less. `threads` of None means every usable core, or `NUMBA_NUM_THREADS`.
    """
    threads = threads or numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    counter = np.zeros(1, np.int64)
    helpers: list[Future[object]] = []
    # Once the interpreter is exiting the pool takes no work, and this thread does it all.
    with suppress(RuntimeError):
        for _ in range(min(threads, tasks) - 1):
            helpers.append(_pool().submit(worker, counter, tasks, *arguments))
    worker(counter, tasks, *arguments)
    for helper in helpers:
        if not helper.cancel():
            helper.result()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "det3d-sparse")


if hasattr(os, "register_at_fork"):
    # A child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
