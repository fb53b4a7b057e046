"""The server's figures, for Prometheus."""

from __future__ import annotations

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30)


class Metrics:
    """Labelled by the models' own names only, so that no client can add a series."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "det3d_requests", "Requests by HTTP status.", ["model", "status"], registry=registry
        )
        self.pending = Gauge(
            "det3d_pending_requests", "Arriving, waiting or running.", ["model"], registry=registry
        )
        self.request_seconds, self.model_seconds = (
            Histogram(f"det3d_{name}_seconds", text, ["model"], registry=registry, buckets=_SECONDS)
            for name, text in (
                ("request", "From a request's first byte to its result."),
                ("model", "Time in the pipeline."),
            )
        )
