"""The sections on how well the models do: their measures and their curves."""

from collections.abc import Callable, Iterator
from functools import partial

from obligor.families.exhibits import Bars, Lines, Series, Table
from obligor.metrics.ranking import Tally
from obligor.validation import tables
from obligor.validation.formatting import exact_percent, fixed, interval_text, percent
from obligor.validation.report.blocks import Block, Text, as_band
from obligor.validation.report.data import ReportData
from obligor.validation.results import ModelResult, Results

MAX_CURVES = 5

_Formatter = Callable[[float | None], str]
_MEASURES: tuple[tuple[str, str, _Formatter], ...] = (
    ("auc", "Area under the ROC curve (AUC)", fixed),
    ("gini", "Gini, which is also the accuracy ratio", fixed),
    ("ks", "Kolmogorov-Smirnov (KS)", fixed),
    ("average_precision", "Area under the precision-recall curve", fixed),
    ("brier_score", "Brier score", fixed),
    ("log_loss", "Log loss (nats per loan)", fixed),
    ("efron_r2", "Lave-Efron R²", fixed),
    ("sensitivity", "Sensitivity: bads refused", percent),
    ("specificity", "Specificity: goods accepted", percent),
    ("type_1_error", "Type I error: bads accepted", percent),
    ("type_2_error", "Type II error: goods refused", percent),
    ("error_rate", "Overall error", percent),
    ("cost_per_loan", "Cost per loan (in goods refused)", fixed),
)


def incumbent(report: ReportData) -> Iterator[Block]:
    if (results := report.with_incumbent) and results.incumbent:
        yield Text(f"Measured on {results.measured_on}.", "scope")
        yield Text(results.incumbent.text)
        yield tables.leaderboard(results)
        yield from tables.against_incumbent(results)


def comparison(report: ReportData) -> Iterator[Block]:
    results = report.results
    if results is None or len(models := results.leaderboard) < 2:
        return
    fits = " and ".join(dict.fromkeys(each.fit for each in models))
    means = f" Each figure is a mean of {results.rounds:,} rounds." * (results.rounds > 1)
    yield Text(f"Each model: {fits}, measured on {results.measured_on}.{means}", "scope")
    yield tables.leaderboard(results)
    accepting = f"Bad rate when {exact_percent(results.terms.acceptance)} are accepted by score"
    for measure, title, label in (
        ("gini", "Gini", "Gini (0 is chance, 1 is perfect)"),
        ("bad_rate_at_acceptance", accepting, "Bad rate among the accepted"),
    ):
        intervals = [each.intervals[measure] for each in models if measure in each.intervals]
        yield Bars(
            title=title,
            caption="With 95% intervals. To compare two models, go by the paired tests below."
            * bool(intervals),
            label=label,
            names=[each.model for each in models],
            values=[getattr(each.figures, measure) for each in models],
            band=as_band(intervals) if intervals else None,
            scale="linear" if measure == "gini" else "percent",
            as_points=True,
        )
    yield from filter(None, (tables.paired_tests(results), *_swap_sets(results)))
    yield tables.decisions(results)


def _swap_sets(results: Results) -> Iterator[Table]:
    leader, share = results.leaderboard[0].model, exact_percent(results.terms.acceptance)
    pairs = results.against_leader()
    for how, caption, by_model in (
        (
            f"when each accepts {share} by its score alone",
            "Two models differ only in the loans that just one of them accepts. The better one "
            "takes in fewer bads there.",
            {each.second: each.swap_sets for each in pairs},
        ),
        (
            "by each model's whole decision",
            "Each has its own cut-off, rules and guard, so they may accept different shares.",
            {each.second: each.decision_swap_sets for each in pairs},
        ),
    ):
        yield Table(
            title=f"Swap sets against {leader}, {how}",
            caption=caption,
            header=(
                "Model",
                "Both accept",
                "Bad",
                f"Only {leader}",
                "Bad",
                "Only this model",
                "Bad",
            ),
            rows=[(name, *tables.swap_cells(sets)) for name, sets in by_model.items() if sets],
        )


def ranking(report: ReportData) -> Iterator[Block]:
    if not (measured := report.measured(report.leader)):
        return
    results, result, evidence = measured
    tallies = {
        s.model: s.evidence.by_score.tally for s in results.leaderboard[:MAX_CURVES] if s.evidence
    }
    rate, diagonal = evidence.whole.bad_rate, Series("chance", (0, 1), (0, 1), style="guide")
    share_plot = partial(Lines, x_scale="percent", y_scale="percent")

    yield report.scope(report.leader)
    yield share_plot(
        title="ROC curve",
        caption="The nearer to the top left corner, the better. The area under it is the AUC.",
        x_label="Share of the goods refused",
        y_label="Share of the bads refused",
        series=[*(Series(name, *each.roc()) for name, each in tallies.items()), diagonal],
    )
    yield share_plot(
        title="Cumulative accuracy profile (CAP)",
        caption="Between chance (dashed) and a perfect model (the upper grey line). The accuracy "
        "ratio is the share of that area which lies under the curve.",
        x_label="Share of all loans refused, riskiest first",
        y_label="Share of the bads refused",
        series=[
            *(Series(name, *each.cap()) for name, each in tallies.items()),
            diagonal,
            Series("", (0, rate, 1), (0, 1, 1), style="guide"),
        ],
    )
    yield share_plot(
        title="Precision and recall",
        caption="The bad rate among the refused, as more loans are refused. It starts at a recall "
        "of 2%, since less rests on too few loans.",
        x_label="Recall: share of the bads refused",
        y_label="Precision: share that is bad",
        series=[
            *(_precision(name, each) for name, each in tallies.items()),
            Series("chance", (0, 1), (rate, rate), style="guide"),
        ],
    )
    bands = evidence.bands
    top = max(max(each.mean_pd, each.bad_rate) for each in bands)
    yield share_plot(
        title=f"Calibration of {report.leader}",
        caption="By tenths of the loans, with 95% intervals. Above the line, the PDs are too low.",
        x_label="Mean PD",
        y_label="Bad rate observed",
        series=[
            Series(
                report.leader,
                [each.mean_pd for each in bands],
                [each.bad_rate for each in bands],
                as_band([each.bad_rate_interval for each in bands]),
                style="points",
            ),
            Series("exact", (0, top), (0, top), style="guide"),
        ],
    )
    yield _measures(results, result, report.acceptance_note())


def _precision(name: str, ranked: Tally) -> Series:
    precision, recall = ranked.precision_recall()
    return Series(name, recall[recall >= 0.02], precision[recall >= 0.02])


def _measures(results: Results, result: ModelResult, note: str) -> Table:
    several, intervals = bool(result.deviations), dict(result.intervals)
    for rate, error in (("sensitivity", "type_1_error"), ("specificity", "type_2_error")):
        if error in intervals:
            intervals[rate] = 1 - intervals[error][1], 1 - intervals[error][0]
    return Table(
        title=f"Measures of {result.model}",
        caption="The intervals of AUC and Gini are DeLong's"
        + (", and the others the bootstrap's." if results.resamples else ".")
        + f" Figures are means of {results.rounds:,} rounds." * (results.rounds > 1)
        + f" From sensitivity on, they are of the whole decision. {note}".rstrip(),
        header=("Measure", "Value", "95% interval", *["SD over the fits"] * several),
        rows=[
            (
                label,
                written(getattr(result.figures, key)),
                interval_text(intervals.get(key), written),
                *[written(result.deviations.get(key))] * several,
            )
            for key, label, written in _MEASURES
        ],
    )
