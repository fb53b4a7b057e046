"""What runs in any worker. It imports no numerics before it has limited their threads."""

from __future__ import annotations

import logging
import os
import pickle
import traceback
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import Any

from det3d_core.errors import ConfigError, Det3dError, MissingExtraError, ModelError

ATTEMPTS = 3
"""How often a part is begun, if its worker dies each time."""

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "DET3D_THREADS")


@dataclass
class Outcome:
    """What a call returned or why it failed, and what it logged as (level, text).

    Attributes:
        general: Whether the cause may lie in the command, and not in this one input.
    """

    value: Any = None
    error: str = ""
    general: bool = False
    log: list[tuple[int, str]] = field(default_factory=list)


Runner = Callable[[Sequence[bytes]], Generator[tuple[int, Outcome], None, None]]
"""Has workers `perform` calls, and yields each one's index and outcome as it ends."""


def died() -> Outcome:
    """Return the outcome of a call that no worker has survived."""
    return Outcome(
        error=f"Its worker died {ATTEMPTS} times. If memory ran out, lower --jobs or --max-points."
    )


def perform(call: bytes) -> Outcome:
    """Run a pickled function of this program's own, on one thread."""
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    outcome = Outcome()
    logger, handler = logging.getLogger("det3d_core"), _Collector(outcome.log)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        outcome.value = pickle.loads(call)()
    except Det3dError as error:
        outcome.error = str(error)
        outcome.general = isinstance(error, ConfigError | ModelError | MissingExtraError)
    except OSError as error:
        outcome.error = f"{error}. Check the path, free space and permissions."
    except Exception:  # Not even a fault of ours may stop the other bags.
        outcome.error = traceback.format_exc().rstrip()
    finally:
        logger.removeHandler(handler)
    return outcome


class _Collector(logging.Handler):
    def __init__(self, lines: list[tuple[int, str]]) -> None:
        super().__init__()
        self._lines = lines

    def emit(self, record: logging.LogRecord) -> None:
        self._lines.append((record.levelno, record.getMessage()))
