"""Workers on a Ray cluster that is already running."""

from __future__ import annotations

import logging
import os
import socket
from collections.abc import Generator, Sequence
from typing import Any

from det3d_core.errors import ConfigError, require_extra
from det3d_core.fleet.worker import ATTEMPTS, Outcome, died, perform

_MOST_SUBMITTED = 10_000
_CONNECT_SECONDS = 10
_REMEDY = "Give the head's HOST:PORT, or auto on a machine of the cluster."


def run_on_ray(
    calls: Sequence[bytes], address: str, workers: int | None = None, gpu: bool = False
) -> Generator[tuple[int, Outcome], None, None]:
    """A `Runner` whose calls take a core each, and with `gpu` a GPU. `workers` limits them."""
    ray = _connect(address)
    try:
        task = ray.remote(num_cpus=1, num_gpus=int(gpu), max_retries=ATTEMPTS - 1)(perform)
        waiting = list(enumerate(calls))[::-1]
        running: dict[Any, int] = {}
        while waiting or running:
            while waiting and len(running) < (workers or _MOST_SUBMITTED):
                index, call = waiting.pop()
                running[task.remote(call)] = index
            [ended], _ = ray.wait(list(running))
            yield running.pop(ended), _outcome(ray, ended)
    finally:
        ray.shutdown()


def _connect(address: str) -> Any:
    require_extra("ray", "ray", "--ray")
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if address != "auto":
        _refuse_absent(address)
    import ray

    try:
        ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
    except (ConnectionError, RuntimeError, ValueError, ImportError) as error:
        raise ConfigError(f"Cannot join Ray at {address}: {error} {_REMEDY}") from error
    return ray


def _refuse_absent(address: str) -> None:
    """Ray would try for minutes, and for `local` start a cluster that is open to the network."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if not (host and port.isdecimal() and int(port) < 1 << 16):
        raise ConfigError(f"--ray {address} is no address. {_REMEDY}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except OSError as error:
        raise ConfigError(f"No Ray cluster answers at {address}: {error}. {_REMEDY}") from error


def _outcome(ray: Any, reference: Any) -> Outcome:
    errors = ray.exceptions
    try:
        outcome: Outcome = ray.get(reference)
    except (errors.WorkerCrashedError, errors.NodeDiedError, errors.OutOfMemoryError):
        return died()
    except errors.RayError as error:
        cause = str(error).strip().splitlines()[-1]
        return Outcome(error=f"{cause} Install this det3d on every node.", general=True)
    return outcome
