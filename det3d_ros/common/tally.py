"""Counting what became of a node's input."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from typing import Literal

Event = Literal["received", "processed", "dropped", "skipped"]


@dataclass
class Period:
    """What happened between two reports. Times are in seconds, one for each processed message."""

    counts: dict[Event, int] = field(
        default_factory=lambda: {"received": 0, "processed": 0, "dropped": 0, "skipped": 0}
    )
    latencies: list[float] = field(default_factory=list)
    processing_times: list[float] = field(default_factory=list)


class Tally:
    """Written by any thread, and emptied by whoever reports."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._period = Period()

    def count(self, event: Event) -> None:
        """Note a message that arrived, was replaced by a newer one, or could not be used."""
        with self._lock:
            self._period.counts[event] += 1

    def finish(self, latency: float, processing: float) -> None:
        """Note a result, published `latency` seconds after its input arrived."""
        with self._lock:
            self._period.counts["processed"] += 1
            self._period.latencies.append(latency)
            self._period.processing_times.append(processing)

    def take(self) -> Period:
        """Return everything since the last call."""
        with self._lock:
            period, self._period = self._period, Period()
        return period
