"""Prometheus metrics. With several workers, each writes to a shared folder and any can sum it."""

import os

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Meters:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self.requests = Counter(
            "obligor_requests", "Requests answered.", ("route", "status"), registry=registry
        )
        self.seconds = Histogram(
            "obligor_request_seconds",
            "Time to answer.",
            ("route",),
            buckets=_SECONDS,
            registry=registry,
        )
        self.decisions = Counter(
            "obligor_decisions",
            "Applicants scored.",
            ("portfolio", "model", "decision"),
            registry=registry,
        )
        self.appended = Counter("obligor_appended_records", "Loans appended.", registry=registry)

    def exposition(self) -> bytes:
        registry = self._registry
        if SHARED_FOLDER in os.environ:
            registry = CollectorRegistry()
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)
