"""The section on the cut-off: what each would accept, let through and cost."""

from collections.abc import Iterator

import numpy as np

from obligor.families.exhibits import Lines, Series, Table
from obligor.metrics.decisions import Confusion
from obligor.validation.evidence import ByScore, Evidence
from obligor.validation.formatting import DASH, exact_percent, fixed, percent, table_of_rows
from obligor.validation.report.blocks import Block, Cell, Text
from obligor.validation.report.data import ReportData
from obligor.validation.results import ModelResult, Results

HISTOGRAM_BINS = 30
ACCEPTANCES = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def cut_off(report: ReportData) -> Iterator[Block]:
    if not (measured := report.measured(report.leader)):
        return
    results, result, evidence = measured
    ratio, cutoff = results.terms.cost_ratio, report.fits[report.leader].content.policy.cutoff
    options = _cutoffs(evidence.by_score)
    scores, total = list(options), options[evidence.by_score.scores[0]].accepted
    accepted = np.array([each.accepted for each in options.values()]) / total
    some = [each for each in options.values() if each.accepted >= 0.02 * total]
    shares, good_rate = accepted[: len(some)], 1 - evidence.whole.bad_rate
    marks = [(f"cut-off {cutoff}", cutoff)]

    yield report.scope(report.leader)
    yield Text("This section is about the score alone. No rule or guard is applied in it.")
    yield _distribution(evidence, marks)
    yield Lines(
        title="Acceptance by cut-off",
        x_label="Cut-off (points)",
        y_label="Share of the loans accepted",
        y_scale="percent",
        series=[Series("", scores, accepted)],
        marks=marks,
    )
    yield Lines(
        title="Bad rate against acceptance",
        caption="No rule can do better than the lower line, which accepts every good loan first.",
        x_label="Share of the loans accepted",
        y_label="Bad rate among the accepted",
        x_scale="percent",
        y_scale="percent",
        series=[
            Series(report.leader, shares, [each.bads_accepted / each.accepted for each in some]),
            Series("chance", (0, 1), (1 - good_rate,) * 2, style="guide"),
            Series("", shares, np.maximum(0, 1 - good_rate / shares), style="guide"),
        ],
    )
    yield Lines(
        title="Cost by cut-off",
        caption="A good loan refused costs 1, and a bad one accepted costs the ratio. The best "
        "cut-off depends on that ratio, which is the lender's to set.",
        x_label="Cut-off (points)",
        y_label="Cost per 100 loans (goods refused)",
        series=[
            Series(
                f"ratio {r:g}", scores, [100 * each.cost(r) / total for each in options.values()]
            )
            for r in (ratio, ratio / 2, ratio * 2)
        ],
        marks=marks,
    )
    named = {"model's cut-off": cutoff}
    if report.shipped and evidence.cutoffs[0] != cutoff:
        named = {"as measured": evidence.cutoffs[0], "as shipped": cutoff}
    yield _cutoff_table(options, named, ratio, total)
    yield _bounds(results, result)


def _cutoffs(by_score: ByScore) -> dict[int, Confusion]:
    """The confusion matrix if the cut-off were each score in turn, or above them all."""
    goods, bads = by_score.tally.refused()
    scores = *by_score.scores, by_score.scores[-1] + 1
    refused = zip(scores, goods, bads, strict=True)
    return {score: Confusion(b, g, bads[-1] - b, goods[-1] - g) for score, g, b in refused}


def _distribution(evidence: Evidence, marks: list[tuple[str, int]]) -> Lines:
    scores = np.array(evidence.by_score.scores)
    width = int(np.ptp(scores)) // min(HISTOGRAM_BINS, 8 + evidence.whole.bads // 20) + 1
    band = (scores - scores[0]) // width
    middles = scores[0] + width * np.arange(band[-1] + 1) + (width - 1) / 2
    return Lines(
        title="Scores of goods and of bads",
        x_label=f"Score (points, in bands of {width})",
        y_label="Share of the class",
        y_scale="percent",
        series=[
            Series(name, middles, np.bincount(band, own[::-1] / own.sum()).tolist(), style="joined")
            for name, own in zip(("goods", "bads"), evidence.by_score.tally, strict=True)
        ],
        marks=marks,
    )


def _cutoff_table(
    options: dict[int, Confusion], named: dict[str, int], ratio: float, total: float
) -> Table:
    def nearest(share: float) -> int:
        return min(options, key=lambda score: abs(options[score].accepted - share * total))

    cheapest = min(options, key=lambda score: options[score].cost(ratio))
    named, rows = named | {"least cost": cheapest}, []
    for score in sorted({*map(nearest, ACCEPTANCES), *named.values()}, reverse=True):
        own = options[min((s for s in options if s >= score), default=max(options))]
        roles = [role for role, place in named.items() if place == score]
        cells = {
            "Cut-off": str(score),
            "Accepted": percent(own.accepted / total),
            "Of them bad": percent(own.bads_accepted / own.accepted) if own.accepted else DASH,
            "Bads refused": percent(1 - own.type_1_error),
            "Goods refused": percent(own.type_2_error),
            "Cost per 100": fixed(100 * own.cost(ratio) / total, 1),
            "": ", ".join(roles),
        }
        rows.append({key: Cell(text, "strong" if roles else None) for key, text in cells.items()})
    return table_of_rows(
        title="Cut-offs to choose from",
        caption=f"Accepting a bad loan is taken to cost as much as refusing {ratio:g} good ones, "
        "which you set with --cost-ratio. The least cost is found in hindsight, on these loans.",
        rows=rows,
    )


def _bounds(results: Results, result: ModelResult) -> Table:
    own, bounds, rate = result.figures, results.bounds, results.terms.acceptance

    def row(label: str, value: float, ends: tuple[float, float], chance: float) -> tuple[str, ...]:
        best, worst = map(percent, ends)
        return label, best, Cell(percent(value), "strong"), percent(chance), worst

    bad = own.bad_rate
    accepted = own.bad_rate_at_acceptance, bounds.bad_rate_among_accepted, bad
    refused = own.good_rate_refused_at_acceptance, bounds.good_rate_among_refused, 1 - bad
    errors = own.error_rate_at_acceptance, bounds.error_rate, rate * bad + (1 - rate) * (1 - bad)
    return Table(
        title=f"What any rule could do when it accepts {exact_percent(rate)}",
        caption="Henley and Hand's bounds. The last rows reweigh the same loans to other shares of "
        "bad applicants, and keep the model's ranking.",
        header=("", "Best possible", result.model, "Chance", "Worst possible"),
        rows=[
            row("Bad rate among the accepted", *accepted),
            row("Good rate among the refused", *refused),
            row("Error rate", *errors),
            *(
                row(
                    f"Bad rate among the accepted, if {percent(each.bad_rate)} of all were bad",
                    each.bad_rate_at_acceptance,
                    each.bounds.bad_rate_among_accepted,
                    each.bad_rate,
                )
                for each in result.reweighted
            ),
        ],
    )
