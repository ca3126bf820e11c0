"""The section on reject inference: what was assumed, and who is swapped in and out."""

from collections.abc import Iterator
from functools import partial

from obligor.families.exhibits import Table
from obligor.model.reject_inference import ODDS_FACTORS, Group
from obligor.validation.formatting import DASH, percent
from obligor.validation.report.blocks import Block, Text
from obligor.validation.report.data import ReportData


def rejects(report: ReportData) -> Iterator[Block]:
    fit = report.fits[report.leader]
    if (inference := fit.rejects) is None:
        return
    policy, rule = fit.content.policy, fit.content.recipe.rejects
    group = partial(inference.group, policy)
    yield Text(f"{report.leader}: {fit.description}, and the rejects beside them.", "scope")
    yield Text(inference.in_words(policy))
    yield Text(
        "Nobody has seen these outcomes. If people were refused on grounds that the data does not "
        "hold, they are riskier than is assumed here, and no method can tell by how much.",
        "alert",
    )
    swaps = {
        "Approved then and now": (group(refused=False, approved=True), "Observed"),
        "Swapped in: refused then, approved now": (group(refused=True, approved=True), "Inferred"),
        "Swapped out: approved then, not now": (group(refused=False, approved=False), "Observed"),
        "Refused then and now": (group(refused=True, approved=False), "Inferred"),
    }
    yield Table(
        title="Who is swapped in and out",
        header=("Applicants", "Share", "Bad rate", "Outcomes"),
        rows=[
            (who, percent(each.share), percent(each.bad_rate), how)
            for who, (each, how) in swaps.items()
        ],
        caption="By the score alone, on the training applicants. The model gains if those swapped "
        "in do better than those swapped out, and only lending to them can confirm it.",
    )
    multiplier = rule.multiplier if rule and inference.method == "parcel" else None
    headings = [f"Multiplier {multiplier * f:g}" for f in ODDS_FACTORS] if multiplier else []
    tried = {
        "Rejects": group(refused=True),
        "Swapped in": group(refused=True, approved=True),
        "Approved now": group(approved=True),
        "All applicants": group(),
    }
    yield Table(
        title="If the assumption is wrong",
        header=("Bad rate of", *(headings or ("Half the odds", "As assumed", "Double the odds"))),
        rows=[(who, *_rates(each)) for who, each in tried.items()],
        caption="What this same model would meet at half and double the rejects' assumed odds.",
    )


def _rates(group: Group) -> list[str]:
    return list(map(percent, group.bad_rates)) if group.bad_rates else [DASH] * len(ODDS_FACTORS)
