"""A Ray cluster of two nodes with one core each, on loopback, that tells and asks nobody anything.

Run as a program, it prints its address and lasts until its input is closed.
"""

import os
import secrets
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    # Despite its name: use 127.0.0.1, and do not find the own address by a route to the internet.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
}
"""For the cluster, and for whatever joins it."""


@contextmanager
def two_nodes():
    """Yield the cluster's address, and the id of the process from which all of it descends."""
    with TemporaryDirectory() as home:
        environment = os.environ | SETTINGS | {"HOME": home, "RAY_TMPDIR": home}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        command, folder = [sys.executable, "-m", __name__], Path(__file__).parents[1]
        with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:
            address = next((line for line in process.stdout if line.startswith("127.0.0.1:")), "")
            assert address, "The cluster did not start"
            yield address.strip(), process.pid


if __name__ == "__main__":
    from ray._private.node import Node
    from ray.cluster_utils import Cluster

    # Even with statistics off, this server asks the clouds' metadata services and reports home.
    assert Node.start_api_server
    Node.start_api_server = lambda self, **_: setattr(self, "_webui_url", None)

    # A TPU that is found would also be looked up in a metadata service.
    node = {
        "num_cpus": 1,
        "num_gpus": 0,
        "include_log_monitor": False,
        "resources": {"TPU": 0},
        "object_store_memory": 80 << 20,
    }
    nodes = Cluster(initialize_head=True, head_node_args=node | {"no_monitor": True})
    try:
        nodes.add_node(**node)
        print(nodes.address, flush=True)
        sys.stdin.read()
    finally:
        nodes.shutdown()
