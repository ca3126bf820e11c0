"""Linking stored loans to the decisions whose outcomes they are."""

from collections import defaultdict
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import DecisionRecord
from obligor.service.design_set import change_feed
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set.change_feed import AddedRecord, LoanVersion, Step
from obligor.service.monitoring import outcome_store
from obligor.service.monitoring.outcome_store import Outcome, State


class Links(NamedTuple):
    """A step's outcomes as they were and as they become, and its loans that match no decision."""

    before: list[Outcome]
    after: list[Outcome]
    unlinked: list[AddedRecord]


GradeOf = Callable[[DecisionRecord], int]


def link(connection: sa.Connection, portfolio: int, step: Step, grade_of: GradeOf) -> Links:
    linker = _Linker(connection, portfolio, step, grade_of)
    for record in step.added:
        if not record.erased:
            linker.add(record)
    removed = set(step.removed)
    after = (
        each._replace(state="withdrawn") if each.record in removed else each
        for each in linker.known.values()
    )
    changed = [each for each in after if linker.stored.get(each.decision) != each]
    before = [linker.stored[each.decision] for each in changed if each.decision in linker.stored]
    return Links(before, changed, [each for each in linker.unlinked if each.id not in removed])


class _Linker:
    """Holds outcomes by decision: as they are `stored`, and as `known` after each `add`."""

    def __init__(
        self, connection: sa.Connection, portfolio: int, step: Step, grade_of: GradeOf
    ) -> None:
        self._design_set, self._grade_of = step.start.design_set, grade_of
        self._trained_on = (
            self._design_set,
            design_set_store.first_revision(connection, self._design_set),
        )
        self.unlinked: list[AddedRecord] = []
        unnamed = {each.loan_id for each in step.added if not each.decision_id}
        self._siblings: dict[str, list[LoanVersion]] = defaultdict(list)
        for sibling in change_feed.records_of(connection, portfolio, unnamed):
            self._siblings[sibling.loan_id].append(sibling)
        ids = {each.decision_id for each in step.added if each.decision_id}
        referenced = decision_store.with_references(connection, portfolio, unnamed)
        self._decisions = decision_store.find(connection, ids) | {d.id: d for d in referenced}
        ids.update(self._decisions)
        self._by_reference: dict[str | None, list[DecisionRecord]] = defaultdict(list)
        for decision in self._decisions.values():
            self._by_reference[decision.reference].append(decision)

        older = [sibling.id for each in self._siblings.values() for sibling in each]
        found = outcome_store.find(connection, "record", [*step.removed, *older])
        found += outcome_store.find(connection, "decision", ids)
        self.stored = {each.decision: each for each in found}
        self.known = dict(self.stored)
        self._by_record = {each.record: each.decision for each in self.stored.values()}

    def add(self, record: AddedRecord) -> None:
        decision = record.decision_id or self._decision_of(record) or ""
        state: State = "waiting" if record.waiting else "mature" if record.date else "undated"
        loan = (
            decision,
            record.id,
            state,
            record.bad,
            record.weight or 1.0,
            record.weight is not None,
        )
        if old := self.known.get(decision):
            self.known[decision] = Outcome._make((*loan, *old[len(loan) :]))
        elif made := self._decisions.get(decision):
            answer = made.model, made.day, made.score, made.pd, made.decision, made.outside_filters
            self.known[decision] = Outcome(
                *loan, *answer, made.amount, made.what_if, self._grade_of(made)
            )
        else:
            came_in = {(each.design_set, each.revision) for each in self._siblings[record.loan_id]}
            if self._trained_on not in came_in:
                self.unlinked.append(record)
            return
        self._by_record[record.id] = decision

    def _decision_of(self, record: AddedRecord) -> str | None:
        """The decision of the loan's earlier record, or else one with its id as reference."""
        earlier = [each for each in self._siblings[record.loan_id] if each.id < record.id]
        for sibling in reversed(earlier):
            if sibling.id in self._by_record:
                return self._by_record[sibling.id]
        if any(sibling.design_set == self._design_set for sibling in earlier):
            return None  # A decision made since then may be by a model that knew the outcome.
        made = [each for each in self._by_reference[record.loan_id] if each.created_at <= record.at]
        return max(made, key=_precedence).id if made else None


def _precedence(decision: DecisionRecord) -> tuple[bool, int, datetime, str]:
    """Rank a loan's decisions. It was most likely granted on the champion's last approval."""
    leniency = ("decline", "refer", "approve").index(decision.final_decision)
    return decision.by_champion, leniency, decision.created_at, decision.id
