"""The section on the whole decision: what each rule and the guard stop, and the money."""

from collections.abc import Iterator, Mapping

from obligor.families.exhibits import Lines, Series, Table
from obligor.model.manifest import Content
from obligor.recipe.sections import Economics
from obligor.validation.decisions import DecisionFigures, Stops, Subset
from obligor.validation.formatting import DASH, count, exact_percent, percent, table_of_rows
from obligor.validation.report.blocks import Block, Cell, Text
from obligor.validation.report.data import ReportData

GUARD = "The guard"
MAX_CUTOFF_ROWS = 12
LABEL_ROOM = 0.1
"""The share of a plot's height that is left free for the cut-off's label."""
_DECIDED = {"approve": "Approved", "refer": "Referred", "decline": "Declined"}


def decision(report: ReportData) -> Iterator[Block]:
    name = report.leader
    content = report.fits[name].content
    if (figures := report.decisions(name)) is None:
        if content.recipe.rules or content.recipe.economics:
            yield Text(
                "What its present rules stop, and the money at stake, have not been measured. To "
                "measure them, run obligor validate on some loans, with --model.",
                "alert",
            )
            yield from _rules(content)
        return
    yield report.decision_scope(name)
    yield outcomes(figures, content.recipe.economics)
    yield from _rules(content)
    if figures.rules or figures.guard:
        yield stops(figures)
    if overlaps := _overlaps(figures):
        yield overlaps
    if content.recipe.economics or content.policy.terms:
        yield _approvals_by_grade(figures, content)
    if (money := figures.whole.money) and money.exposure:
        yield from _money_by_cutoff(figures, report)


def _counts(part: Subset) -> dict[str, str]:
    return {
        "Loans": f"{part.rows:,}",
        "Share": percent(part.share),
        "Mean PD": percent(part.mean_pd),
        "Bad rate": percent(part.bad_rate),
    }


def _money(part: Subset) -> dict[str, str]:
    if (money := part.money) is None:
        return {}
    sums = {
        "Exposure": money.exposure,
        "Expected loss": money.expected_loss,
        "Actual loss": money.loss,
        "Profit": money.profit,
    }
    return {heading: count(value) for heading, value in sums.items() if value is not None}


def outcomes(figures: DecisionFigures, economics: Economics | None = None) -> Table:
    parts = {_DECIDED[name]: part for name, part in figures.by_decision.items()}
    parts |= {"All": figures.whole, "The score alone approves": figures.approved_by_score}
    caption = "A decision is the strictest of the score's verdict, the rules and the guard."
    if economics:
        caption += (
            f' Exposure is the sum of "{economics.amount}", as if each loan were granted. A bad '
            f"loan is taken to lose {exact_percent(economics.loss_given_default)} of its amount"
        )
        margin = economics.margin
        caption += f", and a good one to earn {exact_percent(margin)}." if margin else "."
    if figures.without_amount:
        caption += f" Loans with no amount are in no sum of money: {figures.without_amount:,}."
    return table_of_rows(
        title="What was decided",
        caption=caption,
        rows=[{"": label} | _counts(part) | _money(part) for label, part in parts.items()],
    )


def _rules(content: Content) -> Iterator[Table]:
    if rules := content.recipe.rules:
        yield Table(
            title="The rules",
            header=("Rule", "When", "Action", "If a value is missing", "Reason code"),
            rows=[
                (name, rule.when, rule.action, rule.if_missing, rule.reason_code or name)
                for name, rule in rules.items()
            ],
        )


def _named_stops(figures: DecisionFigures) -> list[tuple[str, Stops]]:
    return [*figures.rules.items(), *([(GUARD, figures.guard)] if figures.guard else [])]


def stops(figures: DecisionFigures) -> Table:
    def row(name: str, own: Stops) -> dict[str, str]:
        every, alone = own.every, own.alone
        cells = {
            "Stopped by": name,
            "Loans": f"{every.rows:,}",
            "Share": percent(every.share),
            "For a missing value": DASH if own is figures.guard else f"{own.undecided:,}",
            "Bad rate": percent(every.bad_rate),
            "Alone": f"{alone.rows:,}",
            "Their bad rate": percent(alone.bad_rate),
        }
        if money := alone.money:
            cells["Their exposure"] = count(money.exposure)
            cells |= {} if money.profit is None else {"Their profit": count(money.profit)}
        return cells

    approved = figures.by_decision["approve"].bad_rate
    return table_of_rows(
        title="What each rule and the guard stop" if figures.rules else "What the guard stops",
        caption='"Alone" counts the loans that would otherwise be approved.'
        + f" Compare their bad rate with {percent(approved)} among the approved."
        * (approved is not None)
        + " The guard stops only what the score approves, where that rests on values that training "
        "did not see." * bool(figures.guard),
        rows=[row(name, own) for name, own in _named_stops(figures)],
    )


def _overlaps(figures: DecisionFigures) -> Table | None:
    def others(shared: Mapping[str, int]) -> str:
        commonest = sorted(shared, key=lambda name: -shared[name])
        return ", ".join(f"{name} ({shared[name]:,})" for name in commonest) or DASH

    rows = [
        (name, f"{s.every.rows - s.alone.rows:,}", f"{s.with_score:,}", others(s.with_rules))
        for name, s in _named_stops(figures)
        if s.every.rows > s.alone.rows
    ]
    header = "Stopped by", "Not alone", "By the score too", "By these rules too"
    return Table(title="Where they overlap", header=header, rows=rows) if rows else None


def _approvals_by_grade(figures: DecisionFigures, content: Content) -> Table:
    return table_of_rows(
        title="The approved loans by grade",
        rows=[
            {"Grade": grade} | terms_of(content, grade) | _counts(part) | _money(part)
            for grade, part in figures.approved_by_grade.items()
        ],
        caption="Shares are of all the loans."
        + " Profit is at the recipe's one margin, whatever the terms."
        * bool(content.policy.terms and (money := figures.whole.money) and money.profit),
    )


def terms_of(content: Content, grade: str) -> dict[str, str]:
    """A grade's terms as a table's cells. The prefix keeps them from replacing another column."""
    known = grade in content.policy.grade_names
    terms = content.policy.terms_of(grade) if known else dict.fromkeys(content.policy.terms, DASH)
    return {
        f"Terms: {name}": value if isinstance(value, str) else f"{value:,}"
        for name, value in terms.items()
    }


def _money_by_cutoff(figures: DecisionFigures, report: ReportData) -> Iterator[Block]:
    options = {each.cutoff: each.approved for each in figures.by_cutoff}
    money = {cutoff: part.money for cutoff, part in options.items() if part.money}
    profits = {cutoff: own.profit for cutoff, own in money.items() if own.profit is not None}
    chosen = report.fits[report.leader].content.policy.cutoff
    if profits:
        expected = [own.expected_profit or 0.0 for own in money.values()]
        what, actual = "Profit", list(profits.values())
    else:
        expected = [own.expected_loss for own in money.values()]
        what, actual = "Loss", [own.loss for own in money.values()]
    lowest, highest = min(0, *actual, *expected), max(0, *actual, *expected)
    yield Lines(
        title=f"{what} by cut-off, by the score alone",
        caption="The expected line follows the PDs, and the actual one the outcomes.",
        x_label="Cut-off (points)",
        y_label=f"{what} on the approved loans",
        series=[Series("actual", list(money), actual), Series("expected", list(money), expected)],
        marks=[(f"cut-off {chosen}", chosen)],
        y_covers=[0, highest + LABEL_ROOM * (highest - lowest)],
    )

    named = {"model's cut-off": chosen}
    if chosen not in options:
        named = {"nearest the model's": min(options, key=lambda cutoff: abs(cutoff - chosen))}
    if profits:
        named["most profit"] = max(profits, key=lambda cutoff: profits[cutoff])
    spaced = list(options)[:: -(-len(options) // MAX_CUTOFF_ROWS)]
    rows = []
    for cutoff in sorted({*spaced, *named.values()}, reverse=True):
        part, roles = options[cutoff], [role for role, at in named.items() if at == cutoff]
        cells = {"Cut-off": str(cutoff), "Approved": percent(part.share)}
        cells |= {"Bad rate": percent(part.bad_rate), **_money(part), "": ", ".join(roles)}
        rows.append({key: Cell(text, "strong" if roles else None) for key, text in cells.items()})
    yield table_of_rows(
        title="Money by cut-off, by the score alone",
        caption="No rule or guard is applied here."
        + f" The most profit is found in hindsight, among {len(options)} cut-offs." * bool(profits),
        rows=rows,
    )
