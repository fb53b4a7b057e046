"""Workers on this machine.

The standard pools hang or break as a whole when one worker dies. Their `fork` inherits thread pools
and cannot use CUDA, and their `spawn` runs the caller's script again.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait

from det3d_core.fleet.worker import ATTEMPTS, Outcome, died, perform

_PROGRAM = (
    f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"
)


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
        self.pipe, theirs = Pipe()
        with theirs:
            command = [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), *sys.path]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()]
            )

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
        self._process.wait()
        if self._process.stdin:
            self._process.stdin.close()
        self.pipe.close()


def serve(descriptor: int) -> None:
    """Be a worker: perform the calls that come through a pipe."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError), Connection(descriptor) as pipe:
        while True:
            pipe.send(perform(pipe.recv_bytes()))


def _end_with_parent() -> None:
    """An orphan would go on writing beside the workers of the next run."""
    os.read(0, 1)
    os._exit(1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
