"""The tables that compare models, for the terminal and the report alike."""

from obligor.families.exhibits import Table
from obligor.metrics.decisions import SwapSets
from obligor.validation.formatting import (
    count,
    exact_percent,
    fixed,
    interval_text,
    p_value,
    percent,
    table_of_rows,
)
from obligor.validation.results import PairedTest, Results


def leaderboard(results: Results) -> Table:
    several = len(results.folds) > 1
    bad_rate = f"Bad at {exact_percent(results.terms.acceptance)}"
    return table_of_rows(
        title="Leaderboard",
        caption="Higher is better for AUC, Gini, KS and the area under the precision-recall curve "
        "(PR); lower for the rest. The last column is the bad rate when each model accepts the "
        "same share, by its score alone. The interval is DeLong's."
        + f" SD is the AUC's standard deviation over the {len(results.folds):,} fits."
        * several,
        rows=[
            {
                "Model": each.model,
                "AUC": fixed(each.figures.auc),
                "95% interval": interval_text(each.intervals.get("auc")),
                **({"SD": fixed(each.deviations.get("auc"))} if several else {}),
                "Gini": fixed(each.figures.gini),
                "KS": fixed(each.figures.ks),
                "PR area": fixed(each.figures.average_precision),
                "Brier": fixed(each.figures.brier_score),
                "Log loss": fixed(each.figures.log_loss),
                bad_rate: f"{each.figures.bad_rate_at_acceptance:.2%}",
            }
            for each in results.leaderboard
        ],
    )


def paired_tests(results: Results) -> Table | None:
    if not (pairs := results.against_leader()):
        return None
    tests = "95% interval", "Bootstrap p", "DeLong p", "Holm p"
    return Table(
        title=f"How far each is behind {pairs[0].first}",
        caption="Paired, two-sided tests on the same loans. A p-value under 0.05 says that the "
        "difference is unlikely to be chance."
        + f" Holm's p allows for testing {len(results.comparisons):,} pairs, and is the one to use."
        * (len(pairs) > 1),
        header=("Model", "AUC behind", *tests, "PR area behind", "Bootstrap p"),
        rows=[
            (
                each.second,
                fixed(each.auc.value),
                interval_text(each.auc.interval),
                *map(p_value, (each.auc.p_value, each.delong_p_value, each.adjusted_p_value)),
                fixed(each.average_precision.value),
                p_value(each.average_precision.p_value),
            )
            for each in pairs
        ],
    )


def against_incumbent(results: Results) -> list[Table]:
    """Each model's test against the existing score, and their swap sets."""
    if not results.incumbent:
        return []
    name, pairs = results.incumbent.column, results.against_incumbent()
    share = exact_percent(results.terms.acceptance)

    def gini_interval(pair: PairedTest) -> str:
        interval = pair.auc.interval
        return interval_text(interval and (2 * interval[0], 2 * interval[1]))

    tests = Table(
        title=f"Each model against the incumbent, {name}",
        caption="Paired, two-sided tests on the same loans. A gain under 0 is a loss. Holm's p "
        "allows for testing every pair on the leaderboard.",
        header=("Model", "Gini gained", "95% interval", "Bootstrap p", "DeLong p", "Holm p"),
        rows=[
            (
                each.first,
                f"{2 * each.auc.value:+z.4f}",
                gini_interval(each),
                *map(p_value, (each.auc.p_value, each.delong_p_value, each.adjusted_p_value)),
            )
            for each in pairs
        ],
    )
    swaps = Table(
        title=f"Swap sets against {name}, when each accepts {share} by its score alone",
        caption=f"Swapped in are the loans that only the model accepts, and swapped out those "
        f"that only {name} does. Loans that tie at the edge count in proportion.",
        header=("Model", "Both accept", "Bad", "Swapped in", "Bad", "Swapped out", "Bad"),
        rows=[(each.first, *swap_cells(each.swap_sets)) for each in pairs],
    )
    return [tests, swaps]


def swap_cells(sets: SwapSets) -> list[str]:
    """The loans and their bad rate: accepted by both, by the first only, and by the second only."""
    cells = []
    for each in (sets.both, sets.first_only, sets.second_only):
        loans = each.goods + each.bads
        cells += [count(loans), percent(each.bads / loans if loans > 1e-9 else None)]
    return cells


def decisions(results: Results) -> Table:
    ratio = results.terms.cost_ratio
    return table_of_rows(
        title=f"Errors and cost of each model's whole decision, with a cost ratio of {ratio:g}",
        caption="A decision is by the model's own cut-off, its rules and its guard. "
        "Type I is the share of the bads that is accepted, and type II the share of the "
        f"goods that is refused. Cost is the goods refused plus {ratio:g} times the bads accepted. "
        "The least cost is that of the best cut-off in hindsight, by the score alone, which "
        "refuses from the PD shown.",
        rows=[
            {
                "Model": name,
                "Mean PD": percent(own.mean_pd),
                "Accepted": percent(own.acceptance_rate),
                "Of them bad": percent(own.bad_rate_among_accepted),
                "Error": percent(own.error_rate),
                "Type I": percent(own.type_1_error),
                "Type II": percent(own.type_2_error),
                "Cost": count(own.cost),
                "Least cost": count(own.least_cost),
                "At PD": percent(own.least_cost_pd),
            }
            for name, own in ((each.model, each.figures) for each in results.leaderboard)
        ],
    )
