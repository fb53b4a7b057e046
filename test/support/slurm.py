"""A real Slurm cluster of one node, with its own key, configuration and state in a folder."""

import fcntl
import os
import socket
import struct
import subprocess
import time
from contextlib import ExitStack, contextmanager

DAEMONS = ("munged", "slurmctld", "slurmd")
_SET_FLAGS, _SET_ADDRESS = 0x8914, 0x8916


@contextmanager
def cluster(folder):
    """Yield the environment in which `srun` reaches it. It needs root, and a network of its own."""
    (key := folder / "munge.key").write_bytes(os.urandom(128))
    key.chmod(0o600)
    settings = f"""
        ClusterName=test
        SlurmctldHost={socket.gethostname().partition(".")[0]}(127.0.0.1)
        SlurmUser=root
        AuthInfo=socket={folder}/munge.socket
        StateSaveLocation={folder}/state
        SlurmdSpoolDir={folder}/spool
        SlurmctldPidFile={folder}/slurmctld.pid
        SlurmdPidFile={folder}/slurmd.pid
        ProctrackType=proctrack/pgid
        MailProg=/bin/true
        SelectType=select/cons_tres
        SlurmdParameters=config_overrides
        NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2
        PartitionName=all Nodes=node Default=YES
    """
    (folder / "slurm.conf").write_text("\n".join(map(str.strip, settings.splitlines())))
    environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
    files = [f"--{name}={folder}/munge.{name}" for name in ("pid-file", "seed-file", "socket")]
    flags = (["-F", "-f", f"--key-file={key}", *files], ["-D"], ["-D", "-N", "node"])

    def is_idle():
        state = subprocess.run(["sinfo", "-ho", "%t"], env=environment, capture_output=True)
        return state.stdout.strip() == b"idle"

    with ExitStack() as stack:
        stack.enter_context(_second_loopback_address())
        for daemon, own in zip(DAEMONS, flags, strict=True):
            process = stack.enter_context(subprocess.Popen([daemon, *own], env=environment))
            stack.callback(process.terminate)
            _wait_for((folder / "munge.socket").exists)
        _wait_for(is_idle)
        yield environment


@contextmanager
def _second_loopback_address():
    """Slurm resolves with AI_ADDRCONFIG, for which 127.0.0.1 alone does not count as IPv4."""
    with socket.socket() as handle:
        address = struct.pack("16sHH4s16x", b"lo:1", socket.AF_INET, 0, bytes([127, 0, 0, 2]))
        fcntl.ioctl(handle, _SET_ADDRESS, address)
        try:
            yield
        finally:
            fcntl.ioctl(handle, _SET_FLAGS, struct.pack("16s24x", b"lo:1"))


def _wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "Slurm did not start. Its log says why."
        time.sleep(0.2)
