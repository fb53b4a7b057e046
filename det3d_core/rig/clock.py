"""Choosing the best clock on offer for a stream of messages."""

from __future__ import annotations

from collections import deque
from typing import Literal

from det3d_core.geometry.frame import Frame
from det3d_core.geometry.transform_buffer import TransformBuffer
from det3d_core.rig.report import RigReport

# The parts of one scan may share a stamp, but not for longer than this.
_FROZEN_NS = 250_000_000
_STEPS_TO_THAW = 3
# One stamp beyond TF's may only be the last of a looped bag.
_STAMPS_TO_CONVINCE = 2
_OFFSETS_KEPT = 50


class Clock:
    """Gives each message a time on the clock of the poses.

    That is its stamp, unless stamps are zero, stand still, or come from a clock of their own.
    """

    def __init__(
        self, tf: TransformBuffer, report: RigReport, choice: Literal["auto", "stamp", "arrival"]
    ) -> None:
        self._tf, self._report, self._choice = tf, report, choice
        self._stamp_ns = self._stamp_arrival_ns = 0
        self._steps_since_frozen = _STEPS_TO_THAW
        self._offsets: deque[int] = deque(maxlen=_OFFSETS_KEPT)

    def rewind(self) -> None:
        """Start at the first message again, with what has been learnt."""
        self._stamp_ns = 0

    def time(self, frame_id: str, stamp_ns: int, arrival_ns: int) -> int:
        """Return a message's time, given when it was received or recorded."""
        if self._choice == "stamp":
            self._report.conclude("clock", "the stamps, as set.")
            return stamp_ns
        if self._choice == "arrival":
            self._report.conclude("clock", "the times of arrival, as set.")
        elif not stamp_ns:
            self._report.conclude("clock", "the times of arrival, as the stamps are zero.")
        elif self._is_frozen(stamp_ns, arrival_ns):
            self._report.conclude("clock", "the times of arrival, as the stamps stand still.")
        else:
            return stamp_ns + self._offset(frame_id, stamp_ns, arrival_ns)
        return self._tf.time_at(frame_id, arrival_ns) or arrival_ns

    def _is_frozen(self, stamp_ns: int, arrival_ns: int) -> bool:
        if stamp_ns != self._stamp_ns:
            self._stamp_ns, self._stamp_arrival_ns = stamp_ns, arrival_ns
            self._steps_since_frozen += 1
        elif arrival_ns - self._stamp_arrival_ns > _FROZEN_NS:
            self._steps_since_frozen = 0
        return self._steps_since_frozen < _STEPS_TO_THAW

    def _offset(self, frame_id: str, stamp_ns: int, arrival_ns: int) -> int:
        """Return what takes a stamp to TF's clock. The least delayed message tells it best."""
        if (time_ns := self._tf.time_at(frame_id, arrival_ns, stamp_ns)) is not None:
            if self._offsets and abs(time_ns - stamp_ns - self._offsets[-1]) > 10**9:
                self._offsets = deque([time_ns - stamp_ns] * len(self._offsets), _OFFSETS_KEPT)
            self._offsets.append(time_ns - stamp_ns)
        elif self._tf.time_at(frame_id, arrival_ns) is not None:
            self._offsets.clear()
        if len(self._offsets) < _STAMPS_TO_CONVINCE:
            self._report.note("clock", "the stamps.")
            return 0
        self._report.conclude(
            "clock",
            "the stamps are not on TF's clock, so they are shifted to it by the times of arrival, "
            "and poses lag by the driver's delay. Have the driver stamp with ROS time, or set "
            "clock=stamp to leave them.",
            doubtful=True,
        )
        return min(self._offsets)


def nanoseconds_after(frame: Frame, stamp_ns: int) -> int:
    """Return how long after a scan another sensor's stamp is.

    That sensor may share the LiDAR's own clock, or the one that has been put in its place.
    """
    lags = [stamp_ns - clock for clock in (frame.time_ns, frame.stamp_ns) if clock]
    return min(lags, key=abs, default=0)
