"""Following a recording's time on the wall clock."""

from __future__ import annotations

import time
from collections.abc import Callable

_TICK_SECONDS = 0.025
_LONGEST_CATCH_UP = 0.05


class Pacer:
    """Sleeps until recorded times are due, and reports the recording's time 40 times a second.

    After a stall it carries on from where it is. Catching up would send a burst that the sensor
    never sent.
    """

    def __init__(self, rate: float, tick: Callable[[int], None]) -> None:
        self._rate, self._tick = rate, tick
        self._origin: tuple[float, int] | None = None
        self._next_tick = 0.0

    @property
    def started(self) -> bool:
        """Whether `wait_until` has been called."""
        return self._origin is not None

    def wait_until(self, time_ns: int) -> None:
        """Return when the recording has reached `time_ns`. The first call starts it there."""
        start, start_ns = self._origin = self._origin or (time.monotonic(), time_ns)
        due = start + (time_ns - start_ns) / 1e9 / self._rate
        while True:
            now = time.monotonic()
            if now >= self._next_tick:
                self._next_tick = now + _TICK_SECONDS
                self._tick(min(time_ns, start_ns + round((now - start) * self._rate * 1e9)))
            if now >= due:
                break
            time.sleep(min(due, self._next_tick) - now)
        if now - due > _LONGEST_CATCH_UP:
            self._origin = (now, time_ns)
