"""The tables that compare models, for the terminal and the report alike."""

from obligor.families.exhibits import Table
from obligor.validation.results import Results
from obligor.validation.wording import count, fixed, p_value, percent, span, stated


def leaderboard(results: Results) -> Table:
    several = len(results.folds) > 1
    header = ["Model", "AUC", "95% interval", *["SD"] * several, "Gini", "KS", "PR area", "Brier"]
    rows = []
    for each in results.leaderboard:
        own = each.figures
        rows.append(
            [
                each.model,
                fixed(own.auc),
                span(each.intervals.get("auc")),
                *[fixed(each.deviations.get("auc"))] * several,
                *map(fixed, (own.gini, own.ks, own.average_precision, own.brier_score)),
                fixed(own.log_loss),
                f"{own.bad_rate_at_acceptance:.2%}",
            ]
        )
    return Table(
        title="Leaderboard",
        caption="Higher is better for AUC, Gini, KS and the area under the precision-recall curve "
        "(PR); lower for the rest. The last column is the bad rate when each model accepts the "
        "same share. The interval is DeLong's."
        + f" SD is the AUC's standard deviation over the {len(results.folds):,} fits."
        * several,
        header=[*header, "Log loss", f"Bad at {stated(results.terms.acceptance)}"],
        rows=rows,
    )


def paired_tests(results: Results) -> Table | None:
    if not (pairs := results.against_leader()):
        return None
    return Table(
        title=f"How far each is behind {pairs[0].first}",
        caption="Paired, two-sided tests on the same loans. A p-value under 0.05 says that the gap "
        f"is unlikely to be chance. Holm's allows for there being {len(results.comparisons):,} "
        "pairs to choose from, and is the one to go by."
        if len(pairs) > 1
        else "Paired, two-sided tests on the same loans. A p-value under 0.05 says that the gap is "
        "unlikely to be chance.",
        header=(
            "Model",
            "AUC gap",
            "95% interval",
            "Bootstrap p",
            "DeLong p",
            "Holm p",
            "PR area gap",
            "Bootstrap p",
        ),
        rows=[
            (
                each.second,
                fixed(each.auc.value),
                span(each.auc.interval),
                *map(p_value, (each.auc.p_value, each.delong_p_value, each.adjusted_p_value)),
                fixed(each.average_precision.value),
                p_value(each.average_precision.p_value),
            )
            for each in pairs
        ],
    )


def decisions(results: Results) -> Table:
    ratio, rows = results.terms.cost_ratio, []
    for each in results.leaderboard:
        own = each.figures
        rates = own.acceptance_rate, own.bad_rate_among_accepted, own.error_rate
        rows.append(
            (
                each.model,
                *map(percent, (own.mean_pd, *rates, own.type_1_error, own.type_2_error)),
                count(own.cost),
                count(own.least_cost),
                percent(own.least_cost_pd),
            )
        )
    return Table(
        title=f"At each model's own cut-off, a bad accepted costing {ratio:g} goods refused",
        caption="Type I is the share of the bads that is accepted, and type II the share of the "
        f"goods that is refused. Cost is the goods refused plus {ratio:g} times the bads accepted. "
        "The least cost is that of the best cut-off in hindsight, which refuses from the PD shown.",
        header=(
            "Model",
            "Mean PD",
            "Accepted",
            "Of them bad",
            "Error",
            "Type I",
            "Type II",
            "Cost",
            "Least cost",
            "At PD",
        ),
        rows=rows,
    )
