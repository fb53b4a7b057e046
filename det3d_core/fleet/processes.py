"""Workers on this machine. The standard pools hang or break as a whole when one worker dies."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from det3d_core.fleet.worker import ATTEMPTS, Outcome, died, perform


def run_locally(
    calls: Sequence[bytes], workers: int | None = None
) -> Generator[tuple[int, Outcome], None, None]:
    """A `Runner` with so many processes: by default, one for each usable core."""
    workers = workers or _cores()
    waiting, attempts = deque(range(len(calls))), Counter[int]()
    idle: list[_Worker] = []
    busy: dict[_Worker, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker, index = idle.pop() if idle else _Worker(), waiting.popleft()
                busy[worker] = index
                attempts[index] += 1
                worker.give(calls[index])
            ready = wait([worker.pipe for worker in busy])
            for worker in [worker for worker in busy if worker.pipe in ready]:
                index = busy.pop(worker)
                if outcome := worker.take():
                    idle.append(worker)
                    yield index, outcome
                elif attempts[index] < ATTEMPTS:
                    waiting.appendleft(index)
                else:
                    yield index, died()
    finally:
        for worker in (*idle, *busy):
            worker.end()


class _Worker:
    def __init__(self) -> None:
        # A fork would inherit thread pools of the wrong size, and could not use CUDA.
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()

    def give(self, call: bytes) -> None:
        with suppress(OSError):  # It has died, as `take` will find.
            self.pipe.send_bytes(call)

    def take(self) -> Outcome | None:
        try:
            outcome: Outcome = self.pipe.recv()
        except (EOFError, OSError):
            self.end()
            return None
        return outcome

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(perform(pipe.recv_bytes()))


def _end_with_parent() -> None:
    """An orphan would go on writing beside the workers of the next run."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
