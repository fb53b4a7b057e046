"""Sending Python's log to the node's, and so to /rosout."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

import rclpy.logging
from rclpy.impl.rcutils_logger import RcutilsLogger

_REPEAT_SECONDS = 10.0


class _RosHandler(logging.Handler):
    """Passes records on. Warnings are throttled by format string, or by text if that is `%s`."""

    def __init__(self, target: RcutilsLogger) -> None:
        super().__init__()
        self._target = target
        self._shown: dict[object, float] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            self._target.info(self.format(record))
            return
        now = time.monotonic()
        self._shown = {key: at for key, at in self._shown.items() if now - at < _REPEAT_SECONDS}
        key = record.getMessage() if record.msg == "%s" else record.msg
        if key in self._shown:
            return
        self._shown[key] = now
        # rclpy ties a severity to the calling line, so each has a line of its own.
        if record.levelno < logging.ERROR:
            self._target.warning(self.format(record))
        else:
            self._target.error(self.format(record))


@contextmanager
def logging_to_ros(name: str) -> Iterator[None]:
    """Replace the handlers of our loggers with the ROS logger called `name`."""
    handler = _RosHandler(rclpy.logging.get_logger(name))
    loggers = [logging.getLogger(package) for package in ("det3d_core", "det3d_ros")]
    before = [logger.handlers for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.INFO)
        logger.handlers = [handler]
    try:
        yield
    finally:
        for logger, handlers in zip(loggers, before, strict=True):
            logger.handlers = handlers
