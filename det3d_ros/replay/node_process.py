"""A node in a process of its own."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from det3d_core.errors import Det3dError

_EXIT_SECONDS = 30


class NodeProcess:
    """Runs `det3d node NAME` for the length of a `with` block. Its log goes to our stderr."""

    def __init__(self, name: str, remaps: Mapping[str, str], parameters: Mapping[str, str]) -> None:
        self.name = name
        command = [sys.executable, "-m", "det3d_core", "node", name, "--ros-args"]
        for topic, target in remaps.items():
            command += ["-r", f"{topic}:={target}"]
        for parameter, text in parameters.items():
            # ROS reads the value as YAML, where quotes keep any path a string.
            quoted = text.replace("'", "''")
            command += ["-p", f"{parameter}:='{quoted}'"]
        self._process = subprocess.Popen(command, stdout=sys.stderr.fileno())

    def __enter__(self) -> NodeProcess:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        self._process.kill()
        self._process.wait()

    def check_running(self) -> None:
        """Raise if the node has ended."""
        if (status := self._process.poll()) is not None:
            raise Det3dError(f"{self.name} ended with status {status}. Its log above says why.")

    def memory_mb(self) -> tuple[float, float]:
        """Return the resident memory now and at its peak, shared-memory segments included."""
        self.check_running()
        status = Path(f"/proc/{self._process.pid}/status").read_text()
        kibibytes = dict(re.findall(r"(VmRSS|VmHWM):\s*(\d+)", status))
        return int(kibibytes["VmRSS"]) * 1024 / 1e6, int(kibibytes["VmHWM"]) * 1024 / 1e6

    def cpu_seconds(self) -> float:
        """Return the processor time that it has used so far, over all threads."""
        self.check_running()
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        user, system = map(int, fields[11:13])
        return (user + system) / os.sysconf("SC_CLK_TCK")
