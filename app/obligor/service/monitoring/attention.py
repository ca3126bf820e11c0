"""Whether anything in a monitoring report needs attention, in words that a page can show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from obligor.recipe.maturity import today
from obligor.service.monitoring.backtest import Judged
from obligor.service.monitoring.period_report import PeriodReport
from obligor.service.monitoring.portfolio_view import PortfolioPeriod

OLD_REFERRAL_DAYS = 14
MAX_NAMED = 4

Level = Literal["act", "watch", "unknown"]
Code = Literal[
    "bad_rate",
    "auc_fell",
    "drift",
    "earlier_alarms",
    "trial",
    "no_guard",
    "old_referrals",
    "damaged_model",
    "uncounted",
    "unlinked_outcomes",
    "no_decisions",
    "too_few_outcomes",
]
OPENINGS: dict[Level, str] = {
    "act": "Needs attention.",
    "watch": "Worth watching.",
    "unknown": "Too early to tell.",
}


@dataclass(frozen=True)
class Finding:
    """`level` is `act`, `watch`, or `unknown` where the figures cannot tell yet."""

    code: Code
    level: Level
    model: str | None
    text: str


@dataclass(frozen=True)
class Attention:
    """The `findings` come gravest first. `status` is the first one's level, and `text` tells it."""

    status: Level | Literal["ok"]
    text: str
    findings: list[Finding]

    @classmethod
    def of(cls, findings: Sequence[Finding], overall: PortfolioPeriod | None) -> "Attention":
        ranked = sorted(findings, key=lambda each: list(OPENINGS).index(each.level))
        if not ranked:
            verdict = overall.outcomes.verdict if overall and overall.outcomes else ""
            return cls("ok", f"Nothing needs attention. {verdict}".strip(), [])
        first, others = ranked[0], len(ranked) - 1
        more = f" There {'is' if others == 1 else 'are'} {others} more to read." * bool(others)
        return cls(first.level, f"{OPENINGS[first.level]} {first.text}{more}", ranked)


def in_figures(
    totals: Sequence[PeriodReport],
    periods: Sequence[PeriodReport],
    overall: PortfolioPeriod | None,
    serving: Sequence[str],
) -> list[Finding]:
    """What the decisions and outcomes show. `serving` names the models that answer now."""
    if overall is None:
        return [Finding("no_decisions", "unknown", None, "There are no decisions to report on.")]
    found: list[Finding] = []
    for total in totals:
        own = [each for each in periods if each.model == total.model]
        found += _of_model(total, own, total.model in serving)
    gravest = {each.level for each in found if each.code == "bad_rate"}
    if len(totals) > 1 and overall.outcomes:
        pooled = _of_bad_rate(overall.outcomes, None, "All models together")
        found += [each for each in pooled if gravest.isdisjoint({"act", each.level})]
    found.sort(key=lambda each: each.code != "bad_rate")

    tests = {each.model: each.outcomes for each in totals}
    for model in serving:
        if model not in tests:
            text = f"{model} has made none of these decisions, so they say nothing of it."
            found.append(Finding("no_decisions", "unknown", model, text))
        elif (test := tests[model]) is None or test.result == "too_few":
            why = test.verdict if test else "No outcome of its decisions has been appended."
            found.append(Finding("too_few_outcomes", "unknown", model, f"{model}: {why}"))
    return found


def _of_bad_rate(test: Judged, model: str | None, subject: str) -> Iterator[Finding]:
    if test.result in ("worse", "above"):
        level: Level = "act" if test.result == "worse" else "watch"
        yield Finding("bad_rate", level, model, f"{subject}: {test.verdict}")


def _of_model(total: PeriodReport, periods: list[PeriodReport], serves: bool) -> Iterator[Finding]:
    """A long quiet history must not hide the present, so the latest periods count by themselves."""
    model, begun = total.model, [each for each in periods if (each.start or date.min) <= today()]
    tested = [each for each in begun if each.outcomes and each.outcomes.loans]
    told: set[tuple[str, str | None]] = set()

    def subject(row: PeriodReport) -> str:
        return (
            model + f" in {row.period}" * (row is not total) + " (not serving now)" * (not serves)
        )

    tests = [(row, row.outcomes) for row in (total, *tested[-1:]) if row.outcomes]
    row, test = next(((r, t) for r, t in tests if t.result == "worse"), (total, total.outcomes))
    if test:
        yield from _of_bad_rate(test, model, subject(row))
        told |= {(a.code, a.subject) for a in row.alarms if a.code == "pd_underestimated"}
    level: Level = "act" if serves else "watch"
    for row, _ in tests:
        if fallen := [each.text for each in row.alarms if each.code == "auc_fell"]:
            yield Finding("auc_fell", level, model, f"{subject(row)}: {fallen[0]}")
            told.add(("auc_fell", None))
            break
    for row in (*begun[-1:], total) if len(periods) > 1 else (total,):
        shifts = [a for a in row.alarms if "shift" in a.code and (a.code, a.subject) not in told]
        if shifts:
            names = [f'"{each.subject}"' for each in shifts[1:]]
            also = f" Also moved: {_some_of(names)}." * bool(names)
            yield Finding("drift", level, model, f"{subject(row)}: {shifts[0].text}{also}")
            told |= {(each.code, each.subject) for each in shifts}
    if rest := [p.period for p in periods if {(a.code, a.subject) for a in p.alarms} - told]:
        text = f"{model} raised other alarms in {_some_of(rest[::-1])}."
        yield Finding("earlier_alarms", "watch", model, text)


def _some_of(names: Sequence[str]) -> str:
    more = len(names) - MAX_NAMED
    return ", ".join(names[:MAX_NAMED]) + f" and {more} more" * (more > 0)


def in_queue(open_referrals: Mapping[date, int]) -> list[Finding]:
    """`open_referrals` are counted by application date."""
    old = {day: n for day, n in open_referrals.items() if (today() - day).days > OLD_REFERRAL_DAYS}
    if not old:
        return []
    count = sum(old.values())
    text = (
        f"{count:,} {'referral is' if count == 1 else 'referrals are'} still open more than "
        f"{OLD_REFERRAL_DAYS} days after the application, the oldest from {min(old)}. An override "
        "settles each."
    )
    return [Finding("old_referrals", "act", None, text)]
