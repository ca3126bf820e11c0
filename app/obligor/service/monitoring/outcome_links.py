"""Tying stored loans to the decisions whose outcomes they are."""

from collections import defaultdict
from datetime import date, datetime
from typing import NamedTuple

import sqlalchemy as sa
from pydantic import BaseModel

from obligor.recipe.applicants import Notice
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import Decision
from obligor.service.monitoring import outcome_store
from obligor.service.monitoring.outcome_store import Added, Outcome, Sibling, Step


class Verdict(BaseModel):
    """The part of a stored answer that monitoring reads."""

    pd: float
    score: int
    decision: str
    warnings: list[Notice]

    @property
    def outside_filters(self) -> bool:
        return any(each.code == "outside_filter" for each in self.warnings)


def verdict_of(decision: Decision) -> Verdict:
    """Most of an answer is its reasons and its explanation, which need not be parsed.

    Neither key can stand within a text, where its quotes would be escaped.
    """
    before, _, rest = decision.answer.partition(',"reasons":')
    _, key, after = rest.rpartition(',"warnings":')
    return Verdict.model_validate_json(before + key + after if key else decision.answer)


def day_of(decision: Decision) -> date:
    return decision.applied_on or decision.created_at.date()


class Linked(NamedTuple):
    before: list[Outcome]
    after: list[Outcome]


def link(connection: sa.Connection, portfolio: int, step: Step) -> Linked:
    """The outcomes that `step` touches, as they were and as they become."""
    linker = _Linker(connection, portfolio, step)
    for record in step.added:
        if not record.erased:
            linker.add(record)
    removed = set(step.removed)
    after = {
        decision: each._replace(state="withdrawn") if each.record in removed else each
        for decision, each in linker.known.items()
    }
    changed = [each for each in after.values() if linker.stored.get(each.decision) != each]
    return Linked(
        [linker.stored[e.decision] for e in changed if e.decision in linker.stored], changed
    )


class _Linker:
    def __init__(self, connection: sa.Connection, portfolio: int, step: Step) -> None:
        self._design_set = step.start.design_set
        unnamed = {each.loan_id for each in step.added if not each.decision_id}
        self._siblings: dict[str, list[Sibling]] = defaultdict(list)
        for sibling in outcome_store.records_of(connection, portfolio, unnamed):
            self._siblings[sibling.loan_id].append(sibling)
        ids = {each.decision_id for each in step.added if each.decision_id}
        ids.update(outcome_store.decisions_under(connection, portfolio, unnamed))
        self._decisions = decision_store.find(connection, ids)
        self._by_reference: dict[str | None, list[Decision]] = defaultdict(list)
        for decision in self._decisions.values():
            self._by_reference[decision.reference].append(decision)

        older = [sibling.id for each in self._siblings.values() for sibling in each]
        found = outcome_store.find(connection, "record", [*step.removed, *older])
        self.stored = {
            e.decision: e for e in found + outcome_store.find(connection, "decision", ids)
        }
        self.known = dict(self.stored)
        self._by_record = {each.record: each.decision for each in self.stored.values()}

    def add(self, record: Added) -> None:
        decision = record.decision_id or self._decision_of(record)
        if old := self.known.get(decision or ""):
            facts = old.model, old.day, old.score, old.pd, old.outside_filters
        elif made := self._decisions.get(decision or ""):
            verdict = verdict_of(made)
            facts = made.model, day_of(made), verdict.score, verdict.pd, verdict.outside_filters
        else:
            return
        assert decision is not None
        self._by_record[record.id] = decision
        self.known[decision] = Outcome(
            decision,
            record.id,
            "waiting" if record.waiting else "mature" if record.date else "undated",
            record.bad,
            record.weight or 1.0,
            *facts,
        )

    def _decision_of(self, record: Added) -> str | None:
        """That of the loan's earlier record; or, for a new loan, one with its id as reference."""
        earlier = [each for each in self._siblings[record.loan_id] if each.id < record.id]
        for sibling in reversed(earlier):
            if sibling.id in self._by_record:
                return self._by_record[sibling.id]
        if any(sibling.design_set == self._design_set for sibling in earlier):
            return None  # A decision made since then may be by a model that knew the outcome.
        made = [each for each in self._by_reference[record.loan_id] if each.created_at <= record.at]
        return max(made, key=_precedence).id if made else None


def _precedence(decision: Decision) -> tuple[bool, bool, datetime, str]:
    """A loan was most likely granted on the champion's last approval."""
    approved = verdict_of(decision).decision == "approve"
    return decision.by_champion, approved, decision.created_at, decision.id
