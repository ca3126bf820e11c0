"""Deleting a portfolio's decisions once they are older than it keeps them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from obligor.db.tables import now
from obligor.errors import InputError
from obligor.progress import Progress, silent
from obligor.service.core import Service
from obligor.service.decisions import batches, deletion
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.search import span
from obligor.service.governance import audit
from obligor.service.registry import store as registry_store

MAX_DAYS = 36_500


@dataclass(frozen=True)
class RetentionResult:
    """The `decisions` made before `before` that were deleted, or in a dry run would be."""

    portfolio: str
    dry_run: bool
    before: datetime
    decisions: int
    rejects: int
    """The rows without outcomes, from files, that are as old."""


def expire(
    service: Service,
    name: str | None,
    *,
    days: int | None,
    before: str | None,
    dry_run: bool,
    actor: str,
    progress: Progress = silent,
) -> RetentionResult:
    """Delete a portfolio's older decisions. If this is cut short, a repeat does the rest."""
    from obligor.service.decisions import traffic
    from obligor.service.design_set import rejects

    limit, database = _limit(days, before), service.database
    portfolio = service.latest_catalog().portfolio(name)
    with database.read() as connection:
        count = deletion.count_before(connection, portfolio.id, limit)
        old = rejects.older_than(connection, portfolio.id, limit)
        first_refusal = traffic.first_refusal(connection, portfolio.id, limit)
    if dry_run:
        return RetentionResult(portfolio.name, dry_run, limit, count, len(old))

    from obligor.service.design_set import erasure
    from obligor.service.monitoring import counting

    # The deletion takes many commits, so its event goes first.
    what = {"before": limit, "decisions": count, "rejects": len(old)}
    audit.record_export(database, actor, "privacy.retention", portfolio.name, **what)
    batches.clear_abandoned(database)
    counting.catch_up(service, portfolio)  # Monitoring's daily aggregates outlive the decisions.
    rejects.expire(database, portfolio.design_set, old, first_refusal)
    deleted = deletion.delete_before(
        database, portfolio.id, limit, lambda done: progress(done / max(count, done, 1), "deleting")
    )
    erasure.delete_traces(database, limit, _has_decided)
    return RetentionResult(portfolio.name, dry_run, limit, deleted, len(old))


def _has_decided(connection: sa.Connection, model_id: str, by: datetime) -> bool:
    """Whether a portfolio that has this model still holds a decision from that time or earlier."""
    owners = {
        v.portfolio for v in registry_store.all_versions(connection) if v.model_id == model_id
    }
    return decision_store.any_before(connection, owners, by)


def _limit(days: int | None, before: str | None) -> datetime:
    if days is not None and before is None:
        return now() - timedelta(days=days)
    if before is None or days is not None:
        raise InputError('Say which decisions to keep, by either "days" or "before".')
    limit = span("before", before)[0]
    if not now() - timedelta(days=MAX_DAYS) <= limit <= now():
        raise InputError('"before" must lie in the past, and within a hundred years.')
    return limit
