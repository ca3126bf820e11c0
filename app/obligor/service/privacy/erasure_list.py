"""The list of all that has been erased, to apply again after restoring an older backup.

A decision's id is random. A loan's id may name a person, so it is listed as an HMAC under its
design set's UUID, which a backup has and the list does not.
"""

import hmac
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import sqlalchemy as sa
from pydantic import AwareDatetime, Field

from obligor.db.tables import now
from obligor.documents import Document
from obligor.service.core import Service
from obligor.service.decisions import deletion
from obligor.service.design_set import erasure as loan_erasure
from obligor.service.design_set import loan_ids, rejects
from obligor.service.design_set.loan_ids import StoredId
from obligor.service.governance import audit
from obligor.service.privacy import erasure
from obligor.service.privacy.erasure import BorrowerData, Erasure
from obligor.service.requests import Label


class ErasedLoan(Document):
    digest: Label
    added_until: AwareDatetime = Field(description="A later loan with the same id is left alone.")


class ErasureList(Document):
    format: Literal["obligor-erasures-1"]
    exported_at: AwareDatetime
    decisions: list[Label]
    loans: list[ErasedLoan]


@dataclass(frozen=True)
class Reapplied:
    """One erasure for each portfolio that held something of the list."""

    erasures: list[Erasure]


def _digest(row: StoredId) -> str:
    return hmac.digest(row.design_set.encode(), row.loan_id.encode(), "sha256").hex()


def export(service: Service, *, actor: str) -> ErasureList:
    """Of every portfolio."""
    with service.database.read() as connection:
        decisions = deletion.erased_ids(connection)
        rows = sorted(loan_ids.every(connection, erased=True), key=lambda row: row.added_at)
    latest = {_digest(row): row.added_at for row in rows}
    loans = [ErasedLoan(digest=digest, added_until=at) for digest, at in sorted(latest.items())]
    counts = {"decisions": len(decisions), "loans": len(loans)}
    audit.record_export(service.database, actor, "privacy.export", **counts)
    return ErasureList(
        format="obligor-erasures-1", exported_at=now(), decisions=decisions, loans=loans
    )


def apply(service: Service, listed: ErasureList, *, dry_run: bool, actor: str) -> Reapplied:
    """Erase whatever of the list is held, in one commit for each portfolio."""
    until = {each.digest: each.added_until for each in listed.loans}
    with service.database.read() as connection:
        stored = loan_ids.every(connection, erased=False) if until else ()
        rows = [row for row in stored if (at := until.get(_digest(row))) and row.added_at <= at]
    done = []
    for portfolio in service.latest_catalog().portfolios.values():
        own = [row for row in rows if row.portfolio == portfolio.id]
        find = partial(_find, portfolio.id, set(listed.decisions), own)
        with service.database.read() as connection:
            held = find(connection)
        if any(vars(held).values()):
            done.append(erasure.erase_found(service, portfolio, find, dry_run=dry_run, actor=actor))
    if not dry_run:
        counts = {"decisions": len(listed.decisions), "loans": len(listed.loans)}
        with service.database.write() as connection:
            audit.record(connection, actor, "privacy.import", comment=None, **counts)
    return Reapplied(done)


def _find(
    portfolio: int, decisions: Collection[str], rows: Sequence[StoredId], connection: sa.Connection
) -> BorrowerData:
    """Only what is listed, and those decisions' outcomes: the borrower may have come back since."""
    names, places = {row.loan_id for row in rows}, {(row.table, row.row) for row in rows}
    records = {
        each.id: each
        for each in loan_erasure.held(connection, portfolio, names, decisions)
        if not each.erased
        and (("records", each.id) in places or each.loan.decision_id in decisions)
    }
    declined = [
        e for e in rejects.held(connection, portfolio, names) if ("rejects", e.id) in places
    ]
    made = deletion.held(connection, portfolio, (), decisions)
    return BorrowerData(made, [*records.values()], declined)
