"""The rows of a file that have no outcome: its rejects, and its approvals that are unfinished.

The unfinished are kept since they count in the ratio of refusals to approvals. Neither kind is a
loan of the design set, so no kNN follows them and no back-test reads them.
"""

import hashlib
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date, datetime
from typing import NamedTuple

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.statements import in_parts, rows_in
from obligor.files.table import Table
from obligor.recipe.declined import is_declined
from obligor.recipe.loan_table import read_applications
from obligor.recipe.recipe import Recipe
from obligor.service.design_set import store
from obligor.service.design_set.file_records import to_records
from obligor.service.design_set.store import DesignSet, Record
from obligor.service.design_set.tables import changes, design_sets, records, rejects


class Application(NamedTuple):
    """A row without an outcome. Of those with one `key`, the latest stored counts."""

    key: str
    loan_id: str | None
    """None once retention has deleted it."""
    applicant: str | None
    """As a record's; None once it is erased or deleted, when only its date and weight count."""
    refused: bool
    date: date | None
    weight: float | None
    revision: int = 0

    @property
    def record(self) -> Record:
        values = self.loan_id or "", self.applicant or "{}", False, self.date, self.weight
        return Record(*values, revision=self.revision)


_COLUMNS = (*(rejects.c[name] for name in Application._fields[:-1]), changes.c.revision)
_with_revisions = rejects.join(changes, rejects.c.added_by == changes.c.id)


def _key(loan_id: str, occurrence: int) -> str:
    """One customer's id may stand on several applications, so they are numbered."""
    return hashlib.sha256(f"{occurrence} {loan_id}".encode()).hexdigest()[:32]


def of_file(table: Table, recipe: Recipe) -> list[Application]:
    """Its rows without outcomes, if any of them is declined."""
    if not is_declined(table, recipe).any():
        return []
    lacking = (*recipe.columns, *recipe.roles)
    read = read_applications(table, recipe, may_lack=lacking, blank_weights=True)
    rest = read.rows.take(~read.decided)
    seen = Counter[str]()
    if (ids := read.rows.ids) is not None and rest.ids is not None:
        seen.update(ids.filter(read.decided))
        if rest.ids.has_nulls():
            rest = replace(rest, ids=rest.ids.fill_null(rest.anonymous().loan_ids()))
    found = []
    stored = to_records(table, recipe, rest, rows=~read.decided)
    for each, refused in zip(stored, read.declined[~read.decided].tolist(), strict=True):
        seen[each.loan_id] += 1
        values = each.loan_id, each.applicant, refused, each.date, each.weight
        found.append(Application(_key(each.loan_id, seen[each.loan_id]), *values))
    return found


def new_among(
    connection: sa.Connection, design: DesignSet, sent: Sequence[Application], *, all_new: bool
) -> list[Application]:
    """Those that the design set lacks, or holds with other content.

    With `all_new`, the loans beside them are all new, so a row without an id that equals a stored
    one is another applicant's.
    """
    known = {each.key: each for each in _stored(connection, design.id, design.revision)}
    found, taken = [], {*known, *(each.key for each in sent)}
    copies = Counter(each.loan_id for each in known.values())
    for each in sent:
        old = known.get(each.key)
        if old and all_new and store.has_content_id(each.record):
            key = each.key
            while key in taken:
                copies[each.loan_id] += 1
                key = _key(str(each.loan_id), copies[each.loan_id])
            taken.add(key)
            found.append(each._replace(key=key))
        elif not old or old._replace(revision=0) != each:
            found.append(each)
    return found


def _stored(connection: sa.Connection, design_set: int, revision: int) -> list[Application]:
    query = sa.select(*_COLUMNS).select_from(_with_revisions)
    query = query.where(changes.c.design_set == design_set, changes.c.revision <= revision)
    rows = connection.execute(query.order_by(changes.c.revision, rejects.c.id))
    return list({row.key: Application._make(row) for row in rows}.values())


def load(connection: sa.Connection, design_set: int, revision: int) -> list[Application]:
    """Those of `revision`, but for any whose id has since become a loan's."""
    if not (stored := _stored(connection, design_set, revision)):
        return []
    ours = sa.select(rejects.c.loan_id).where(rejects.c.loan_id == records.c.loan_id).exists()
    query = sa.select(records.c.loan_id).select_from(store.with_revisions)
    query = query.where(changes.c.design_set == design_set, store.present_at(revision), ours)
    booked = {_key(loan_id, 1) for loan_id in connection.scalars(query)}
    return [each for each in stored if each.key not in booked]


class HeldReject(NamedTuple):
    """What an erasure needs to know of a row."""

    id: int
    design_set: int
    row: Application
    """Its revision is None while it is only staged."""


def held(connection: sa.Connection, portfolio: int, ids: Collection[str]) -> list[HeldReject]:
    """Every row of these ids: erased and staged ones too."""
    query = (
        sa.select(rejects.c.id, changes.c.design_set, *_COLUMNS)
        .select_from(_with_revisions)
        .join(design_sets, design_sets.c.id == changes.c.design_set)
        .where(sa.func.coalesce(design_sets.c.portfolio, portfolio) == portfolio)
    )
    rows = rows_in(connection, query, rejects.c.loan_id, ids)
    return [HeldReject(row[0], row[1], Application._make(row[2:])) for row in rows]


def erase(connection: sa.Connection, found: Sequence[HeldReject]) -> None:
    """An id stays, so that a repeat can list the models that hold the row."""
    for some in in_parts([each.id for each in found]):
        blank = rejects.update().values(applicant=None, date=None, weight=None)
        connection.execute(blank.where(rejects.c.id.in_(some)))


def older_than(connection: sa.Connection, portfolio: int, before: datetime) -> Sequence[int]:
    """The rows that retention would delete: by their dates, or else by when they were added."""
    is_old = sa.func.coalesce(rejects.c.date < before.date(), changes.c.at < before)
    query = (
        sa.select(rejects.c.id)
        .select_from(_with_revisions)
        .join(design_sets, design_sets.c.id == changes.c.design_set)
        .where(design_sets.c.portfolio == portfolio, rejects.c.loan_id.is_not(None), is_old)
    )
    return connection.scalars(query).all()


def expire(
    database: Database, design_set: int, rows: Sequence[int], first_refusal: datetime | None
) -> None:
    """Blank `rows`, and note that the recorded refusals from `first_refusal` on are being deleted.

    What is left tells training how many were refused, and nothing of who they were.
    """
    if first_refusal:
        marking = design_sets.update().filter_by(id=design_set, expired_refusals_from=None)
        with database.write() as connection:
            connection.execute(marking.values(expired_refusals_from=first_refusal))
    for some in in_parts(rows):
        with database.write() as connection:
            blank = rejects.update().values(loan_id=None, applicant=None)
            connection.execute(blank.where(rejects.c.id.in_(some)))
        database.pause_for_other_writers()


def expired_refusals_from(connection: sa.Connection, design_set: int) -> datetime | None:
    """When the first recorded refusal that retention has deleted was made."""
    query = sa.select(design_sets.c.expired_refusals_from).filter_by(id=design_set)
    moment: datetime | None = connection.scalar(query)
    return moment


def count(connection: sa.Connection, design: DesignSet) -> int:
    """The rejects that training can read."""
    stored = load(connection, design.id, design.revision)
    return sum(each.refused and each.applicant is not None for each in stored)
