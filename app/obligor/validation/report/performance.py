"""The sections on how well the models do: the measures, the curves and the cut-off."""

from collections.abc import Callable, Iterator

import numpy as np

from obligor.families.exhibits import Bars, Lines, Series, Table
from obligor.metrics.decisions import Confusion, Counts
from obligor.metrics.ranking import Tally
from obligor.validation import tables
from obligor.validation.evidence import ByScore, Evidence
from obligor.validation.report.blocks import Block, Cell, Dossier, Text, as_band
from obligor.validation.results import Results, Standing
from obligor.validation.wording import NOTHING, count, fixed, percent, span

MOST_CURVES = 5
HISTOGRAM_BINS = 30
ACCEPTANCES = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)

_Written = Callable[[float | None], str]
_MEASURES: tuple[tuple[str, str, _Written], ...] = (
    ("auc", "Area under the ROC curve (AUC)", fixed),
    ("gini", "Gini, which is also the accuracy ratio", fixed),
    ("ks", "Kolmogorov-Smirnov (KS)", fixed),
    ("average_precision", "Area under the precision-recall curve", fixed),
    ("brier_score", "Brier score", fixed),
    ("log_loss", "Log loss (nats per loan)", fixed),
    ("efron_r2", "Lave-Efron R²", fixed),
    ("sensitivity", "Sensitivity: bads refused at the cut-off", percent),
    ("specificity", "Specificity: goods accepted", percent),
    ("type_1_error", "Type I error: bads accepted", percent),
    ("type_2_error", "Type II error: goods refused", percent),
    ("error_rate", "Overall error", percent),
    ("cost_per_loan", "Cost per loan (in goods refused)", fixed),
)


def comparison(dossier: Dossier) -> Iterator[Block]:
    results = dossier.results
    if results is None or len(results.leaderboard) < 2:
        return
    fits = " and ".join(dict.fromkeys(each.fit for each in results.leaderboard))
    means = f" Each figure is a mean of {results.rounds:,} rounds." * (results.rounds > 1)
    yield Text(f"Each model: {fits}, measured on {results.measured_on}.{means}", "scope")
    yield tables.leaderboard(results)
    accepting = f"Bad rate when {results.terms.acceptance:.0%} are accepted"
    for measure, title, label in (
        ("gini", "Gini", "Gini (0 is chance, 1 is perfect)"),
        ("bad_rate_at_acceptance", accepting, "Bad rate among the accepted"),
    ):
        intervals = [
            each.intervals[measure] for each in results.leaderboard if measure in each.intervals
        ]
        yield Bars(
            title=title,
            caption="With 95% intervals. Two can overlap though the paired test tells them apart."
            * bool(intervals),
            label=label,
            names=[each.model for each in results.leaderboard],
            values=[getattr(each.figures, measure) for each in results.leaderboard],
            band=as_band(intervals) if intervals else None,
            scale="linear" if measure == "gini" else "percent",
            as_points=True,
        )
    yield from filter(None, (tables.paired_tests(results), _swap_sets(results)))
    yield tables.decisions(results)


def _swap_sets(results: Results) -> Table:
    def cells(counts: Counts) -> tuple[str, str]:
        loans = counts.goods + counts.bads
        return count(loans), percent(counts.bads / loans if loans > 1e-9 else None)

    pairs = results.against_leader()
    return Table(
        title=f"Swap sets against {pairs[0].first}, when each accepts "
        f"{results.terms.acceptance:.0%}",
        caption="Two models differ only in the loans that just one of them accepts. The better one "
        "takes in fewer bads there.",
        header=(
            "Model",
            "Both accept",
            "Bad",
            f"Only {pairs[0].first}",
            "Bad",
            "Only this model",
            "Bad",
        ),
        rows=[
            (each.second, *cells(sets.both), *cells(sets.first_only), *cells(sets.second_only))
            for each in pairs
            for sets in (each.swap_sets,)
        ],
    )


def ranking(dossier: Dossier) -> Iterator[Block]:
    if not (measured := dossier.measured(dossier.leader)):
        return
    results, standing, evidence = measured
    tallies = {
        s.model: s.evidence.by_score.tally for s in results.leaderboard[:MOST_CURVES] if s.evidence
    }
    rate, diagonal = evidence.whole.bad_rate, Series("chance", (0, 1), (0, 1), style="guide")

    def shares(title: str, caption: str, x_label: str, y_label: str, series: list[Series]) -> Lines:
        return Lines(
            title=title,
            caption=caption,
            x_label=x_label,
            y_label=y_label,
            x_scale="percent",
            y_scale="percent",
            series=series,
        )

    yield dossier.scope(dossier.leader)
    yield shares(
        "ROC curve",
        "The nearer to the top left corner, the better. The area under it is the AUC.",
        "Share of the goods refused",
        "Share of the bads refused",
        [*(Series(name, *each.roc()) for name, each in tallies.items()), diagonal],
    )
    yield shares(
        "Cumulative accuracy profile (CAP)",
        "Between chance (dashed) and a perfect model (the upper grey line). The accuracy ratio is "
        "the share of that area which lies under the curve.",
        "Share of all loans refused, riskiest first",
        "Share of the bads refused",
        [
            *(Series(name, *each.cap()) for name, each in tallies.items()),
            diagonal,
            Series("", (0, rate, 1), (0, 1, 1), style="guide"),
        ],
    )
    yield shares(
        "Precision and recall",
        "How bad the refused are, as more are refused. At the far left it rests on few loans.",
        "Recall: share of the bads refused",
        "Precision: bad rate of the refused",
        [
            *(Series(name, *each.precision_recall()[::-1]) for name, each in tallies.items()),
            Series("chance", (0, 1), (rate, rate), style="guide"),
        ],
    )
    bands = evidence.bands
    top = max(max(each.mean_pd, each.bad_rate) for each in bands)
    yield shares(
        f"Calibration of {dossier.leader}",
        "By tenths of the loans, with 95% intervals. Above the line, the PDs are too low.",
        "Mean PD",
        "Bad rate observed",
        [
            Series(
                dossier.leader,
                [each.mean_pd for each in bands],
                [each.bad_rate for each in bands],
                as_band([each.bad_rate_interval for each in bands]),
                style="points",
            ),
            Series("exact", (0, top), (0, top), style="guide"),
        ],
    )
    yield _measures(results, standing)


def _measures(results: Results, standing: Standing) -> Table:
    several, intervals = bool(standing.deviations), dict(standing.intervals)
    for rate, error in (("sensitivity", "type_1_error"), ("specificity", "type_2_error")):
        if error in intervals:
            intervals[rate] = 1 - intervals[error][1], 1 - intervals[error][0]
    return Table(
        title=f"Measures of {standing.model}",
        caption="The intervals of AUC and Gini are DeLong's"
        + (", and the others the bootstrap's." if results.resamples else ".")
        + f" Figures are means of {results.rounds:,} rounds." * (results.rounds > 1),
        header=("Measure", "Value", "95% interval", *["SD over the fits"] * several),
        rows=[
            (
                label,
                written(getattr(standing.figures, key)),
                span(intervals.get(key), written),
                *[written(standing.deviations.get(key))] * several,
            )
            for key, label, written in _MEASURES
        ],
    )


def cut_off(dossier: Dossier) -> Iterator[Block]:
    if not (measured := dossier.measured(dossier.leader)):
        return
    results, standing, evidence = measured
    ratio, cutoff = (
        results.terms.cost_ratio,
        dossier.portraits[dossier.leader].content.policy.cutoff,
    )
    options = _cutoffs(evidence.by_score)
    scores, total = list(options), sum(vars(next(iter(options.values()))).values())
    accepted = np.array([each.accepted for each in options.values()]) / total
    some = [each for each in options.values() if each.accepted >= 0.02 * total]
    shares, good_rate = accepted[: len(some)], 1 - evidence.whole.bad_rate
    marks = [(f"cut-off {cutoff}", cutoff)]

    yield dossier.scope(dossier.leader)
    yield _distribution(evidence.by_score.tally, evidence, marks)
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
            Series(dossier.leader, shares, [each.bads_accepted / each.accepted for each in some]),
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
    named = {"the model's": cutoff}
    if dossier.shipped and evidence.cutoffs[0] != cutoff:
        named = {"as measured": evidence.cutoffs[0], "as shipped": cutoff}
    yield _choices(options, named, ratio, total)
    yield from _bounds(results, standing)


def _cutoffs(by_score: ByScore) -> dict[int, Confusion]:
    """For each score, rising, and for one above them all."""
    goods, bads = by_score.tally.refused()
    return {
        score: Confusion(b, g, bads[-1] - b, goods[-1] - g)
        for score, g, b in zip(
            (*by_score.scores, by_score.scores[-1] + 1), goods, bads, strict=True
        )
    }


def _distribution(ranked: Tally, evidence: Evidence, marks: list[tuple[str, int]]) -> Lines:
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
            for name, own in zip(("goods", "bads"), ranked, strict=True)
        ],
        marks=marks,
    )


def _choices(
    options: dict[int, Confusion], named: dict[str, int], ratio: float, total: float
) -> Table:
    def nearest(share: float) -> int:
        return min(options, key=lambda score: abs(options[score].accepted - share * total))

    cheapest = min(options, key=lambda score: options[score].cost(ratio))
    named, rows = named | {"least cost": cheapest}, []
    for score in sorted({*map(nearest, ACCEPTANCES), *named.values()}, reverse=True):
        own = options[min((s for s in options if s >= score), default=max(options))]
        roles = [role for role, place in named.items() if place == score]
        cells = (
            str(score),
            percent(own.accepted / total),
            percent(own.bads_accepted / own.accepted) if own.accepted else NOTHING,
            percent(1 - own.type_1_error),
            percent(own.type_2_error),
            fixed(100 * own.cost(ratio) / total, 1),
            ", ".join(roles),
        )
        rows.append([Cell(text, "strong" if roles else None) for text in cells])
    return Table(
        title="Cut-offs to choose from",
        caption=f"A bad accepted is taken to cost {ratio:g} goods refused. The least cost is found "
        "in hindsight, on these very loans.",
        header=(
            "Cut-off",
            "Accepted",
            "Of them bad",
            "Bads refused",
            "Goods refused",
            "Cost per 100",
            "",
        ),
        rows=rows,
    )


def _bounds(results: Results, standing: Standing) -> Iterator[Table]:
    own, bounds, rate = standing.figures, results.bounds, results.terms.acceptance

    def row(label: str, value: float, ends: tuple[float, float], chance: float) -> tuple[str, ...]:
        return (
            label,
            percent(ends[0]),
            Cell(percent(value), "strong"),
            *map(percent, (chance, ends[1])),
        )

    bad = own.bad_rate
    yield Table(
        title=f"What any rule could do when it accepts {rate:.0%}",
        caption="Henley and Hand's bounds. The last rows reweigh the same loans to other shares of "
        "bad applicants, and keep the model's ranking.",
        header=("", "Best possible", standing.model, "Chance", "Worst possible"),
        rows=[
            row(
                "Bad rate among the accepted",
                own.bad_rate_at_acceptance,
                bounds.bad_rate_among_accepted,
                bad,
            ),
            row(
                "Good rate among the refused",
                own.good_rate_refused_at_acceptance,
                bounds.good_rate_among_refused,
                1 - bad,
            ),
            row(
                "Error rate",
                own.error_rate_at_acceptance,
                bounds.error_rate,
                rate * bad + (1 - rate) * (1 - bad),
            ),
            *(
                row(
                    f"Bad rate among the accepted, were {percent(each.bad_rate)} of all bad",
                    each.bad_rate_at_acceptance,
                    each.bounds.bad_rate_among_accepted,
                    each.bad_rate,
                )
                for each in standing.reweighted
            ),
        ],
    )
