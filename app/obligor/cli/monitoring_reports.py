"""Monitoring and shadows, as text."""

from collections.abc import Sequence

from obligor.cli.output import say, say_table, some
from obligor.metrics.backtests import Migration
from obligor.service.monitoring.attention import OPENINGS
from obligor.service.monitoring.backtest import Backtest, CalibrationTest
from obligor.service.monitoring.drift import Shift
from obligor.service.monitoring.override_rates import FinalDecisions, Overrides
from obligor.service.monitoring.period_report import PeriodReport
from obligor.service.monitoring.portfolio_view import PortfolioPeriod
from obligor.service.monitoring.report import Monitoring
from obligor.service.monitoring.shadows import ShadowReport, ShadowState
from obligor.service.monitoring.strategy_counts import Money
from obligor.service.monitoring.trial_arms import TrialComparison

MAX_NAMED = 4
_WHY = {
    "immature": "immature",
    "refused": "of refusals",
    "outside_filters": "outside the filters",
    "withdrawn": "withdrawn",
    "unlinked": "that match no decision",
    "what_if": "of what-if scores",
}


def report_monitoring(found: Monitoring) -> None:
    findings = found.attention.findings
    if len(findings) > 1:
        say(OPENINGS[findings[0].level], *(f"  [{each.level}] {each.text}" for each in findings))
    else:
        say(found.attention.text)
    if found.overall and len(found.totals) > 1:
        _report_portfolio([*found.overall_periods, found.overall])
    for trial in found.trials:
        _report_trial(trial)
    for total in found.totals:
        say("")
        _report_model(total, [row for row in found.periods if row.model == total.model])
    if left_out := [f"{n:,} {_WHY[why]}" for why, n in vars(found.left_out).items() if n]:
        say("", f"Outcomes in no back-test: {', '.join(left_out)}.")
    if found.waiting:
        say("", f"{found.waiting:,} loans are waiting to mature, and are in no back-test.")
    if scores := ", ".join(f"{n:,} by {model}" for model, n in found.what_if_scores.items()):
        say("", f"What-if scores are left out: {scores}. --what-if reports on them.")


def _report_portfolio(rows: Sequence[PortfolioPeriod]) -> None:
    say("", "All models together:", "")
    header = ["period", "models", "decisions", "approved", "after overrides", "outcomes"]
    table = [
        [
            *(row.period, ", ".join(row.models), f"{row.decisions:,}"),
            *map(_percent, (row.approval_rate, row.final.approval_rate)),
            *(_calibration(row.outcomes) if row.outcomes else [None] * 4),
        ]
        for row in rows
    ]
    say_table([*header, "bad rate", "mean PD", "Jeffreys p"], table)
    if test := rows[-1].outcomes:
        say(test.verdict)


def _report_trial(trial: TrialComparison) -> None:
    arms = trial.champion, trial.challenger
    until = f"to {trial.ended_at:%Y-%m-%d}" if trial.ended_at else "and still running"
    say(
        "",
        f"Trial at {trial.share * 100:g}%, from {trial.started_at:%Y-%m-%d} {until}.",
        trial.verdict,
        "",
    )
    rows: list[list[str | None]] = [
        ["decisions", *(f"{arm.decisions:,}" for arm in arms), None, None, None],
        [
            "applicants",
            *(f"{arm.applicants:,}" for arm in arms),
            None,
            None,
            _figure(trial.share_p_value),
        ],
        ["outcomes", *(f"{arm.outcomes.loans:,}" for arm in arms), None, None, None],
        ["bads", *(f"{arm.outcomes.actual_bads:,.0f}" for arm in arms), None, None, None],
        [
            "expected bads",
            *(f"{arm.outcomes.expected_bads:,.1f}" for arm in arms),
            None,
            None,
            None,
        ],
    ]
    for name, test in trial.differences.items():
        rates = (getattr(arm.outcomes if name == "bad_rate" else arm, name) for arm in arms)
        gap: list[str | None] = [None] * 3
        if test:
            gap = [
                f"{test.difference:+.1%}",
                f"{test.low:+.1%} to {test.high:+.1%}",
                _figure(test.p_value),
            ]
        rows.append([name.replace("_", " ").replace("pd", "PD"), *map(_percent, rates), *gap])
    say_table(("figure", *(arm.model for arm in arms), "difference", "95% interval", "p"), rows)


def _report_model(total: PeriodReport, periods: list[PeriodReport]) -> None:
    dates = f", {total.start} to {total.end}" if total.start else ""
    expected = _percent(total.expected_approval_rate)
    say(f"{total.model}{dates}. In development its score approved {expected}.", "")
    header = ["period", "decisions", "approved", "by score", "referred", "mean score", "score PSI"]
    if total.outcomes:
        header += ["outcomes", "bad rate", "mean PD", "Jeffreys p", "AUC"]
    rows = (_period(row, with_outcomes=bool(total.outcomes)) for row in (*periods, total))
    say_table([*header, "alarms"], rows)

    if total.money:
        _report_money([(row.period, row.money) for row in (*periods, total) if row.money])

    say("", "Over all periods:", "")
    _report_rules(total)
    if total.overrides:
        _report_overrides(total.overrides, total.final)
    _report_columns(total)
    if total.repeats:
        say(f"{total.repeats:,} decisions repeat an earlier one's reference, and are in no PSI.")
    if total.outside_filters:
        say(f"{total.outside_filters:,} applicants fail the recipe's filters, and are in no PSI.")
    if test := total.concentration:
        say(
            "",
            test.verdict,
            f"Herfindahl index {test.current_herfindahl:.3f}, against "
            f"{test.initial_herfindahl:.3f} (p = {test.p_value:.3f}). The ECB's test, "
            f"which ignores the number of applicants, gives p = {test.ecb_p_value:.3f}.",
        )
    if total.migration:
        _report_migration(total.migration, [each.label for each in total.grades])
    if total.outcomes:
        _report_backtest(total.outcomes)
    if total.alarms:
        say("", "Alarms (!) over all periods:", *(f"  {each.text}" for each in total.alarms))
    elif any(row.alarms for row in periods):
        say("", "No alarm over all periods together. To look into one, give --start and --end.")
    else:
        say("", "No alarm.")


def _report_money(periods: list[tuple[str, Money]]) -> None:
    total = periods[-1][1]
    header = ["amounts", "approved", "referred", "declined", "expected loss"]
    if total.matured:
        header += ["matured", "went bad", "their expected loss", "their loss"]
    rows = []
    for period, each in periods:
        sums: list[float | None] = [each.approved, each.referred, each.declined, each.expected_loss]
        if total.matured:
            sums += vars(each.matured).values() if each.matured else [None] * 4
        rows.append([period, *map(_amount, sums)])
    say("")
    say_table(header, rows)
    if total.without_amount:
        say(f"These leave out {some(total.without_amount, 'decision')} with no amount.")


def _report_rules(total: PeriodReport) -> None:
    counts = [(r.name, r.action, r.fired, r.rate, r.stopped) for r in total.rules]
    if guard := total.guard:
        counts.append(("(the guard)", guard.action, guard.fired, guard.rate, guard.fired))
    if counts:
        rows = (
            (*row, f"{n:,}", _percent(rate), f"{stopped:,}") for *row, n, rate, stopped in counts
        )
        say_table(("rule", "action", "fired", "share", "of them approved by score"), rows)
        if guard and guard.fired:
            named = (f"{name} ({count:,})" for name, count in guard.characteristics.items())
            say(f"The guard objected to: {', '.join(named)}.")
        say("")


def _report_overrides(found: Overrides, final: FinalDecisions) -> None:
    kinds = {
        "low-side: declines approved": found.low_side,
        "high-side: approvals declined": found.high_side,
        "referrals approved": found.referrals_approved,
        "referrals declined": found.referrals_declined,
    }
    if any(each.decisions for each in kinds.values()):
        header, rows = ["overrides", "decisions", "out of", "rate"], []
        with_money = found.low_side.amount is not None
        for name, each in kinds.items():
            counts = f"{each.decisions:,}", f"{each.out_of:,}", _percent(each.rate)
            outcomes = _calibration(each.outcomes) if each.outcomes else [None] * 4
            rows.append([name, *counts, *[_amount(each.amount)] * with_money, *outcomes])
        header += ["amount"] * with_money + ["outcomes", "bad rate", "mean PD", "Jeffreys p"]
        say_table(header, rows)
        say(
            f"After overrides, {final.approved:,} are approved ({final.approval_rate:.1%}) and "
            f"{final.declined:,} declined."
        )
    else:
        say("No decision is overridden.")
    if referred := found.referrals_approved.out_of:
        say(f"Still open: {found.referrals_open:,} of {some(referred, 'referral')}.")
    say("")


def _report_columns(total: PeriodReport) -> None:
    header = ["column", "role", "PSI", "band", "critical", "deciles"]
    header += ["missing", "expected", "not sent", "unseen", "out of range"]
    rows = []
    for c in sorted(total.columns, key=lambda column: -(column.psi or 0)):
        shift = _psi(c), c.band, _figure(c.critical_value), _figure(c.decile_psi)
        rates = c.gap_rate, c.expected_gap_rate, c.absent_rate, c.unseen_rate, c.out_of_range_rate
        rows.append([c.name, c.role, *shift, *map(_percent, rates)])
    say_table(header, rows)


def _period(row: PeriodReport, *, with_outcomes: bool) -> list[object]:
    cells: list[object] = [row.period, f"{row.decisions:,}", _percent(row.approval_rate)]
    cells += [_percent(row.score_approval_rate), f"{row.referred:,}"]
    cells += [f"{row.mean_score:.0f}", _psi(row.score)]
    if row.outcomes:
        cells += [*_calibration(row.outcomes), _figure(row.outcomes.auc)]
    elif with_outcomes:
        cells += [None] * 5
    words = {"score_shift": "score", "pd_underestimated": "PD", "auc_fell": "AUC"}
    names = list(dict.fromkeys(words.get(each.code, each.subject or "") for each in row.alarms))
    more = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return [*cells, ", ".join(names[:MAX_NAMED]) + more]


def _report_migration(moves: Migration, grades: list[str]) -> None:
    say("", "Grades of those scored again in a later month (* where a z-test has p < 0.05):", "")
    rows = []
    for grade, counts, p_values in zip(grades, moves.counts, moves.p_values, strict=True):
        stars = (" *" if p is not None and p < 0.05 else "" for p in p_values)
        rows.append([grade, *(f"{n:,}{star}" for n, star in zip(counts, stars, strict=True))])
    say_table(("from", *(f"to {grade}" for grade in grades)), rows)
    worse, better = (_figure(b) or "none" for b in (moves.upper_bandwidth, moves.lower_bandwidth))
    say(f"Bandwidth: {worse} towards worse grades, and {better} towards better.")


def _calibration(test: CalibrationTest) -> list[str | None]:
    rates = map(_percent, (test.bad_rate, test.mean_pd))
    return [f"{test.loans:,}", *rates, _figure(test.jeffreys_p)]


def _report_backtest(test: Backtest) -> None:
    say("", f"Back-test. {test.verdict}")
    if test.booked_referrals or test.overridden:
        referrals = some(test.booked_referrals, "booked referral")
        say(f"It includes {referrals} and {some(test.overridden, 'overridden decline')}.")
    if test.grades:
        say("")
        rows = ((each.grade, *_calibration(each)) for each in test.grades)
        say_table(("grade", "outcomes", "bad rate", "mean PD", "Jeffreys p"), rows)
    if test.auc is not None and test.expected_auc is not None:
        say(
            "",
            f"AUC among the approved is {test.auc:.3f}, against {test.expected_auc:.3f} on "
            f"{test.compared_with}.",
        )
    if (graded := test.auc_test) and graded.p_value is not None:
        say(
            f"By grade it is {graded.current_auc:.3f} against {graded.initial_auc:.3f} "
            f"(p = {graded.p_value:.3f})."
        )


def report_shadows(shadows: Sequence[ShadowState]) -> None:
    if not shadows:
        say("There are no shadows. Name one: obligor shadows add REF")
        return
    rows = (
        (s.model, s.status, s.since, f"{s.scored:,}", f"{s.refused:,}", f"{s.due:,}")
        for s in shadows
    )
    say_table(("model", "status", "since", "scored", "refused", "due"), rows)
    say(*(f"{each.model}: {each.error}" for each in shadows if each.error))
    if any(each.status == "behind" for each in shadows):
        say("A shadow that is behind is slow, or no worker is running.")


def report_shadow(found: ShadowReport) -> None:
    report_shadows([found.shadow])
    say(*(f"Refused {count:,} times: {fault}" for fault, count in found.faults.items()))
    for each in found.comparisons:
        say(
            "",
            f"Against {each.champion}, on {each.decisions:,} decisions: it would approve "
            f"{each.shadow_approval_rate:.1%} in place of {each.champion_approval_rate:.1%}, and "
            f"agrees on {each.agreement:.1%}.",
            "",
        )
        header = "set", "decisions", "share", "champion's PD", "shadow's PD", "outcomes", "bad rate"
        rows, with_money = [], each.swap_sets[0].amount is not None
        for swap in each.swap_sets:
            rates = map(_percent, (swap.share, swap.champion_pd, swap.shadow_pd))
            outcomes = [f"{swap.outcomes:,}", _percent(swap.bad_rate)]
            outcomes += [_amount(swap.amount)] * with_money
            rows.append([swap.name.replace("_", " "), f"{swap.decisions:,}", *rates, *outcomes])
        say_table([*header, *["amount"] * with_money], rows)
        if paired := each.outcomes:
            say("", f"On {paired.loans:,} approved loans, {paired.bads:,} of them bad:")
            if paired.p_value is not None:
                say(
                    f"  AUC {paired.shadow_auc:.3f} against the champion's "
                    f"{paired.champion_auc:.3f} (one-sided DeLong p = {paired.p_value:.3f})"
                )
            say(f"  Brier score {paired.shadow_brier:.4f} against {paired.champion_brier:.4f}")
            say("The champion's cut-off chose these loans, which tends to lower its own AUC more.")


def _psi(shift: Shift) -> str | None:
    return None if shift.psi is None else f"{shift.psi:.3f}{' !' * shift.alarm}"


def _figure(value: float | None) -> str | None:
    return None if value is None else f"{value:.3f}"


def _amount(value: float | None) -> str | None:
    return None if value is None else f"{value:,.0f}"


def _percent(value: float | None) -> str | None:
    return None if value is None else f"{value:.1%}"
