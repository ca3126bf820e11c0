"""The section on how one model treats protected groups, and the elderly."""

from collections.abc import Iterator

from obligor.families.exhibits import Lines, Series, Table
from obligor.validation.age import AgeCheck
from obligor.validation.evidence import Evidence
from obligor.validation.fairness import FOUR_FIFTHS, Group, GroupComparison
from obligor.validation.formatting import fixed, interval_text, p_value, percent, table_of_rows
from obligor.validation.report.blocks import Block, Bullets, Cell, Text
from obligor.validation.report.data import ReportData

MAX_PROXIES = 5


def fairness(report: ReportData, name: str, evidence: Evidence) -> Iterator[Block]:
    found = evidence.fairness
    if found.warnings:
        yield Bullets(f"Warnings about {name}", found.warnings)
    if not found.columns:
        yield Text(
            "No groups were compared. To compare them, list columns under protected in the recipe: "
            "they are then kept for this test, and never scored."
        )
    for each in found.columns:
        yield from _groups(each)
    if found.age:
        yield from age(report, name, found.age)


def _impact(group: Group) -> Cell:
    sure = group.impact_interval and group.impact_interval[1] < FOUR_FIFTHS
    return Cell(
        fixed(group.impact_ratio, 3), ("concern" if sure else "watch") if group.adverse else None
    )


def _groups(comparison: GroupComparison) -> Iterator[Table]:
    yield table_of_rows(
        title=f"By {comparison.column}",
        caption="The impact ratio is a group's approval rate over that of the most approved group. "
        "It is marked if it is under 0.8, in red if its whole interval is. Calibration p tests the "
        "bad rate against the mean PD."
        + " A grey group is too small to judge."
        * any(each.small for each in comparison.groups),
        rows=[
            {
                "Group": Cell(each.label, "muted" if each.small else None),
                "Loans": f"{each.rows:,}",
                "Approved": percent(each.approval_rate),
                "Impact ratio": _impact(each),
                "95% interval": interval_text(each.impact_interval, lambda x: fixed(x, 2)),
                "AUC": fixed(each.auc, 3),
                "Mean PD": percent(each.mean_pd),
                "Bad rate": percent(each.bad_rate),
                "Calibration p": Cell(
                    p_value(each.calibration_p_value), "watch" if each.miscalibrated else None
                ),
            }
            for each in comparison.groups
        ],
    )
    if proxies := [*comparison.proxies[:MAX_PROXIES], *filter(None, [comparison.together])]:
        yield Table(
            title=f"Inputs that could stand in for {comparison.column}",
            caption="How well each tells one group from the rest, out of fold. 0.5 is chance.",
            header=("Input", "Group", "AUC"),
            rows=[
                (
                    each.characteristic or "all inputs together",
                    each.group,
                    Cell(fixed(each.auc, 3), "watch" if each.flagged else None),
                )
                for each in proxies
            ],
        )


def age(report: ReportData, name: str, check: AgeCheck) -> Iterator[Block]:
    yield Text(f"Applicants of {check.elderly_from:g} and over", "heading")
    yield Text(f"{name}: {report.fits[name].description}.", "scope")
    yield Text(check.text, "plain" if check.passed else "alert")
    if check.method == "table":
        yield Table(
            title=f"Points for {check.column}",
            header=("Bin", "Holds the elderly", "Points"),
            rows=[
                (e.label, "yes" if e.elderly else "no", f"{e.points:+z.0f}") for e in check.by_age
            ],
        )
    elif points := {each.age: each.points for each in check.by_age if each.age is not None}:
        yield Lines(
            title="Mean score as age alone is changed",
            caption=f"The mean is over {check.applicants:,} applicants.",
            x_label=f"{check.column} (years)",
            y_label="Mean score (points)",
            series=[Series("", list(points), list(points.values()))],
            marks=[(f"{check.elderly_from:g}", check.elderly_from)],
        )
