"""A portfolio's decisions and outcomes, whichever models made them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from obligor.service.monitoring.backtest import Judged, pooled
from obligor.service.monitoring.override_rates import FinalDecisions
from obligor.service.monitoring.period_report import ModelPeriod


@dataclass(frozen=True)
class PortfolioPeriod:
    """All `models` together. Each loan is tested against the PD that it was given."""

    period: str
    start: date | None
    end: date | None
    models: list[str]
    decisions: int
    approval_rate: float
    """By the models, before any override."""
    final: FinalDecisions
    mean_pd: float
    outcomes: Judged | None


def by_period(rows: Sequence[ModelPeriod]) -> list[PortfolioPeriod]:
    periods = defaultdict(list)
    for each in sorted(rows, key=lambda each: each.report.start or date.min):
        periods[each.report.period].append(each)
    return list(map(together, periods.values()))


def together(rows: Sequence[ModelPeriod]) -> PortfolioPeriod:
    reports = [each.report for each in rows]
    decisions = sum(each.decisions for each in reports)

    def mean(values: list[float]) -> float:
        return sum(v * each.decisions for v, each in zip(values, reports, strict=True)) / decisions

    finals = [each.final for each in reports]
    tested = [each.evidence for each in rows if each.evidence]
    return PortfolioPeriod(
        period=reports[0].period,
        start=min((each.start for each in reports if each.start), default=None),
        end=max((each.end for each in reports if each.end), default=None),
        models=[each.model for each in reports],
        decisions=decisions,
        approval_rate=mean([each.approval_rate for each in reports]),
        final=FinalDecisions(
            approved=sum(each.approved for each in finals),
            referred=sum(each.referred for each in finals),
            declined=sum(each.declined for each in finals),
            approval_rate=mean([each.approval_rate for each in finals]),
        ),
        mean_pd=mean([each.mean_pd for each in reports]),
        outcomes=pooled(tested) if tested else None,
    )
