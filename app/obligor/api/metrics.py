"""Prometheus metrics. With several workers, each writes to a shared folder and any can sum it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.registry import Collector

from obligor.errors import UnavailableError
from obligor.service.core import Service
from obligor.service.jobs import store as job_store
from obligor.service.registry import portfolios
from obligor.service.settings import METRICS_FOLDER

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    """A process's counters and histograms, whose sums stay right when a worker dies."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        counter = partial(Counter, registry=self._registry)
        histogram = partial(Histogram, buckets=_SECONDS, registry=self._registry)
        requests = counter("obligor_requests", "Requests answered.", ("route", "status"))
        seconds = histogram("obligor_request_seconds", "Time to answer.", ("route",))
        decisions = counter(
            "obligor_decisions", "Applicants scored.", ("portfolio", "model", "decision")
        )
        self.requests, self.seconds = cache(requests.labels), cache(seconds.labels)
        self._decisions = cache(decisions.labels)
        self.appended = counter("obligor_appended_records", "Loans appended.")

    def count_decisions(self, portfolio: str, decisions: Sequence[tuple[str, str]]) -> None:
        """Each is a model with its decision."""
        for each in set(decisions):
            self._decisions(portfolio, *each).inc(decisions.count(each))

    def exposition(self, service: Service) -> bytes:
        """The text of a scrape: every worker's counts, then the database's gauges."""
        registry = self._registry
        if METRICS_FOLDER in os.environ:
            registry = CollectorRegistry()
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry) + generate_latest(_StoredState(service))


@dataclass
class _StoredState(Collector):
    """Gauges, read from the database for each scrape, so that no worker has its own."""

    service: Service

    def collect(self) -> list[Gauge]:
        up = partial(Gauge, "obligor_database_up", "1 if the database answers.")
        try:
            every = portfolios.listing(self.service).portfolios
            with self.service.database.read() as connection:
                counts = job_store.counts(connection)
        except UnavailableError:
            return [up(value=0)]
        queue = Gauge("obligor_jobs", "Retraining jobs.", labels=["status"])
        size = Gauge("obligor_design_set_loans", "Its size.", labels=["portfolio"])
        revision = Gauge(
            "obligor_design_set_revision", "Its latest revision.", labels=["portfolio"]
        )
        champion = Gauge("obligor_champion", "1 for each champion.", labels=["portfolio", "model"])
        for status, count in counts.items():
            queue.add_metric([status], count)
        for each in every:
            size.add_metric([each.name], each.size)
            revision.add_metric([each.name], each.revision)
            if each.champion:
                champion.add_metric([each.name, each.champion], 1)
        return [up(value=1), queue, size, revision, champion]
