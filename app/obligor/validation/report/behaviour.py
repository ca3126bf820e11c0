"""The sections on how one model behaves: by grade, over time, and in its reasons."""

from collections.abc import Iterator, Sequence

from obligor.families.exhibits import Bars, Lines, Series, Table
from obligor.metrics.stability import LARGE, MODERATE, SMOOTHING, Stability
from obligor.validation.evidence import Evidence, Slice
from obligor.validation.report.blocks import Block, Cell, Dossier, Text, Tone, as_band
from obligor.validation.report.findings import moved, too_high, too_low
from obligor.validation.wording import NOTHING, fixed, p_value, percent, span

MOST_REASONS = 12


def _against_pd(title: str, x_label: str, parts: Sequence[Slice]) -> Lines:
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


def _jeffreys(part: Slice) -> Cell:
    return Cell(
        p_value(part.p_value), "concern" if too_low(part) else "watch" if too_high(part) else None
    )


def _psi(found: Stability) -> Cell:
    tone: Tone = "concern" if found.psi >= LARGE else "watch"
    return Cell(fixed(found.psi, 3), tone if moved(found) >= MODERATE else None)


def grades(dossier: Dossier, name: str, evidence: Evidence) -> Iterator[Block]:
    policy = dossier.portraits[name].content.policy
    lowest = dict(zip(policy.grade_names, policy.grade_scores, strict=False))
    # The edges are those of the fit on show, which may not be the one measured.
    edges = dossier.shows_measured_fit(name)
    yield _against_pd("PD and bad rate by grade", "Grade", evidence.grades)
    yield Bars(
        title="Loans by grade",
        label="Share of the loans",
        names=[each.label for each in evidence.grades],
        values=[each.share for each in evidence.grades],
        scale="percent",
    )
    yield Table(
        title=f"The grades of {name}",
        caption="Jeffreys' p is near 0 where the PD is too low, and near 1 where it is too high. "
        "It is marked beyond 0.025 and 0.975."
        + " Each loan has the grade that the fit which scored it gave."
        * (not edges),
        header=(
            "Grade",
            *["From score"] * edges,
            "Loans",
            "Share",
            "Bad",
            "Mean PD",
            "Bad rate",
            "95% interval",
            "Jeffreys p",
        ),
        rows=[
            (
                each.label,
                *[str(lowest.get(each.label, NOTHING) if each is not evidence.whole else NOTHING)]
                * edges,
                f"{each.rows:,}",
                percent(each.share),
                f"{each.bads:,}",
                *map(percent, (each.mean_pd, each.bad_rate)),
                span(each.bad_rate_interval, percent),
                _jeffreys(each),
            )
            for each in (*evidence.grades, evidence.whole)
        ],
    )


def stability(dossier: Dossier, name: str, evidence: Evidence) -> Iterator[Block]:
    periods, overall = evidence.periods, evidence.stability
    yield Text(
        "The population stability index (PSI) compares how loans spread over bands with how the "
        f"training loans did. Under {MODERATE:.2f} is stable, and from {LARGE:.2f} the shift is "
        f"large. For the scores it is {overall.psi:.3f}; chance alone would reach "
        f"{overall.critical_value:.3f} one time in twenty."
        + " Each loan is compared with the training loans of the fit that scored it."
        * dossier.has_several_fits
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
        yield Table(
            title=f"{name} by period",
            caption='Jeffreys\' p is marked as for the grades. "By chance" is the PSI that chance '
            "alone would reach one time in twenty.",
            header=(
                "Period",
                "Loans",
                "Accepted",
                "Mean PD",
                "Bad rate",
                "Jeffreys p",
                "AUC",
                "Score PSI",
                "By chance",
            ),
            rows=[
                (
                    each.label,
                    f"{each.rows:,}",
                    *map(percent, (each.acceptance_rate, each.mean_pd, each.bad_rate)),
                    _jeffreys(each),
                    fixed(each.auc, 3),
                    _psi(each.stability),
                    fixed(each.stability.critical_value, 3),
                )
                for each in periods
            ],
        )
    yield Table(
        title=f"The inputs of {name}, the most shifted first",
        caption=f"{dossier.own_fold(name)}IV on new loans is of the same bins. The last column is "
        f"the share in a bin where training had no loan. {SMOOTHING}",
        header=(
            "Characteristic",
            "PSI",
            "By chance",
            "IV in training",
            "IV on new loans",
            "In an empty bin",
        ),
        rows=[
            (
                each.characteristic,
                _psi(each.stability),
                *(fixed(x, 3) for x in (each.stability.critical_value, each.training_iv, each.iv)),
                percent(each.untrained or None),
            )
            for each in sorted(evidence.shifts, key=lambda each: -each.stability.psi)
        ],
    )


def reasons(dossier: Dossier, name: str, evidence: Evidence) -> Iterator[Block]:
    shown, found = (
        evidence.reasons[: MOST_REASONS // (1 if name == dossier.leader else 2)],
        evidence.fidelity,
    )
    if not shown:
        yield Text("No loan was refused, so there are no reasons to count.")
        return
    if found:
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
        caption=f"{dossier.own_fold(name)}Among {evidence.refused:,} applicants who were not "
        "approved, drawn at random. Each gets up to four reasons."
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
