"""Prometheus metrics. With several workers, each writes to a shared folder and any can sum it."""

import os
from collections.abc import Iterator, Sequence
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest, multiprocess
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from obligor.errors import UnavailableError
from obligor.service.core import Service
from obligor.service.decisions.scoring import Target
from obligor.service.jobs import store as job_store
from obligor.service.registry import portfolios
from obligor.service.settings import METRICS_FOLDER

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    """A process's counters and histograms, whose sums stay right when a worker dies."""

    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        requests = Counter(
            "obligor_requests", "Requests answered.", ("route", "status"), registry=registry
        )
        seconds = Histogram(
            "obligor_request_seconds",
            "Time to answer.",
            ("route",),
            buckets=_SECONDS,
            registry=registry,
        )
        decisions = Counter(
            "obligor_decisions",
            "Applicants scored.",
            ("portfolio", "model", "decision"),
            registry=registry,
        )
        self.requests, self.seconds = cache(requests.labels), cache(seconds.labels)
        self._decisions = cache(decisions.labels)
        self.appended = Counter("obligor_appended_records", "Loans appended.", registry=registry)

    def count_decisions(self, target: Target, decisions: Sequence[str]) -> None:
        for decision in set(decisions):
            counter = self._decisions(target.portfolio.name, target.version.ref, decision)
            counter.inc(decisions.count(decision))

    def exposition(self) -> bytes:
        registry = self._registry
        if METRICS_FOLDER in os.environ:
            registry = CollectorRegistry()
            multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)


def stored_state(service: Service) -> bytes:
    """Gauges, read from the database for each scrape, so that no worker has its own."""
    return generate_latest(_StoredState(service))


class _StoredState(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily("obligor_database_up", "1 if the database answers.")
        try:
            every = portfolios.listing(self._service).portfolios
            with self._service.database.read() as connection:
                counts = job_store.counts(connection)
        except UnavailableError:
            up.add_metric((), 0)
            yield up
            return
        up.add_metric((), 1)
        queue = GaugeMetricFamily("obligor_jobs", "Retraining jobs.", labels=("status",))
        for status, count in counts.items():
            queue.add_metric((status,), count)
        size, revision = (
            GaugeMetricFamily(f"obligor_design_set_{name}", text, labels=("portfolio",))
            for name, text in (("loans", "Its size."), ("revision", "Its latest revision."))
        )
        champion = GaugeMetricFamily(
            "obligor_champion", "1 for each champion.", labels=("portfolio", "model")
        )
        for each in every:
            size.add_metric((each.name,), each.size)
            revision.add_metric((each.name,), each.revision)
            if each.champion:
                champion.add_metric((each.name, each.champion), 1)
        yield from (up, queue, size, revision, champion)
