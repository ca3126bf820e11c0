"""How often people overrule a model and settle its referrals, and how those loans turn out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obligor.service.monitoring.backtest import CalibrationTest, calibration_of
from obligor.service.monitoring.drift import Drift
from obligor.service.monitoring.overridden import OverrideGroup
from obligor.strategy.decision import Decision


@dataclass(frozen=True)
class OverrideRate:
    """`rate` is `decisions` over `out_of`: all that got the same decision from the model."""

    decisions: int
    out_of: int
    rate: float | None
    amount: float | None
    outcomes: CalibrationTest | None
    """Of those that have matured, against the model's PDs."""


@dataclass(frozen=True)
class Overrides:
    """`low_side` are declines that were approved, and `high_side` approvals that were declined."""

    low_side: OverrideRate
    high_side: OverrideRate
    referrals_approved: OverrideRate
    referrals_declined: OverrideRate
    referrals_open: int


@dataclass(frozen=True)
class FinalDecisions:
    """The decisions as they stand after overrides. The `referred` have not been settled."""

    approved: int
    referred: int
    declined: int
    approval_rate: float


def final_decisions(groups: Sequence[OverrideGroup], drift: Drift) -> FinalDecisions:
    counts = {"approve": drift.approved, "refer": drift.referred, "decline": drift.declined}
    for each in groups:
        moved = min(each.decisions, counts[each.decision])  # Some may not have been counted yet.
        counts[each.decision] -= moved
        counts[each.final_decision] += moved
    rate = drift.approval_rate + (counts["approve"] - drift.approved) / drift.decisions
    return FinalDecisions(counts["approve"], counts["refer"], counts["decline"], rate)


def override_rates(
    groups: Sequence[OverrideGroup], still_open: int, drift: Drift, *, with_money: bool
) -> Overrides:
    def rate(decision: Decision, final: Decision, counted: int) -> OverrideRate:
        own = [g for g in groups if (g.decision, g.final_decision) == (decision, final)]
        count, matured = sum(g.decisions for g in own), [g.outcomes for g in own if any(g.outcomes)]
        out_of = max(counted, count)  # A decision can be overridden before it has been counted.
        return OverrideRate(
            decisions=count,
            out_of=out_of,
            rate=count / out_of if out_of else None,
            amount=float(sum(g.amount for g in own)) if with_money else None,
            outcomes=calibration_of(np.array(matured)) if matured else None,
        )

    return Overrides(
        low_side=rate("decline", "approve", drift.declined),
        high_side=rate("approve", "decline", drift.approved),
        referrals_approved=rate("refer", "approve", drift.referred),
        referrals_declined=rate("refer", "decline", drift.referred),
        referrals_open=still_open,
    )
