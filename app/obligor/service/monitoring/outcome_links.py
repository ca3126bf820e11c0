"""Linking stored loans to the decisions whose outcomes they are."""

from collections import defaultdict
from datetime import datetime

import sqlalchemy as sa

from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import DecisionRecord
from obligor.service.design_set import change_feed
from obligor.service.design_set.change_feed import AddedRecord, LoanVersion, Step
from obligor.service.monitoring import outcome_store
from obligor.service.monitoring.outcome_store import Outcome


def link(
    connection: sa.Connection, portfolio: int, step: Step
) -> tuple[list[Outcome], list[Outcome]]:
    """The outcomes that `step` touches, as they were and as they become."""
    linker = _Linker(connection, portfolio, step)
    for record in step.added:
        if not record.erased:
            linker.add(record)
    removed = set(step.removed)
    after = (
        each._replace(state="withdrawn") if each.record in removed else each
        for each in linker.known.values()
    )
    changed = [each for each in after if linker.stored.get(each.decision) != each]
    return [linker.stored[e.decision] for e in changed if e.decision in linker.stored], changed


class _Linker:
    """Holds outcomes by decision: as they are `stored`, and as `known` after each `add`."""

    def __init__(self, connection: sa.Connection, portfolio: int, step: Step) -> None:
        self._design_set = step.start.design_set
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
        if old := self.known.get(decision):
            facts = old.model, old.day, old.score, old.pd, old.approved, old.outside_filters
            amount = old.amount
        elif made := self._decisions.get(decision):
            approved, amount = made.decision == "approve", made.amount
            facts = made.model, made.day, made.score, made.pd, approved, made.outside_filters
        else:
            return
        self._by_record[record.id] = decision
        self.known[decision] = Outcome(
            decision,
            record.id,
            "waiting" if record.waiting else "mature" if record.date else "undated",
            record.bad,
            record.weight or 1.0,
            record.weight is not None,
            *facts,
            amount,
        )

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


def _precedence(decision: DecisionRecord) -> tuple[bool, bool, datetime, str]:
    """Rank a loan's decisions. It was most likely granted on the champion's last approval."""
    approved = decision.final_decision == "approve"
    return decision.by_champion, approved, decision.created_at, decision.id
