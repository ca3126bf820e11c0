"""Changing a design set. A change is all there or not at all, and takes the next revision."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice, repeat
from operator import attrgetter
from typing import NamedTuple

import sqlalchemy as sa

from obligor.db.database import Database
from obligor.db.statements import MAX_PARAMETERS, insert_rows
from obligor.db.tables import now
from obligor.errors import ConflictError, Fault, NotFoundError, UnavailableError
from obligor.service.decisions import store as decision_store
from obligor.service.design_set import store
from obligor.service.design_set.rejects import Application
from obligor.service.design_set.store import DesignSet, Record
from obligor.service.design_set.tables import changes, design_sets, records, rejects, removals
from obligor.service.governance import audit
from obligor.service.registry import store as registry_store

STAGE = 1_000
"""Records in one transaction: few enough that a waiting decision barely notices."""
STAGE_SECONDS = 0.03
"""A bulk write takes more than STAGE records at once while that is quicker than this."""
STAGE_CHARACTERS = 2_000_000
"""It takes fewer if they have so many columns that their values pass this length."""
ATTEMPTS = 3
MAX_FAULTS = 10_000
ABANDONED_AFTER = timedelta(days=1)

Unchanged = Callable[[Sequence[tuple[Record, Record]]], Sequence[bool]]
"""Says whether each stored record is the same loan as one that is written differently."""


@dataclass(frozen=True)
class Appended:
    appended: int
    """New loans and corrected ones."""
    corrected: int
    duplicates: int
    size: int
    revision: int
    waiting: int
    """All the loans that are too young to count in `size`."""


class OvertakenError(Exception):
    """Another process has changed what this one read of a design set, so it must start again."""


@dataclass
class Change:
    """Additions and removals: checked against one revision, staged unseen, then published."""

    design_set: DesignSet
    actor: str
    replace: bool = False
    unchanged: Unchanged | None = None
    window: DesignSet | None = None
    """The design set under another outcome window, if this change moves it."""
    id: int | None = None
    seen: int = 0
    added: int = 0
    removed: int = 0
    more_bads: int = 0
    more_waiting: int = 0
    faults: list[Fault] = field(default_factory=list)

    def check(
        self, connection: sa.Connection, chunk: Sequence[Record]
    ) -> tuple[list[Record], list[int]]:
        """The records to add and the stored ones that they correct. Conflicts go into `faults`."""
        known = self._present(connection, records.c.loan_id, [r.loan_id for r in chunk])
        decided = [record.decision_id for record in chunk if record.decision_id]
        claimed = self._present(connection, records.c.decision_id, decided)
        erased = decision_store.erased_among(connection, decided)
        changed = self._changed([(known[r.loan_id].record, r) for r in chunk if r.loan_id in known])
        new, corrected = [], []
        for position, record in enumerate(chunk, self.seen):
            old, other = known.get(record.loan_id), claimed.get(record.decision_id or "")
            if record.decision_id in erased:
                self._conflict(position, "decision_id", "Its decision has been erased.")
            elif other and other.record.loan_id != record.loan_id:
                detail = "Its decision has an outcome under another id."
                self._conflict(position, "decision_id", detail)
            elif record.loan_id in changed and not self.replace:
                self._conflict(position, "id", "Its id is known, with other content.")
            elif not old or record.loan_id in changed or self.window:
                new.append(record)
                self._count(record.bad, self._waits(record), 1)
                if old:
                    corrected.append(old.id)
                    self._count(old.record.bad, old.waiting, -1)
        self.seen += len(chunk)
        return new, corrected

    def _changed(self, pairs: list[tuple[Record, Record]]) -> set[str]:
        """The ids of the loans whose stored and sent records differ in content."""
        content = attrgetter("applicant", "bad", "date", "weight")
        pairs = [(stored, sent) for stored, sent in pairs if content(stored) != content(sent)]
        same = self.unchanged(pairs) if pairs and self.unchanged else [False] * len(pairs)
        return {sent.loan_id for (_, sent), equal in zip(pairs, same, strict=True) if not equal}

    def stage(self, connection: sa.Connection, new: Sequence[Record], gone: Sequence[int]) -> None:
        if self.faults or not (new or gone):
            return
        where = repeat(self.design_set.id), repeat(self._number(connection))
        columns = dict(zip(Record._fields[:-1], zip(*new, strict=True), strict=False))
        given = {name: cells for name, cells in columns.items() if cells.count(None) < len(new)}
        rows = list(zip(*given.values(), *where, map(self._waits, new), strict=False))
        insert_rows(connection, records, (*given, "design_set", "added_by", "waiting"), rows)
        if gone:
            removed = [{"record": each, "removed_by": self.id} for each in gone]
            connection.execute(removals.insert(), removed)
        self.added, self.removed = self.added + len(new), self.removed + len(gone)

    def stage_rejects(self, connection: sa.Connection, new: Sequence[Application]) -> None:
        if new and not self.faults:
            names, number = Application._fields[:-1], self._number(connection)
            rows = [dict(zip(names, each, strict=False), added_by=number) for each in new]
            connection.execute(rejects.insert(), rows)

    def _number(self, connection: sa.Connection) -> int:
        if self.id is None:
            row = {"design_set": self.design_set.id, "actor": self.actor, "at": now()}
            self.id = connection.execute(changes.insert().returning(changes.c.id), row).scalar_one()
        return self.id

    def publish(self, connection: sa.Connection, *, replacing_in: str | None = None) -> Appended:
        """`replacing_in` names the portfolio, if this is about to become its design set."""
        if self.faults:
            raise ConflictError(
                f"{len(self.faults):,} of the records contradict stored ones, so none was "
                "appended. A loan has one outcome; to correct it, send it with replace.",
                self.faults,
            )
        state = store.get(connection, self.design_set.id, lock=True)
        size = state.size + self.added - self.removed - self.more_waiting
        waiting, revision = state.waiting + self.more_waiting, state.revision
        ours = design_sets.update().where(design_sets.c.id == state.id)
        if _window_of(state) != _window_of(self.design_set):
            raise OvertakenError
        if self.window:
            connection.execute(ours, _window_of(self.window))
        if self.id is not None:
            if revision != self.design_set.revision and self._overtaken(connection):
                raise OvertakenError
            revision += 1
            numbering = changes.update().filter_by(id=self.id).values(revision=revision, at=now())
            connection.execute(numbering)
            stored = sa.select(sa.func.count()).where(records.c.added_by == self.id)
            if connection.scalar(stored) != self.added:
                raise UnavailableError(
                    "This append took so long that it was cleared as abandoned. Try again."
                )
            totals = {"revision": revision, "size": size, "bads": state.bads + self.more_bads}
            connection.execute(ours, totals | {"waiting": waiting})
            self._record(connection, replacing_in, revision=revision, size=size)
        return Appended(self.added, self.removed, self.seen - self.added, size, revision, waiting)

    def _record(self, connection: sa.Connection, replacing_in: str | None, **totals: int) -> None:
        action: audit.Action = (
            "design_set.append" if self.added or not self.removed else "design_set.withdraw"
        )
        if replacing_in or self.window:
            action = "design_set.replace" if replacing_in else "design_set.admit"
        name = replacing_in or registry_store.user_of(connection, self.design_set.id)
        counts = {"added": self.added, "removed": self.removed, **totals}
        where = name, self.design_set.uuid
        audit.record(connection, self.actor, action, *where, comment=None, **counts)

    def withdraw(self, connection: sa.Connection, loan_id: str) -> None:
        old = self._present(connection, records.c.loan_id, [loan_id]).get(loan_id)
        if old is None:
            raise NotFoundError("The design set has no loan with that id.")
        self._count(old.record.bad, old.waiting, -1)
        self.stage(connection, [], [old.id])

    def _waits(self, record: Record) -> bool:
        until = (self.window or self.design_set).mature_until
        return bool(until and record.date and record.date > until)

    def _count(self, bad: bool, waiting: bool, sign: int) -> None:
        self.more_waiting += sign * waiting
        self.more_bads += sign * (bad and not waiting)

    def _present(
        self, connection: sa.Connection, column: sa.ColumnElement[str], wanted: list[str]
    ) -> dict[str, "_Known"]:
        if not wanted or not (self.design_set.size or self.design_set.waiting):
            return {}
        query = (
            sa.select(
                column.label("sought"), records.c.id, records.c.waiting, *store.RECORD_COLUMNS
            )
            .select_from(store.with_revisions)
            .where(records.c.design_set == self.design_set.id, column.in_(wanted))
            .where(store.present_at(self.design_set.revision))
        )
        rows = connection.execute(query)
        return {row[0]: _Known(row[1], row[2], Record._make(row[3:])) for row in rows}

    def _conflict(self, position: int, name: str, detail: str) -> None:
        if len(self.faults) < MAX_FAULTS:
            self.faults.append(Fault(("records", position, name), "conflict", detail))

    def _overtaken(self, connection: sa.Connection) -> bool:
        """Whether a change published since the check has touched a loan or decision of this one."""
        since, theirs = self.design_set.revision, records.alias("theirs")
        later = sa.select(changes.c.id).where(
            changes.c.design_set == self.design_set.id, changes.c.revision > since
        )
        withdrawn = sa.select(removals.c.record).where(removals.c.removed_by.in_(later))
        for touched in (theirs.c.added_by.in_(later), theirs.c.id.in_(withdrawn)):
            for name in ("loan_id", "decision_id"):
                keys = sa.select(theirs.c[name]).where(touched)
                ours = sa.select(records.c.added_by).where(
                    records.c.design_set == self.design_set.id, records.c[name].in_(keys)
                )
                if self.id in set(connection.scalars(ours.distinct())):
                    return True
        return False


class _Known(NamedTuple):
    id: int
    waiting: bool
    record: Record


def _window_of(design: DesignSet) -> dict[str, object]:
    return {
        name: getattr(design, name) for name in ("window_months", "window_days", "mature_until")
    }


def append(
    database: Database,
    design_set: int,
    source: Callable[[], Iterable[Record]],
    *,
    replace: bool,
    actor: str,
    unchanged: Unchanged | None = None,
    others: Sequence[Application] = (),
) -> Appended:
    """Add the records that `source` gives, whose ids all differ. It may be asked more than once.

    `others` are new rows without outcomes.
    """
    if len(few := list(islice(source(), STAGE + 1))) + len(others) <= STAGE:
        with database.write() as connection:
            change = Change(_lock_current(connection, design_set), actor, replace, unchanged)
            change.stage(connection, *change.check(connection, few))
            change.stage_rejects(connection, others)
            return change.publish(connection)
    for _ in range(ATTEMPTS):
        with database.read() as connection:
            change = Change(store.get(connection, design_set), actor, replace, unchanged)
        with (
            suppress(OvertakenError),
            staged(database, change, source(), others),
            database.write() as last,
        ):
            _lock_current(last, design_set)
            return change.publish(last)
    raise UnavailableError("Other appends keep changing the same loans. Try again.")


def withdraw(database: Database, design_set: int, loan_id: str, *, actor: str) -> Appended:
    with database.write() as connection:
        change = Change(_lock_current(connection, design_set), actor)
        change.withdraw(connection, loan_id)
        return change.publish(connection)


@contextmanager
def staged(
    database: Database, change: Change, source: Iterable[Record], others: Sequence[Application] = ()
) -> Iterator[None]:
    """Stage a bulk write in short transactions. If the block does not publish it, it is cleared."""
    _clear(database, changes.c.at < now() - ABANDONED_AFTER)
    try:
        remaining, size = iter(source), STAGE
        while chunk := _next_stage(islice(remaining, size)):
            with database.read() as connection:
                new, corrected = change.check(connection, chunk)
            if new and not change.faults:
                began = time.perf_counter()
                with database.write(many_rows=True) as connection:
                    change.stage(connection, new, corrected)
                held = time.perf_counter() - began
                size = min(max(int(len(new) * STAGE_SECONDS / held), STAGE), MAX_PARAMETERS)
                database.pause_for_other_writers(held)
        for start in range(0, len(others), STAGE):
            with database.write() as connection:
                change.stage_rejects(connection, others[start : start + STAGE])
        yield
    except BaseException:
        with suppress(UnavailableError):
            _clear(database, changes.c.id == change.id)
            with database.write() as connection:  # A new one, that no portfolio came to have.
                unowned = design_sets.delete().filter_by(id=change.design_set.id, portfolio=None)
                connection.execute(unowned)
        raise


def _next_stage(source: Iterable[Record]) -> list[Record]:
    chunk, length = [], 0
    for record in source:
        chunk.append(record)
        if (length := length + len(record.applicant)) >= STAGE_CHARACTERS:
            break
    return chunk


def _lock_current(connection: sa.Connection, design_set: int) -> DesignSet:
    state = store.get(connection, design_set, lock=True)
    if not registry_store.user_of(connection, design_set):
        raise UnavailableError("The portfolio's design set has just been replaced. Try again.")
    return state


def _delete_some(connection: sa.Connection, table: sa.Table, change: int) -> int:
    some = sa.select(table.c.id).where(table.c.added_by == change).limit(STAGE)
    return connection.execute(table.delete().where(table.c.id.in_(some))).rowcount


def _clear(database: Database, which: sa.ColumnElement[bool]) -> None:
    """Delete what unpublished changes have staged."""
    unpublished = sa.select(changes.c.id).where(which, changes.c.revision.is_(None))
    with database.read() as connection:
        if connection.scalar(unpublished.limit(1)) is None:
            return
    while True:
        with database.write() as connection:
            change = connection.scalar(unpublished.limit(1).with_for_update())
            if change is None:
                return
            if not any(_delete_some(connection, table, change) for table in (records, rejects)):
                connection.execute(removals.delete().where(removals.c.removed_by == change))
                connection.execute(changes.delete().where(changes.c.id == change))
        database.pause_for_other_writers()
