"""Folders that a command cannot write to, even when the tests run as root."""

import os
import subprocess
from contextlib import contextmanager

# Root ignores permission bits only through this capability.
_DROP = ("setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override")


@contextmanager
def read_only(*folders):
    """Protect `folders`, and yield the start of a command line that is held to that."""
    prefix = _DROP if os.geteuid() == 0 else ()
    subprocess.run(["chmod", "-R", "a-w", *folders], check=True)
    try:
        for folder in folders:
            attempt = subprocess.run([*prefix, "touch", folder / "probe"], capture_output=True)
            assert attempt.stderr.startswith(b"touch:"), attempt
        yield prefix
    finally:
        subprocess.run(["chmod", "-R", "u+w", *folders], check=True)
