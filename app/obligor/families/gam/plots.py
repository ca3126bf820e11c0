"""A GAM's curves with their bands, its tests, and the paper's comparison of models."""

from dataclasses import replace

import numpy as np

from obligor.families.exhibits import Bars, Exhibit, Lines, Series, Table, p_value_text
from obligor.families.gam.fitted import Details, Effect, GamArrays, effect_of
from obligor.families.gam.terms import Basis
from obligor.families.spans import varied
from obligor.features.encoder import Rows

STEPS = 80
FLAT = 0.05
"""Degrees of freedom under which a term does nothing that a plot could show."""
EFFECT = "Effect (log-odds of default)"


def describe(basis: Basis, details: Details, tables: GamArrays, typical: Rows) -> list[Exhibit]:
    size = len(details.curves)
    curves = [_curve(basis, details, tables, j, typical) for j in range(size)]
    flat = [j for j, test in enumerate(details.tests[: len(curves)]) if test.freedom < FLAT]
    curves = [curve for j, curve in enumerate(curves) if j not in flat] or curves
    tests = Table(
        title="The terms",
        caption="Wald tests that a term is zero, and that it is a straight line. Each curve below "
        "is set against its mean over the training loans, with a 95% band; higher is riskier. All "
        "cover one range, so a weak term looks flat. A heavily repeated value may stand off its "
        "curve."
        + " Terms that the penalty has flattened to nothing are not drawn."
        * (len(curves) < size),
        header=("Term", "Form", "Degrees of freedom", "p, no effect", "p, linear"),
        rows=[
            (
                *test.characteristics,
                test.form,
                f"{test.freedom:.1f}",
                p_value_text(test.joint.p_value),
                p_value_text(test.non_linearity.p_value) if test.non_linearity else "-",
            )
            for test in details.tests[:size]
        ],
    )
    comparison = Table(
        title="Models compared",
        caption="Without a penalty. A lower AIC is better.",
        header=("Model", "Log-likelihood", "Parameters", "AIC"),
        rows=[
            (each.name, f"{each.log_likelihood:,.1f}", str(each.parameters), f"{each.aic:,.1f}")
            for each in details.comparison
        ],
    )
    effects = np.concatenate([c.values if isinstance(c, Bars) else c.series[1].y for c in curves])
    ends = effects.min(), effects.max()
    alike = [
        replace(c, covers=ends) if isinstance(c, Bars) else replace(c, y_covers=ends)
        for c in curves
    ]
    return [tests, *[comparison] * bool(comparison.rows), *alike, *_pairs(basis, details, tables)]


def _pairs(basis: Basis, details: Details, tables: GamArrays) -> list[Table]:
    found = []
    for test, block in zip(details.tests[len(details.curves) :], basis.tables, strict=True):
        share = tables.column_means[block]
        effect = details.slope * np.array(details.coefficients)[block]
        found.append((float(np.sqrt(share @ (effect - share @ effect) ** 2)), test))
    table = Table(
        title="The pairs",
        caption="Each pair adds a small table to its two curves. Its spread is that table's "
        "standard deviation over the training loans.",
        header=("Pair", "Spread (log-odds)", "Degrees of freedom", "p, no effect"),
        rows=[
            (
                " & ".join(t.characteristics),
                f"{spread:.3f}",
                f"{t.freedom:.1f}",
                p_value_text(t.joint.p_value),
            )
            for spread, t in sorted(found, key=lambda each: -each[0])
        ],
    )
    return [table] if found else []


def _curve(
    basis: Basis, details: Details, tables: GamArrays, j: int, typical: Rows
) -> Bars | Lines:
    def in_bins(slots: list[int]) -> Effect:
        chosen = np.repeat(typical.slots, len(slots), axis=0)
        chosen[:, j] = slots
        return effect_of(basis, details, tables, j, encoder.typical_rows(chosen))

    encoder, name = basis.scaler.encoder, basis.scaler.encoder.names[j]
    slots = [s for s in range(len(encoder.bins))[encoder.slots_of(j)] if encoder.bins[s].rows]
    span = details.spans[j] if details.spans else None
    if span is None:
        levels = in_bins(slots)
        return Bars(
            title=f"Effect of {name}",
            label=EFFECT,
            names=[encoder.bins[slot].label for slot in slots],
            values=levels.effect,
            band=(levels.lower, levels.upper),
            as_points=True,
        )

    off_curve = [slot for slot in slots if encoder.bins[slot].kind != "ordinary"]
    values = np.linspace(*span, STEPS)
    rows = varied(encoder, typical, {j: values})
    plain = ~np.isin(rows.slots[:, j], off_curve)
    curve = effect_of(basis, details, tables, j, rows.take(plain))
    levels = in_bins(off_curve)
    levels_text = "; ".join(
        f"{encoder.bins[slot].label} {effect:+z.2f} ({low:+z.2f} to {high:+z.2f})"
        for slot, effect, low, high in zip(
            off_curve, levels.effect, levels.lower, levels.upper, strict=True
        )
    )
    return Lines(
        title=f"Effect of {name}",
        caption=f"Off the curve: {levels_text}." if off_curve else "",
        x_label=name,
        y_label=EFFECT,
        series=[
            Series("", span, (0, 0), style="guide"),
            Series("", values[plain], curve.effect, (curve.lower, curve.upper)),
        ],
    )
