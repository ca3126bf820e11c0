"""The sections on how one model behaves: by grade, over time, and in its reasons."""

from collections.abc import Iterator, Sequence

from obligor.families.exhibits import Bars, Lines, Series, Table
from obligor.metrics.stability import LARGE, MODERATE, SMOOTHING, Stability
from obligor.validation.evidence import Evidence, Segment
from obligor.validation.formatting import (
    DASH,
    exact_percent,
    fixed,
    interval_text,
    p_value,
    percent,
    table_of_rows,
)
from obligor.validation.report.blocks import Block, Cell, Text, Tone, as_band
from obligor.validation.report.data import ReportData
from obligor.validation.report.decision import terms_of
from obligor.validation.report.findings import has_moved, too_high, too_low

MAX_REASONS = 12


def _against_pd(title: str, x_label: str, parts: Sequence[Segment]) -> Lines:
    places, band = range(len(parts)), as_band([each.bad_rate_interval for each in parts])
    return Lines(
        title=title,
        caption="Bad rates have 95% intervals.",
        x_label=x_label,
        y_label="Bad rate",
        y_covers=[0],
        x_names=[each.label for each in parts],
        y_scale="percent",
        series=[
            Series("bad rate observed", places, [each.bad_rate for each in parts], band, "points"),
            Series("mean PD", places, [each.mean_pd for each in parts], style="joined"),
        ],
    )


def _jeffreys(part: Segment) -> Cell:
    return Cell(
        p_value(part.p_value), "concern" if too_low(part) else "watch" if too_high(part) else None
    )


def _psi(found: Stability) -> Cell:
    tone: Tone = "concern" if found.psi >= LARGE else "watch"
    return Cell(fixed(found.psi, 3), tone if has_moved(found) else None)


def grades(report: ReportData, name: str, evidence: Evidence) -> Iterator[Block]:
    content = report.fits[name].content
    policy = content.policy
    highest = dict(zip(policy.grade_names, policy.grade_pds or (), strict=False))
    lowest = dict(zip(policy.grade_names, policy.grade_scores, strict=False))
    # The edges are those of the fit on show, which may not be the one measured.
    edges = report.shows_measured_grades(name)

    def from_score(grade: Segment) -> str:
        return DASH if grade is evidence.whole else str(lowest.get(grade.label, DASH))

    def up_to(grade: Segment) -> str:
        return DASH if grade is evidence.whole else exact_percent(highest.get(grade.label, 1))

    yield _against_pd("PD and bad rate by grade", "Grade", evidence.grades)
    yield Bars(
        title="Loans by grade",
        label="Share of the loans",
        names=[each.label for each in evidence.grades],
        values=[each.share for each in evidence.grades],
        scale="percent",
    )
    yield table_of_rows(
        title=f"The grades of {name}",
        caption="Jeffreys' p is near 0 where the PD is too low, and near 1 where it is too high. "
        "It is marked beyond 0.025 and 0.975."
        + " Each loan is graded by the fit that scored it."
        * (not edges),
        rows=[
            {"Grade": each.label}
            | ({"PD up to": up_to(each)} if highest else {})
            | ({"From score": from_score(each)} if edges and not highest else {})
            | terms_of(content, "" if each is evidence.whole else each.label)
            | {
                "Loans": f"{each.rows:,}",
                "Share": percent(each.share),
                "Bad": f"{each.bads:,}",
                "Mean PD": percent(each.mean_pd),
                "Bad rate": percent(each.bad_rate),
                "95% interval": interval_text(each.bad_rate_interval, percent),
                "Jeffreys p": _jeffreys(each),
            }
            for each in (*evidence.grades, evidence.whole)
        ],
    )


def stability(report: ReportData, name: str, evidence: Evidence) -> Iterator[Block]:
    periods, overall = evidence.periods, evidence.stability
    yield Text(
        "The population stability index (PSI) compares how loans spread over bands with how the "
        f"training loans did. Under {MODERATE:.2f} is stable, and from {LARGE:.2f} the shift is "
        f"large. For the scores it is {overall.psi:.3f}; chance alone would reach "
        f"{overall.critical_value:.3f} one time in twenty."
        + " Each loan is compared with the training loans of the fit that scored it."
        * report.has_several_fits
        + " The loans have no dates, so there are no periods to compare: name the application date "
        "in the recipe." * (not periods)
    )
    ranked = [
        (i, p.auc, p.auc_interval)
        for i, p in enumerate(periods)
        if p.auc is not None and p.auc_interval
    ]
    if len(periods) > 1:
        yield _against_pd("PD and bad rate by period", "Period of application", periods)
    if len(ranked) > 1:
        places, areas, intervals = zip(*ranked, strict=True)
        yield Lines(
            title="AUC by period",
            caption="With 95% intervals.",
            x_label="Period of application",
            y_label="AUC (0.5 is chance)",
            y_covers=[0.5],
            x_names=[each.label for each in periods],
            series=[Series("", places, areas, as_band(intervals), "joined")],
        )
    if periods:
        yield table_of_rows(
            title=f"{name} by period",
            caption='Jeffreys\' p is marked as for the grades. "By chance" is the PSI that chance '
            "alone would reach one time in twenty.",
            rows=[
                {
                    "Period": each.label,
                    "Loans": f"{each.rows:,}",
                    **({} if report.outdated else {"Accepted": percent(each.acceptance_rate)}),
                    "Mean PD": percent(each.mean_pd),
                    "Bad rate": percent(each.bad_rate),
                    "Jeffreys p": _jeffreys(each),
                    "AUC": fixed(each.auc, 3),
                    "Score PSI": _psi(each.stability),
                    "By chance": fixed(each.stability.critical_value, 3),
                }
                for each in periods
            ],
        )
    yield table_of_rows(
        title=f"The inputs of {name}, the most shifted first",
        caption=f"{report.single_fit_note(name)}IV on new loans uses the training bins. The last "
        f"column is the share in a bin where training had no loan. {SMOOTHING}"
        + " Training included the rejects, so the inputs that refused them seem to have shifted."
        * bool(report.fits[name].rejects),
        rows=[
            {
                "Characteristic": each.characteristic,
                "PSI": _psi(each.stability),
                "By chance": fixed(each.stability.critical_value, 3),
                "IV in training": fixed(each.training_iv, 3),
                "IV on new loans": fixed(each.iv, 3),
                "In an empty bin": percent(each.untrained or None),
            }
            for each in sorted(evidence.shifts, key=lambda each: -each.stability.psi)
        ],
    )


def reasons(report: ReportData, name: str, evidence: Evidence) -> Iterator[Block]:
    shown = evidence.reasons[: MAX_REASONS // (1 if name == report.leader else 2)]
    if not shown:
        yield Text("No loan was refused, so there are no reasons to count.")
        return
    if found := evidence.fidelity:
        yield Text(
            f"The fidelity of {name}'s reasons is {found.fidelity:.2f}, where 1 is perfect. For "
            f"{found.applicants:,} declined applicants, each input in turn was given the values of "
            f"approved ones. Swapping the first reason lowered the log-odds of default by "
            f"{found.first_reason_gain:.2f} on average, and each applicant's best swap by "
            f"{found.best_gain:.2f}. For {found.agreement:.0%} of them, those were the same swap."
        )
    worded = any(each.text != each.code for each in shown)
    yield Table(
        title=f"The commonest reasons of {name}",
        caption=f"{report.single_fit_note(name)}Among {evidence.refused:,} applicants who were "
        "not approved, drawn at random. Each gets up to four reasons of the score, after any of "
        "the rules and the guard."
        + f" These are the {len(shown)} most often given first, of {len(evidence.reasons)}."
        * (len(shown) < len(evidence.reasons)),
        header=("Code", *["Reason"] * worded, "Given first", "Given at all", "Mean points lost"),
        rows=[
            (
                each.code,
                *[each.text] * worded,
                *(Cell(percent(share), bar=share) for share in (each.first, each.listed)),
                fixed(each.mean_points, 1),
            )
            for each in shown
        ],
    )
