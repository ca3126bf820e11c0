"""A challenger against a champion on the same applicants: swap sets, and what became of them."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import sqlalchemy as sa

from obligor.arrays import Bools, Floats, Ints
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.probability import brier_score, sigmoid
from obligor.metrics.ranking import delong
from obligor.model.model import Model
from obligor.service.monitoring.outcome_store import has_matured
from obligor.service.monitoring.tables import outcomes, shadow_decisions

SetName = Literal["both_approve", "swap_in", "swap_out", "neither_approves"]


class Groups(NamedTuple):
    """One entry for each group of decisions that have the same two answers and outcome."""

    champion_score: Ints
    champion_approved: Bools
    shadow_score: Ints
    shadow_approved: Bools
    known: Bools
    bad: Bools
    rows: Ints
    weight: Floats
    """The total weight of the group's outcomes."""
    amount: Floats


@dataclass(frozen=True)
class SwapSet:
    """The applicants on whom the two models agree, or disagree, in one way.

    The shadow alone would approve `swap_in`, and the champion alone did approve `swap_out`.
    """

    name: SetName
    decisions: int
    share: float
    champion_pd: float | None
    shadow_pd: float | None
    outcomes: int
    bads: int
    bad_rate: float | None
    amount: float | None
    """Asked for, if the champion has `[economics]`."""


@dataclass(frozen=True)
class OutcomeComparison:
    """Both models' AUC and Brier score on the champion's approved loans.

    A small `p_value` says that the shadow's AUC is higher.
    """

    loans: int
    bads: int
    bad_rate: float
    champion_auc: float | None
    shadow_auc: float | None
    p_value: float | None
    champion_brier: float
    shadow_brier: float


@dataclass(frozen=True)
class Comparison:
    champion: str
    decisions: int
    agreement: float
    """The share that both approve, or neither does."""
    champion_approval_rate: float
    shadow_approval_rate: float
    swap_sets: list[SwapSet]
    outcomes: OutcomeComparison | None


def groups_by_champion(
    connection: sa.Connection, shadow: int, start: date, end: date, *, mature_until: date
) -> dict[int, Groups]:
    """Count a shadow's decisions by both answers and the outcome, if that has matured."""
    made = shadow_decisions.c
    matured = (outcomes.c.decision == made.decision) & has_matured(mature_until)
    alike = made.champion, made.champion_score, made.champion_approved, made.score, made.approved
    sums = (sa.func.coalesce(sa.func.sum(each), 0.0) for each in (outcomes.c.weight, made.amount))
    query = (
        sa.select(*alike, outcomes.c.bad, sa.func.count(), *sums)
        .select_from(shadow_decisions.outerjoin(outcomes, matured))
        .where(made.shadow == shadow, made.score.is_not(None), made.day.between(start, end))
        .group_by(*alike, outcomes.c.bad)
    )
    table = np.array([tuple(row) for row in connection.execute(query)], np.float64).reshape(-1, 9)
    return {int(each): _groups(table[table[:, 0] == each]) for each in np.unique(table[:, 0])}


def _groups(table: Floats) -> Groups:
    _, ours, we_approve, theirs, they_approve, bad, rows, weight, amount = table.T
    answers = ours.astype(np.int64), we_approve == 1, theirs.astype(np.int64), they_approve == 1
    return Groups(*answers, ~np.isnan(bad), bad == 1, rows.astype(np.int64), weight, amount)


def compare(name: str, champion: Model, shadow: Model, groups: Groups) -> Comparison:
    ours, theirs = groups.champion_approved, groups.shadow_approved
    pds = _pd(champion, groups.champion_score), _pd(shadow, groups.shadow_score)
    sets: dict[SetName, Bools] = {
        "both_approve": ours & theirs,
        "swap_in": ~ours & theirs,
        "swap_out": ours & ~theirs,
        "neither_approves": ~ours & ~theirs,
    }
    return Comparison(
        champion=name,
        decisions=int(groups.rows.sum()),
        agreement=float(np.average(ours == theirs, weights=groups.rows)),
        champion_approval_rate=float(np.average(ours, weights=groups.rows)),
        shadow_approval_rate=float(np.average(theirs, weights=groups.rows)),
        swap_sets=[_swap_set(label, inside, groups, *pds) for label, inside in sets.items()],
        outcomes=_on_outcomes(ours & groups.known, groups, *pds),
    )


def _pd(model: Model, scores: Ints) -> Floats:
    """The PD that each score stands for."""
    return sigmoid((model.recipe.scale.offset - scores) / model.recipe.scale.factor)


def _swap_set(
    name: SetName, inside: Bools, groups: Groups, ours: Floats, theirs: Floats
) -> SwapSet:
    def mean(values: Floats | Bools, weight: Floats | Ints) -> float | None:
        return float(np.average(values, weights=weight)) if weight.any() else None

    rows = groups.rows * inside
    return SwapSet(
        name=name,
        decisions=int(rows.sum()),
        share=float(rows.sum() / groups.rows.sum()),
        champion_pd=mean(ours, rows),
        shadow_pd=mean(theirs, rows),
        outcomes=int(rows[groups.known].sum()),
        bads=int(rows[groups.bad].sum()),
        bad_rate=mean(groups.bad, groups.weight * inside),
        amount=float(groups.amount[inside].sum()) if groups.amount.any() else None,
    )


def _on_outcomes(
    inside: Bools, groups: Groups, ours: Floats, theirs: Floats
) -> OutcomeComparison | None:
    if not inside.any():
        return None
    each = np.repeat(np.flatnonzero(inside), groups.rows[inside])
    bad, weight = groups.bad[each], (groups.weight / groups.rows)[each]
    ours, theirs = ours[each], theirs[each]
    test = delong(theirs, ours, bad, weight) if rarer_class(bad) >= 2 else None
    return OutcomeComparison(
        loans=len(each),
        bads=int(bad.sum()),
        bad_rate=float(np.average(bad, weights=weight)),
        champion_auc=test.second_auc if test else None,
        shadow_auc=test.first_auc if test else None,
        p_value=test.p_value if test else None,
        champion_brier=brier_score(ours, bad, weight),
        shadow_brier=brier_score(theirs, bad, weight),
    )
