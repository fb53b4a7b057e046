"""The node's status on /diagnostics."""

from __future__ import annotations

import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Protocol

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from det3d_core.rig.report import RigReport
from det3d_core.runtime.model import Status
from det3d_ros.common.running import every
from det3d_ros.common.tally import Period, Tally


class Watch(Protocol):
    """Something that keeps an eye on an input."""

    @property
    def problem(self) -> str:
        """What is wrong with it, or nothing."""


class Diagnostics:
    """Publishes rates, latencies and totals once a second, with what the rig has concluded."""

    def __init__(
        self,
        node: Node,
        tally: Tally,
        watches: Sequence[Watch],
        device: str,
        rig: RigReport | None = None,
        model: Callable[[], Status] = Status,
    ) -> None:
        self._rig, self._model = rig, model
        self._node, self._tally, self._watches, self._device = node, tally, watches, device
        self._totals: Counter[str] = Counter()
        self._since = time.monotonic()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        every(node, 1.0, self._report)

    def _report(self) -> None:
        period, now = self._tally.take(), time.monotonic()
        seconds, self._since = now - self._since, now
        self._totals.update(period.counts)
        if not self._publisher.get_subscription_count():
            return
        level, summary = self._health(period)
        status = DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: processing",
            message=summary,
            hardware_id=self._device,
            values=[KeyValue(key=k, value=v) for k, v in self._values(period, seconds).items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(report)

    def _health(self, period: Period) -> tuple[bytes, str]:
        if period.counts["skipped"]:
            level = DiagnosticStatus.WARN if period.counts["processed"] else DiagnosticStatus.ERROR
            return level, "Skipping messages: see the node's log"
        problems = [*(watch.problem for watch in self._watches), *self._model().problems]
        if problems := list(filter(None, problems)):
            return DiagnosticStatus.WARN, "; ".join(problems)
        if not self._totals["received"]:
            return DiagnosticStatus.OK, "Waiting for input"
        # These go into the message, since readers count on one status whose values are numbers.
        conclusions = self._rig.conclusions if self._rig else {}
        lines = [each.sentence(subject) for subject, each in conclusions.items()]
        dropping = period.counts["dropped"] > 0
        state = "Dropping messages: they arrive faster than we process" if dropping else "Running"
        warns = dropping or any(each.doubtful for each in conclusions.values())
        return DiagnosticStatus.WARN if warns else DiagnosticStatus.OK, "\n".join([state, *lines])

    def _values(self, period: Period, seconds: float) -> dict[str, str]:
        measures = {
            "input_rate_hz": period.counts["received"] / seconds,
            "rate_hz": period.counts["processed"] / seconds,
            "latency_ms": 1e3 * statistics.median(period.latencies or [0]),
            "max_latency_ms": 1e3 * max(period.latencies, default=0),
            "processing_ms": 1e3 * statistics.median(period.processing_times or [0]),
            **self._model().measures,
        }
        totals: dict[str, str] = {event: str(self._totals[event]) for event in period.counts}
        return {**{key: f"{value:.1f}" for key, value in measures.items()}, **totals}
