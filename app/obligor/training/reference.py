"""The distributions of the training loans, which monitoring compares later applicants with."""

from typing import TypeVar

import numpy as np
import polars as pl

from obligor.arrays import Floats, Ints
from obligor.features.encoder import Encoder
from obligor.metrics.frequencies import distinct_weights
from obligor.metrics.stability import as_evidence, quantile_edges
from obligor.model.reference import CategorySpread, NumberSpread, Reference, ScoredLoans, digest
from obligor.model.scorer import Scorer
from obligor.recipe.calculator import Calculator
from obligor.recipe.column_rule import ColumnRule
from obligor.recipe.recipe import Recipe
from obligor.strategy.encoded import Encoded
from obligor.strategy.policy import Profile, pds_and_scores
from obligor.strategy.strategy import Decided
from obligor.training.calibrated_fit import CalibratedFit
from obligor.training.preparation import PreparedLoans

MAX_LEVELS = 12
MIN_LEVEL_ROWS = 5
MAX_RARE = 2_000

SpreadT = TypeVar("SpreadT", NumberSpread, CategorySpread)


def monitoring_reference(
    prepared: PreparedLoans, fit: CalibratedFit, profile: Profile
) -> Reference:
    recipe, weight = prepared.recipe, as_evidence(prepared.population_weight)
    frame = prepared.loans.inputs
    if recipe.ratios:
        frame = Calculator(recipe.derivation(recipe.ratios)).added_to(frame)
    size = min(weight.sum(), as_evidence(fit.scored[2]).sum())
    # Dates always move on, so they have no distribution to keep.
    names = [n for n, r in recipe.column_rules.items() if n in frame.columns and r.type != "date"]
    return Reference(
        score=score_spread(profile, size),
        columns=tuple(_of_column(frame[name], weight, recipe) for name in names),
        outcomes=development_outcomes(prepared, fit),
        out_of_fold=fit.out_of_fold is not None,
    )


def score_spread(profile: Profile, size: float) -> NumberSpread:
    """The distribution of the scores, which rests on `size` loans."""
    share = profile.weight / profile.weight.sum()
    return _of_numbers(pl.Series("score", profile.scores), share * size, ColumnRule())


def _of_column(column: pl.Series, weight: Floats, recipe: Recipe) -> NumberSpread | CategorySpread:
    """The weighted distribution of one column."""
    rule = recipe.rule(column.name)
    if rule.type == "number":
        return _of_numbers(column, weight, rule)
    return _of_categories(column, weight)


def _of_numbers(column: pl.Series, weight: Floats, rule: ColumnRule) -> NumberSpread:
    values, mass = distinct_weights(column.cast(pl.Float64).to_numpy(), weight)
    ordinary = ~np.isnan(values) & ~np.isin(values, rule.special_numbers)
    low, high = values[ordinary][[0, -1]] if ordinary.any() else (0.0, 0.0)
    edges = quantile_edges(values[ordinary], mass[ordinary]).tolist()
    spread = NumberSpread(
        name=column.name,
        low=low,
        high=high,
        edges=edges,
        special=rule.special_codes,
        words=tuple(rule.special_words.values()),
        values=values[ordinary].tolist() if ordinary.sum() == len(edges) + 1 else (),
    )
    return _counted(spread, spread.bins(pl.Series(values)), mass)


def _of_categories(column: pl.Series, weight: Floats) -> CategorySpread:
    text = column.cast(pl.String)
    keys = {level: level.casefold() for level in text.drop_nulls().unique()}
    frame = pl.DataFrame({"text": text, "key": text.replace(keys), "weight": weight})
    levels = (
        frame.drop_nulls()
        .group_by("key")
        .agg(pl.col("text").min(), pl.col("weight").sum().round(6), rows=pl.len())
        .sort("weight", "key", descending=[True, False])
    )
    named = levels.filter(pl.col("rows") >= MIN_LEVEL_ROWS).head(MAX_LEVELS)
    rare = levels.join(named, on="key", how="anti")
    spread = CategorySpread(
        name=column.name,
        levels=tuple(named["text"]),
        rare=tuple(sorted(map(digest, rare["key"]))) if len(rare) <= MAX_RARE else None,
    )
    bins = spread.bins(text)
    if spread.rare:
        # Left out, a loan whose level no other has would be unseen: Good and Turing's estimate.
        bins += (frame["key"].is_unique() & text.is_not_null()).to_numpy()
    return _counted(spread, bins, weight)


def _counted(spread: SpreadT, bins: Ints, weight: Floats) -> SpreadT:
    counts = np.bincount(bins, weight, len(spread.labels))
    return spread.model_copy(update={"counts": tuple(counts.tolist())})


def encoded_loans(prepared: PreparedLoans, encoder: Encoder, rows: Ints) -> Encoded:
    """The loans at `rows`, ready for a model's decisions, without being encoded again."""
    loans, binned = prepared.loans.take(rows), prepared.rows_for(encoder)
    binned = binned if loans is prepared.loans else binned.take(rows)
    return Encoded(binned, encoder.derive_frame(loans.inputs))


def development_outcomes(
    prepared: PreparedLoans, fit: CalibratedFit, decided: tuple[Scorer, Decided] | None = None
) -> ScoredLoans:
    """Given a model and its decisions on the real loans of `fit.scored`, it also tells apart those
    that its rules or its guard stop."""
    if (unseen := fit.shrunk_out_of_fold(prepared)) is None:
        rows, log_odds, weight = fit.scored
        description = "training loans, by the fit that was trained on them"
    else:
        rows = np.flatnonzero(~np.isnan(unseen))
        log_odds, weight = unseen[rows], prepared.population_weight[rows]
        description = "training loans, scored out of fold"
    real = ~prepared.loans.is_inferred[rows]
    rows, log_odds, weight = rows[real], log_odds[real], weight[real]
    pd, scores = pds_and_scores(log_odds, prepared.recipe.scale)
    opposed = None
    if decided:
        model, own = decided
        if unseen is not None:
            own = model.decisions(encoded_loans(prepared, model.encoder, rows), log_odds)
        opposed = own.objections
    return ScoredLoans.of(description, pd, scores, prepared.loans.bad[rows], weight, opposed)
