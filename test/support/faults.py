"""Kills and full disks, at moments that a test can repeat."""

import itertools
import multiprocessing
import os
import resource
import signal
import sys
from contextlib import contextmanager

import torch

_CHANGES = ("os.mkdir", "os.remove", "os.rename", "os.rmdir")
_PATIENCE_SECONDS = 300


def kills(action, root, every=1, prepare=lambda out: None):
    """Yield a new path for each `action(path)` that SIGKILL ends, before ever later file changes.

    Args:
        every: The number of changes from one kill to the next.
        prepare: Fills the path before the action starts.
    """
    for changes in itertools.count(0, every):
        out = root / f"killed{changes}"
        prepare(out)
        child = multiprocessing.get_context("fork").Process(
            target=_die_after, args=(changes, action, out), daemon=True
        )
        child.start()
        child.join(_PATIENCE_SECONDS)
        assert child.exitcode in (0, -signal.SIGKILL)
        if child.exitcode == 0:
            return
        yield out


@contextmanager
def file_size_limit(size):
    """Make writes past `size` bytes fail midway, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def _die_after(changes, action, out):
    seen = itertools.count()

    def watch(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in _CHANGES) and next(seen) == changes:
            os.kill(os.getpid(), signal.SIGKILL)

    torch.set_num_threads(1)  # OpenMP's threads do not survive a fork.
    sys.addaudithook(watch)
    action(out)
