"""Time `det3d serve` against the model alone, and follow its memory under load.

The server is a process of its own on 127.0.0.1, and Triton's client sends it binary tensors. The
timed calls take turns. Then several clients call without a pause, against a queue that is too short
for all of them, until the time or the number of requests is up.
"""

import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import tritonclient.http as triton
import typer
from prometheus_client.parser import text_string_to_metric_families
from tritonclient.utils import InferenceServerException

from det3d_core import load_detector
from det3d_core.arrays import Array
from det3d_core.bench.scans import benchmark_scan
from det3d_core.cli.options import Model
from det3d_core.console import print_json, reporting
from det3d_core.errors import Det3dError
from det3d_core.runtime.timing import interleaved_medians

SAMPLES = 10
PAUSE_AFTER_503 = 0.05


@contextmanager
def server(model: str, queue: int) -> Iterator[str]:
    """Yield the `host:port` of a server, and end it afterwards."""
    command = [sys.executable, "-m", "det3d_core", "serve", "--model", f"default={model}"]
    command += ["--host", "127.0.0.1", "--port", "0", "--queue", str(queue)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            if not (process.stdout and (line := process.stdout.readline())):
                raise Det3dError("The server did not start. Its log above says why.")
            yield line.strip().rpartition("http://")[2]
        finally:
            process.terminate()


def boxes_from(client: Any, points: Array) -> Array:
    """Do all that a client does for a scan."""
    tensor = triton.InferInput("points", list(points.shape), "FP32").set_data_from_numpy(points)
    return np.asarray(client.infer("default", [tensor]).as_numpy("boxes"))


def memory_mb(address: str) -> float:
    """Return the server's resident memory, from its own metrics."""
    with closing(HTTPConnection(address, timeout=60)) as connection:
        connection.request("GET", "/metrics")
        families = text_string_to_metric_families(connection.getresponse().read().decode())
    memory = next(each for each in families if each.name == "process_resident_memory_bytes")
    return round(memory.samples[0].value / 1e6, 1)


def overhead(address: str, model: str, points: Array, runs: int) -> dict[str, float]:
    """Return the median milliseconds a scan, with and without the server."""
    detector = load_detector(model)

    def reconnecting() -> None:
        with triton.InferenceServerClient(address) as fresh:
            boxes_from(fresh, points)

    with triton.InferenceServerClient(address) as client:
        work = {
            "alone_ms": lambda: detector(points),
            "served_ms": lambda: boxes_from(client, points),
        }
        times = interleaved_medians({**work, "new_connection_ms": reconnecting}, runs)
    times["added_percent"] = 100 * (times["served_ms"] / times["alone_ms"] - 1)
    return {name: round(value, 1) for name, value in times.items()}


def keep_calling(
    address: str, points: Array, right: Array, until: float, most: int
) -> Counter[str]:
    """Count one client's outcomes: HTTP statuses, or what else went wrong."""
    outcomes: Counter[str] = Counter()
    with triton.InferenceServerClient(address) as client:
        while time.monotonic() < until and outcomes.total() < most:
            try:
                is_right = np.array_equal(boxes_from(client, points), right)
                outcomes["200" if is_right else "other boxes"] += 1
            except (InferenceServerException, OSError) as error:
                refused = isinstance(error, InferenceServerException)
                outcomes[error.status() if refused else type(error).__name__] += 1
                time.sleep(PAUSE_AFTER_503)
    return outcomes


def main(
    model: Model = "default",
    scan: Annotated[Path | None, typer.Option(help="Default: that of det3d bench.")] = None,
    runs: Annotated[int, typer.Option(min=1, max=1000, help="Timed calls of each kind.")] = 100,
    clients: Annotated[int, typer.Option(min=2, max=16, help="Under load.")] = 8,
    seconds: Annotated[float, typer.Option(min=1, max=600, help="Of load.")] = 300,
    requests: Annotated[int, typer.Option(min=16, max=100_000, help="At most.")] = 60_000,
) -> None:
    """Print the figures as JSON. Fail if a request got neither the right boxes nor a 503."""
    cloud, name = benchmark_scan(scan)
    intensity = [] if cloud.intensity is None else [cloud.intensity]
    points = np.column_stack([cloud.xyz, *intensity]).astype(np.float32)
    with server(model, queue=clients * 3 // 4) as address, ThreadPoolExecutor(clients) as pool:
        times = overhead(address, model, points, runs)
        with triton.InferenceServerClient(address) as client:
            right = boxes_from(client, points)
        limits = time.monotonic() + seconds, requests // clients
        callers = [
            pool.submit(keep_calling, address, points, right, *limits) for _ in range(clients)
        ]
        memory = []
        while len(memory) < SAMPLES and not all(caller.done() for caller in callers):
            time.sleep(seconds / SAMPLES)
            memory.append(memory_mb(address))
        outcomes = sum((caller.result() for caller in callers), Counter[str]())
    print_json({"scan": name, **times, "outcomes": outcomes, "memory_mb": memory})
    if outcomes.keys() - {"200", "503"}:
        raise Det3dError("Some requests got neither the right boxes nor a 503.")


if __name__ == "__main__":
    with reporting():
        typer.run(main)
