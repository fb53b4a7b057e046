"""Starting and stopping a ROS process."""

from __future__ import annotations

import ctypes
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass

import rclpy
from rclpy.clock import Clock, ClockType  # type: ignore[attr-defined]  # Humble has it only here
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from det3d_core.errors import ConfigError
from det3d_ros.common.logs import logging_to_ros

logger = logging.getLogger(__name__)

_RESTARTED = "DET3D_RESTARTED"
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_DONE_CHECK_SECONDS = 0.2
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def every(node: Node, seconds: float, callback: Callable[[], None]) -> None:
    """Call back on the steady clock, which still runs under `use_sim_time` with no /clock."""
    node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


@contextmanager
def ros_node(
    name: str, arguments: Sequence[str] = (), *, has_parameters: bool = True
) -> Iterator[Node]:
    """Start ROS with a command line's `--ros-args`, and yield a node."""
    try:
        # rclpy's own signal handlers would shut ROS down under a thread that is still publishing.
        rclpy.init(args=[name, *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise ConfigError(
            f"ROS did not start: {str(error).split(', at /')[0]}. Write arguments like "
            "--ros-args -p NAME:=VALUE -r points:=TOPIC --params-file FILE"
        ) from error
    try:
        node = Node(name, start_parameter_services=has_parameters)
        try:
            yield node
        finally:
            node.destroy_node()
    finally:
        rclpy.shutdown()


@dataclass
class Stop:
    """`requested` turns true on a signal. While `interrupts`, the signal also ends the block."""

    requested: bool = False
    interrupts: bool = True


@contextmanager
def until_stopped() -> Iterator[Stop]:
    """End quietly on SIGINT or SIGTERM. For a process's outermost block: the handlers stay."""
    stop = Stop()

    def on_signal(*_: object) -> None:
        if not stop.requested:
            stop.requested = True
            if stop.interrupts:
                raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        signal.signal(number, on_signal)
    with suppress(KeyboardInterrupt):
        yield stop
    if stop.requested:
        # `ros2 launch` repeats a terminal's Ctrl-C, which must not kill us on the way out.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)


def run_node(
    name: str, arguments: Sequence[str], start: Callable[[Node], AbstractContextManager[object]]
) -> None:
    """Run a node until SIGINT or SIGTERM. `start` sets it up and, on leaving, stops its threads."""
    with until_stopped() as stop:
        try:
            with (
                ros_node(name, arguments) as node,
                logging_to_ros(node.get_logger().name),
                start(node),
            ):
                # Loading a model may be cut short, but a callback may not.
                stop.interrupts = False
                spin(node, lambda: stop.requested)
        except _JustCompiledError:
            if not stop.requested:
                os.execve(sys.executable, sys.orig_argv, {**os.environ, _RESTARTED: "1"})


def settle_memory() -> None:
    """Call after warming up and before subscribing, under `run_node`.

    Compiling leaves well over 100 MB that cannot be freed. So a start that had to compile is
    repeated, once, in the same process and from the cache.
    """
    if _RESTARTED not in os.environ and _has_cached_new_kernels():
        logger.info("The kernels are now cached. Restarting to free the compiler's memory.")
        raise _JustCompiledError
    # What is loaded by now stays for good. Leaving it out keeps full collections short.
    gc.freeze()


class _JustCompiledError(Exception):
    """Unwinds a node's start, so that ROS is shut down before the restart."""


def _has_cached_new_kernels() -> bool:
    from numba.extending import is_jitted  # Late, because `det3d play` needs no Numba.

    modules = [module for name, module in sys.modules.items() if name.startswith("det3d_core.")]
    members = (member for module in modules for member in vars(module).values())
    kernels = (member.stats for member in members if is_jitted(member))
    return any(stats.cache_path and stats.cache_misses for stats in kernels)


def reuse_large_buffers() -> None:
    """Keep freed arrays of a cloud's size for the next cloud, which spares their page faults."""
    with suppress(AttributeError, OSError, TypeError):  # Only glibc has these settings.
        for setting, size in ((_M_MMAP_THRESHOLD, 16 << 20), (_M_TRIM_THRESHOLD, 128 << 20)):
            ctypes.CDLL(None).mallopt(setting, size)


def spin(node: Node, done: Callable[[], bool]) -> None:
    """Serve `node`'s callbacks until `done`."""
    every(node, _DONE_CHECK_SECONDS, lambda: None)
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not done():
        executor.spin_once()
    executor.shutdown()
