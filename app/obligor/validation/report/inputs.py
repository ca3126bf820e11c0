"""The sections on what goes into a model: the data, its bins, and the scorecard."""

from collections.abc import Iterator

from obligor.families.exhibits import Lines, Series, Table
from obligor.families.registry import family_named
from obligor.features.characteristic import Characteristic
from obligor.metrics.uncertainty import rate_interval
from obligor.recipe.recipe import Recipe
from obligor.strategy.decision import lowest_scores
from obligor.validation.formatting import DASH, fixed, join_names, percent, table_of_rows
from obligor.validation.quality import DataQuality
from obligor.validation.report.blocks import Block, Bullets, Cell, Gallery, Text, as_band
from obligor.validation.report.data import ReportData

MOSTLY_MISSING = 0.5
MIN_VINTAGE_LOANS = 30


def data_quality(report: ReportData) -> Iterator[Block]:
    if data := report.quality:
        yield Text(_overview(data))
        if len(data.vintages) > 1:
            yield from _vintages(data)
        yield _columns(data)
    recipe = report.fits[report.leader].content.recipe
    if recipe.ratios:
        rows = [(name, rule.formula) for name, rule in recipe.ratios.items()]
        yield Table(title="Derived ratios", header=("Ratio", "Formula"), rows=rows)

    dropped: dict[tuple[str, str], list[str]] = {}
    for model, fit in report.fits.items():
        for each in fit.content.dropped:
            dropped.setdefault((each.name, each.why), []).append(model)
    everyone = list(report.fits)
    dropped |= {(name, "the recipe ignores it"): everyone for name in recipe.ignore}
    if dropped:
        several = len(everyone) > 1
        yield Table(
            title="Columns that are not scored",
            caption=f"In {report.fits[report.leader].description}.",
            header=("Column", "Why", *["By"] * several),
            rows=[
                (name, why, *["all" if by == everyone else join_names(by)] * several)
                for (name, why), by in sorted(dropped.items())
            ],
        )
    else:
        yield Text("No column was dropped.")
    if report.notes:
        yield Bullets("Notes from reading and fitting", report.notes)


def _overview(data: DataQuality) -> str:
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


def _vintages(data: DataQuality) -> Iterator[Lines]:
    names, places = [each.period for each in data.vintages], range(len(data.vintages))
    rows, rates = zip(*((each.rows, each.bad_rate) for each in data.vintages), strict=True)
    large = [i for i in places if rows[i] >= MIN_VINTAGE_LOANS] or places
    # A count of rows does not say how sure a weighted rate is.
    band = None if data.weighted else as_band([rate_interval(rates[i], rows[i]) for i in large])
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
        + f" Periods of under {MIN_VINTAGE_LOANS} loans are left out." * (len(large) < len(rows)),
        y_covers=[0],
        x_label="Period",
        y_label="Bad rate",
        x_names=names,
        y_scale="percent",
        series=[Series("", large, [rates[i] for i in large], band, style="joined")],
    )


def _columns(data: DataQuality) -> Table:
    return table_of_rows(
        title="The columns",
        caption="Percentiles leave out special codes, and have three digits. If the bad rate where "
        "a value is missing is far from the average, being missing itself predicts default.",
        rows=[
            {
                "Column": each.name,
                "Type": each.type,
                "Missing": Cell(
                    percent(each.missing or None),
                    "watch" if each.missing > MOSTLY_MISSING else None,
                ),
                "Bad if missing": percent(each.bad_rate_if_missing),
                "Special": percent(each.special or None),
                "Values": f"{each.distinct:,}",
            }
            | _percentiles(each.percentiles)
            for each in data.columns
        ],
    )


def _percentiles(values: tuple[float, ...]) -> dict[str, str]:
    written = [f"{value:,.10g}" for value in values] or [DASH] * 3
    return dict(zip(("1%", "Median", "99%"), written, strict=True))


def bins(report: ReportData) -> Iterator[Block]:
    fits = report.fits
    if report.results and report.results.protocol == "frozen":  # Each has bins of its own.
        fits = {report.leader: fits[report.leader]}
    coarse = {name: family_named(fit.content.family).coarse_bins for name, fit in fits.items()}
    fits = {name: fit for name, fit in fits.items() if coarse[name] == coarse[report.leader]}
    known = {c.name: c for p in reversed(fits.values()) for c in p.content.characteristics}
    ranked = sorted(known.values(), key=lambda each: -each.iv)
    whose, which = join_names(list(fits)), fits[report.leader].description
    counted = "are of those loans."
    if fits[report.leader].rejects:
        counted = (
            "include the rejects, by their inferred outcomes. One that is split into a good and a "
            "bad part counts as two loans."
        )
    yield Text(f"{whose}: {which}. Counts and rates {counted}", "scope")
    yield Text(
        "Weight of evidence (WOE) is ln(share of the goods / share of the bads) in a bin, so "
        "higher is safer. Information value (IV) sums up how far a characteristic's bins tell them "
        "apart. The bin [10, 20) runs from 10 to under 20, and | joins the categories of one bin."
    )
    yield Table(
        title="The characteristics",
        caption="Gini is that of the characteristic alone: on the loans that its bins were fitted "
        "to, and as expected on new loans, given how far the bins could follow chance.",
        header=("Characteristic", "IV", "Strength", "Bins", "Gini", "Expected on new loans"),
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
                label,
                f"{each.rows:,}",
                percent(each.bads / (each.goods + each.bads)),
                Cell(f"{each.woe:+z.3f}", bar=each.woe / reach),
            )
            for each, label in zip(characteristic.bins, characteristic.shown_labels, strict=True)
            if each.rows
        ],
    )


def scorecard(report: ReportData) -> Iterator[Block]:
    for name, fit in report.fits.items():
        if not (card := fit.card):
            continue
        policy, characteristics = fit.content.policy, fit.content.characteristics
        yield Text(f"{name}: {fit.description}.", "scope")
        yield Text(
            f"Start from {card.base_points} points, and add one line from each table. The sum is "
            f"the score, and {dict(lowest_scores(policy))['approve']} or more is approved. A grey "
            "line is a bin that held no training loan, so it takes the recipe's fallback."
        )
        reach = max(abs(value) for each in card.points.values() for value in each) or 1
        recipe = fit.content.recipe
        yield Gallery([_points_of(c, card.points[c.name], recipe, reach) for c in characteristics])


def overrides(report: ReportData) -> Iterator[Block]:
    for name, fit in report.fits.items():
        rows = [
            (each.name, label, f"{own.rows:,}", f"{old:+g}", f"{new:+g}", f"{new - old:+g}")
            for each in fit.content.characteristics
            if each.override
            for own, label, old, new in zip(
                each.bins,
                each.shown_labels,
                each.override.fitted,
                each.override.points,
                strict=True,
            )
            if old != new
        ]
        if rows:
            yield Table(
                title=f"The points of {name} that differ from its fit",
                caption="The PD is read from the score, so it moves with them.",
                header=("Characteristic", "Bin", "Loans", "Fitted", "Now", "Change"),
                rows=rows,
            )
    if report.overrides:
        yield Bullets("What the latest change did", [each.in_words() for each in report.overrides])


def _points_of(each: Characteristic, points: list[int], recipe: Recipe, reach: int) -> Table:
    rule = recipe.rule(each.name)
    reason = ": ".join(filter(None, (rule.reason_code, rule.reason_text)))
    return Table(
        title=each.name,
        caption=reason and f"Reason {reason}",
        header=("Bin", "Points"),
        rows=[
            (
                Cell(label, None if b.rows or label != b.label else "muted"),
                Cell(f"{value:+d}" if value else "0", bar=value / reach),
            )
            for b, label, value in zip(each.bins, each.shown_labels, points, strict=True)
        ],
    )
