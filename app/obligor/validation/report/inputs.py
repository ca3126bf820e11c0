"""The sections on what goes into a model: the data, its bins, and the scorecard."""

from collections.abc import Iterator

from obligor.families.exhibits import Lines, Series, Table
from obligor.features.characteristic import Characteristic
from obligor.metrics.uncertainty import rate_interval
from obligor.recipe.recipe import Recipe
from obligor.strategy.decision import lowest_scores
from obligor.validation.quality import Quality
from obligor.validation.report.blocks import Block, Bullets, Cell, Dossier, Gallery, Text, as_band
from obligor.validation.wording import NOTHING, fixed, listed, percent

MOSTLY_MISSING = 0.5
FEWEST_IN_A_VINTAGE = 30


def data_quality(dossier: Dossier) -> Iterator[Block]:
    if data := dossier.data:
        yield Text(_about(data))
        if len(data.vintages) > 1:
            yield from _vintages(data)
        yield _columns(data)
    recipe = dossier.portraits[dossier.leader].content.recipe
    if recipe.ratios:
        rows = [(name, rule.formula) for name, rule in recipe.ratios.items()]
        yield Table(title="Derived ratios", header=("Ratio", "Formula"), rows=rows)

    dropped: dict[tuple[str, str], list[str]] = {}
    for model, portrait in dossier.portraits.items():
        for each in portrait.content.dropped:
            dropped.setdefault((each.name, each.why), []).append(model)
    everyone = list(dossier.portraits)
    dropped |= {(name, "the recipe ignores it"): everyone for name in recipe.ignore}
    if dropped:
        several = len(everyone) > 1
        yield Table(
            title="Columns that are not scored",
            caption=f"In {dossier.portraits[dossier.leader].fit}.",
            header=("Column", "Why", *["By"] * several),
            rows=[
                (name, why, *["all" if by == everyone else listed(by)] * several)
                for (name, why), by in sorted(dropped.items())
            ],
        )
    else:
        yield Text("No column was dropped.")
    if dossier.notes:
        yield Bullets("Notes from reading and fitting", dossier.notes)


def _about(data: Quality) -> str:
    dated = data.vintages
    return (
        f"There are {data.rows:,} loans with an outcome, of which {data.bads:,} "
        f"({percent(data.bads / data.rows)}) are bad. "
        + (f"{data.repeated:,} repeat" if data.repeated else "None repeats")
        + " an earlier loan in every input and in the outcome."
        + (f" They date from {dated[0].period} to {dated[-1].period}." if len(dated) > 1 else "")
        + f" {data.undated:,} have no date." * bool(data.undated)
        + " The loans are weighted: counts are of rows, and rates follow the weights."
        * data.weighted
    )


def _vintages(data: Quality) -> Iterator[Lines]:
    names, places = [each.period for each in data.vintages], range(len(data.vintages))
    rows, rates = zip(*((each.rows, each.bad_rate) for each in data.vintages), strict=True)
    telling = [i for i in places if rows[i] >= FEWEST_IN_A_VINTAGE] or places
    # A count of rows does not say how sure a weighted rate is.
    band = None if data.weighted else as_band([rate_interval(rates[i], rows[i]) for i in telling])
    yield Lines(
        title="Loans by application date",
        x_label="Period",
        y_label="Loans (number)",
        x_names=names,
        series=[Series("", places, rows, style="joined")],
    )
    yield Lines(
        title="Bad rate by application date",
        caption=("By the loans' weights." if data.weighted else "With 95% intervals.")
        + f" Periods of under {FEWEST_IN_A_VINTAGE} loans are left out."
        * (len(telling) < len(rows)),
        y_covers=[0],
        x_label="Period",
        y_label="Bad rate",
        x_names=names,
        y_scale="percent",
        series=[Series("", telling, [rates[i] for i in telling], band, style="joined")],
    )


def _columns(data: Quality) -> Table:
    return Table(
        title="The columns",
        caption="Percentiles are of ordinary values, to three digits. A bad rate that is far from "
        "the average where a value is missing means that the gap itself carries information.",
        header=(
            "Column",
            "Type",
            "Missing",
            "Bad if missing",
            "Special",
            "Values",
            "1%",
            "Median",
            "99%",
        ),
        rows=[
            (
                each.name,
                each.type,
                Cell(
                    percent(each.missing or None),
                    "watch" if each.missing > MOSTLY_MISSING else None,
                ),
                percent(each.bad_rate_if_missing),
                percent(each.special or None),
                f"{each.distinct:,}",
                *([f"{x:,.10g}" for x in each.percentiles] or [NOTHING] * 3),
            )
            for each in data.columns
        ],
    )


def bins(dossier: Dossier) -> Iterator[Block]:
    portraits = dossier.portraits
    if dossier.results and dossier.results.protocol == "frozen":  # Each has bins of its own.
        portraits = {dossier.leader: portraits[dossier.leader]}
    known = {c.name: c for p in reversed(portraits.values()) for c in p.content.characteristics}
    ranked = sorted(known.values(), key=lambda each: -each.iv)
    whose, fit = listed(list(portraits)), portraits[dossier.leader].fit
    yield Text(f"{whose}: {fit}. Counts and rates are of those loans.", "scope")
    yield Text(
        "Weight of evidence (WOE) is ln(share of the goods / share of the bads) in a bin, so "
        "higher is safer. Information value (IV) sums up how far a characteristic's bins tell them "
        "apart. The bin [10, 20) runs from 10 to under 20, and | joins the categories of one bin."
    )
    yield Table(
        title="The characteristics",
        caption="Gini is that of the characteristic alone: on the loans that its bins were fitted "
        "to, and by cross-validation among them.",
        header=("Characteristic", "IV", "Strength", "Bins", "Gini", "Cross-validated"),
        rows=[
            (
                each.name,
                Cell(fixed(each.iv, 3), bar=each.iv / (ranked[0].iv or 1)),
                each.strength,
                str(sum(bool(b.rows) for b in each.bins)),
                fixed(each.gini, 3),
                fixed(each.validation_gini, 3),
            )
            for each in ranked
        ],
    )
    reach = max(abs(b.woe) for each in ranked for b in each.bins) or 1
    yield Gallery([_bins_of(each, reach) for each in ranked])


def _bins_of(characteristic: Characteristic, reach: float) -> Table:
    return Table(
        title=f"{characteristic.name} (IV {characteristic.iv:.3f})",
        header=("Bin", "Loans", "Bad rate", "WOE"),
        rows=[
            (
                each.label,
                f"{each.rows:,}",
                percent(each.bads / (each.goods + each.bads)),
                Cell(f"{each.woe:+z.3f}", bar=each.woe / reach),
            )
            for each in characteristic.bins
            if each.rows
        ],
    )


def scorecard(dossier: Dossier) -> Iterator[Block]:
    for name, portrait in dossier.portraits.items():
        if not (card := portrait.card):
            continue
        policy, characteristics = portrait.content.policy, portrait.content.characteristics
        yield Text(f"{name}: {portrait.fit}.", "scope")
        yield Text(
            f"Start from {card.base_points} points, and add one line from each table. The sum is "
            f"the score, and {dict(lowest_scores(policy))['approve']} or more is approved. A grey "
            "line is a bin that held no training loan, so it takes the recipe's fallback."
        )
        recipe = portrait.content.recipe
        reach = max(abs(value) for each in card.points.values() for value in each) or 1
        yield Gallery(
            [
                Table(
                    title=each.name,
                    caption=_reason(recipe, each.name),
                    header=("Bin", "Points"),
                    rows=[
                        (
                            Cell(b.label, None if b.rows else "muted"),
                            Cell(f"{value:+d}" if value else "0", bar=value / reach),
                        )
                        for b, value in zip(each.bins, card.points[each.name], strict=True)
                    ],
                )
                for each in characteristics
            ]
        )


def _reason(recipe: Recipe, name: str) -> str:
    rule = recipe.rule(name)
    given = ": ".join(filter(None, (rule.reason_code, rule.reason_text)))
    return given and f"Reason {given}"
