"""A trial's champion and challenger side by side, on the decisions made while it ran."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from obligor.metrics.two_samples import Difference, of_means, of_shares
from obligor.model.reference import SQUARED_WEIGHT, WEIGHT, WIDTH
from obligor.service.catalog import Catalog
from obligor.service.decisions import store as decision_store
from obligor.service.monitoring import outcome_store
from obligor.service.monitoring.attention import Finding
from obligor.service.monitoring.backtest import Judged, judged_alone
from obligor.service.monitoring.tables import outcomes
from obligor.service.registry.trial_store import Trial

SIGNIFICANT, ALARMING, MISROUTED = 0.05, 0.01, 0.001


@dataclass(frozen=True)
class Arm:
    """The rates are of `applicants`: each reference once, by its last decision.

    Decisions `without_reference` were not drawn by lot, and so are in no other figure.
    """

    model: str
    decisions: int
    without_reference: int
    applicants: int
    approval_rate: float | None
    final_approval_rate: float | None
    referral_rate: float | None
    override_rate: float | None
    """Approvals and declines that a person reversed."""
    mean_pd: float | None
    outcomes: Judged


@dataclass(frozen=True)
class TrialComparison:
    """`differences` are the challenger's figures less the champion's.

    A small `share_p_value` says that the applicants were not split as `share` asks.
    """

    verdict: str
    started_at: datetime
    ended_at: datetime | None
    share: float
    share_p_value: float | None
    champion: Arm
    challenger: Arm
    differences: dict[str, Difference | None]


class _Measured(NamedTuple):
    arm: Arm
    pds: tuple[float, float, float]
    effective_loans: float


_RATES = "approval_rate", "final_approval_rate", "referral_rate", "override_rate"


def compare(
    connection: sa.Connection,
    catalog: Catalog,
    trial: Trial,
    span: tuple[date, date],
    mature_until: date | None,
) -> TrialComparison:
    """`span` bounds the application dates."""
    ours, theirs = (
        _measure(
            connection,
            catalog.versions[model].ref,
            decision_store.select_traffic(
                connection, model, (trial.started_at, trial.ended_at), span
            ).subquery(),
            mature_until,
        )
        for model in (trial.champion, trial.challenger)
    )
    a, b = ours.arm, theirs.arm
    differences = {
        rate: of_shares(getattr(a, rate) or 0, a.applicants, getattr(b, rate) or 0, b.applicants)
        for rate in _RATES
    }
    differences["mean_pd"] = of_means(ours.pds, theirs.pds)
    differences["bad_rate"] = of_shares(
        a.outcomes.bad_rate or 0,
        ours.effective_loans,
        b.outcomes.bad_rate or 0,
        theirs.effective_loans,
    )
    return TrialComparison(
        verdict=_verdict(a, b, differences),
        started_at=trial.started_at,
        ended_at=trial.ended_at,
        share=trial.share,
        share_p_value=_as_drawn(b.applicants, a.applicants + b.applicants, trial.share),
        champion=a,
        challenger=b,
        differences=differences,
    )


def _measure(
    connection: sa.Connection, ref: str, made: sa.Subquery, until: date | None
) -> _Measured:
    counts = sa.select(sa.func.count(), sa.func.count(made.c.reference))
    decisions, referenced = connection.execute(counts.select_from(made)).one()

    newest_first = made.c.created_at.desc(), made.c.number.desc()
    place = sa.func.row_number().over(partition_by=made.c.reference, order_by=newest_first)
    last = sa.select(made, place.label("place")).where(made.c.reference.is_not(None)).subquery().c
    events = (
        last.decision == "approve",
        last.final_decision == "approve",
        last.decision == "refer",
        (last.decision != "refer") & (last.decision != last.final_decision),
    )
    terms = last.pd, last.pd * last.pd, *(sa.cast(each, sa.Integer) for each in events)
    sums = sa.select(sa.func.count(), *(sa.func.coalesce(sa.func.sum(each), 0) for each in terms))
    applicants, pd, squares, *happened = connection.execute(sums.where(last.place == 1)).one()

    loans = outcome_store.select_tested(
        outcomes.c.score, sa.func.count(), *outcome_store.SUMS, until=until, what_if=False
    )
    loans = loans.join(made, made.c.id == outcomes.c.decision).where(made.c.reference.is_not(None))
    rows = connection.execute(loans.group_by(outcomes.c.score))
    table = np.array(list(map(tuple, rows)), np.float64).reshape(-1, WIDTH)
    weight, squared = table[:, [WEIGHT, SQUARED_WEIGHT]].sum(axis=0).tolist()

    def mean(total: float) -> float | None:
        return total / applicants if applicants else None

    arm = Arm(
        model=ref,
        decisions=decisions,
        without_reference=decisions - referenced,
        applicants=applicants,
        **dict(zip(_RATES, map(mean, happened), strict=True)),
        mean_pd=mean(pd),
        outcomes=judged_alone(table),
    )
    return _Measured(arm, (applicants, pd, squares), weight**2 / (squared or 1))


def _as_drawn(met: int, applicants: int, share: float) -> float | None:
    """Twice the smaller binomial tail."""
    from scipy.special import bdtr

    if not applicants:
        return None
    tails = bdtr(met, applicants, share), bdtr(applicants - met, applicants, 1 - share)
    return min(2 * float(min(tails)), 1.0)


def _verdict(champion: Arm, challenger: Arm, differences: dict[str, Difference | None]) -> str:
    if not (champion.applicants and challenger.applicants):
        idle = challenger if champion.applicants else champion
        return f"{idle.model} has met no applicant with a reference, so nothing can be compared."

    def told(what: str, name: str, theirs: float | None, ours: float | None) -> str:
        test = differences[name]
        if test is None:
            return f"There are too few outcomes to compare their {what}s."
        figures = f"{theirs:.1%} against {ours:.1%}"
        if test.p_value is None:
            return f"Its {what} is {figures}, on too few to tell."
        if test.p_value >= SIGNIFICANT:
            return f"Its {what} is {figures}, which may be chance."
        return f"Its {what} is {'higher' if test.difference > 0 else 'lower'}: {figures}."

    approvals = challenger.final_approval_rate, champion.final_approval_rate
    return (
        f"{challenger.model} has met {challenger.applicants:,} applicants, and the champion "
        f"{champion.model} {champion.applicants:,}. "
        f"{told('approval rate', 'final_approval_rate', *approvals)} "
        f"{told('bad rate', 'bad_rate', challenger.outcomes.bad_rate, champion.outcomes.bad_rate)}"
    )


def findings(trial: TrialComparison) -> Iterator[Finding]:
    """Of a trial that is running."""
    model, bad_rate = trial.challenger.model, trial.differences["bad_rate"]
    if (
        bad_rate
        and bad_rate.difference > 0
        and bad_rate.p_value is not None
        and bad_rate.p_value < ALARMING
    ):
        yield Finding("trial", "act", model, f"In the trial, {trial.verdict}")
    if trial.share_p_value is not None and trial.share_p_value < MISROUTED:
        met = trial.challenger.applicants / (
            trial.challenger.applicants + trial.champion.applicants
        )
        text = (
            f"{model} has met {met:.0%} of the trial's applicants, and not {trial.share:.0%}, so "
            "the arms may not be alike. Callers may be naming a model, or be refused by one."
        )
        yield Finding("trial", "watch", model, text)
    if trial.champion.without_reference > trial.champion.applicants + trial.challenger.applicants:
        text = f"Most requests have no reference, and so cannot take part in the trial of {model}."
        yield Finding("trial", "watch", model, text)
