"""A card as a predictor: its points by bin, and the scale that gives its scores their PDs."""

import math

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.errors import ArtifactError, DataError, RecipeError
from obligor.exchange.importing.bins import with_ratios
from obligor.exchange.importing.card_bins import card_bins
from obligor.exchange.importing.direction import direction
from obligor.exchange.importing.expectation import COARSEST_PD, Expectation
from obligor.exchange.importing.foreign import Card, ImportOptions
from obligor.exchange.importing.sample import MatchedSample
from obligor.families.imported.scorecard import (
    Details,
    ImportedScorecard,
    Rounding,
    scores_of,
    totals_of,
)
from obligor.features.binning import Outcomes
from obligor.features.encoder import Encoder
from obligor.metrics.probability import sigmoid
from obligor.metrics.regression import fit_logistic, with_intercept
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import Scale
from obligor.strategy.policy import HIGHEST_LOG_ODDS, LOWEST_LOG_ODDS
from obligor.training.calibration import SLOPE_PENALTY
from obligor.training.preparation import population_weight

LEAST_PDO, LEAST_FRACTIONAL_PDO, MOST_PDO, MOST_SCORE = 1.0, 4.0, 1000.0, 1e6
MOST_POINTS = 1e9


def card_predictor(
    card: Card, sample: MatchedSample, loans: Loans, outcomes: Outcomes, options: ImportOptions
) -> tuple[ImportedScorecard, list[str]]:
    recipe, base = sample.recipe, card.base + (options.base_points or 0)
    inputs = with_ratios(loans.inputs, recipe, [each.name for each in sample.columns])
    encoder, lines = card_bins(card, sample.columns, inputs, outcomes, recipe)
    points = np.array([own.points if own else np.nan for own in lines])
    if not (abs(base) <= MOST_POINTS and np.abs(np.nan_to_num(points)).max() <= MOST_POINTS):
        raise ArtifactError(f"A card's points and its base must lie within ±{MOST_POINTS:,.0f}.")
    _check_covered(encoder, points, sample.table.source)
    totals = totals_of(encoder.encode_input_frame(inputs), base, points)
    is_whole = not np.any(np.append(points[~np.isnan(points)], base) % 1)

    notes, expected = [], None
    if options.expect:
        expected = Expectation(sample.table, options.expect, recipe, encoder)
        theirs = totals_of(expected.rows, base, points)
        notes.append(_check_expected(expected, theirs, card, options.rounding))
    elif card.hint:
        notes.append(f"Check it against the owner's scores with --expect. {card.hint}")

    rounding = options.rounding or "nearest"
    is_rounded = expected is not None and not np.any(expected.values % 1)
    has_cutoff = recipe.cutoff is not None and recipe.cutoff.score is not None
    if has_cutoff and not (options.rounding or is_whole or is_rounded):
        rounding = "down"  # The cut-off then approves exactly the totals that reach it.
    multiplier, scale = 1.0, card.scale
    if scale is None:
        weight = population_weight(loans, recipe)
        way = direction(totals, loans.bad, weight, usual="safer", stated=options.higher)
        sign = 1 if way == "safer" else -1
        pdo = _fitted_line(sign * totals, loans.bad, weight)[1] * math.log(2)
        multiplier = sign * _power_of_ten(pdo, np.abs(totals).max(), is_whole=is_whole)
        scale = _fitted_scale(scores_of(totals, multiplier, rounding), loans.bad, weight)

    filled = _with_fallbacks(encoder, points, recipe, multiplier, is_whole=is_whole)
    per_bin = {n: tuple(filled[encoder.slots_of(j)]) for j, n in enumerate(encoder.names)}
    details = Details(
        base=base,
        per_bin=per_bin,
        without_points=tuple(np.flatnonzero(np.isnan(points)).tolist()),
        multiplier=multiplier,
        rounding=rounding,
        scale=scale,
    )
    _check_reach(details)
    predictor = ImportedScorecard(encoder, details)
    if recipe.cutoff and recipe.cutoff.score is not None and card.scale is None:
        _check_cutoff(recipe.cutoff.score, scores_of(totals, multiplier, rounding), predictor)
    if multiplier != 1 or not is_whole:
        riskier = "More of the card's points mean more risk. " * (multiplier < 0)
        notes.append(f"{riskier}{predictor.score_in_words()} The cut-off is such a score.")
    return predictor, notes


def _check_covered(encoder: Encoder, points: Floats, source: str) -> None:
    uncovered = [
        f'"{encoder.names[encoder.owner[slot]]}" is {own.label[:80]} ({own.rows:,} loans)'
        for slot in np.flatnonzero(np.isnan(points)).tolist()
        if (own := encoder.bins[slot]).rows
    ]
    if uncovered:
        raise DataError(
            f"The card gives no points to the loans of {source} in which "
            f"{', or '.join(uncovered[:5])}. Add those values to the card, or leave those loans "
            "out of the sample."
        )


def _check_expected(
    expected: Expectation, totals: Floats, card: Card, rounding: Rounding | None
) -> str:
    """Whole numbers prove nothing of a card whose totals lie within a few points."""
    candidates = [(totals, min(0.5, float(np.ptp(np.nan_to_num(totals))) / 40))]
    if rounding == "down":
        candidates.append((scores_of(totals, 1, rounding), 0))
    hint = card.hint
    if card.scale:
        pds = sigmoid((card.scale.offset - totals) / card.scale.factor)
        candidates.insert(not expected.are_probabilities, (pds, COARSEST_PD))
    elif expected.are_probabilities and np.nanmax(np.abs(totals)) > 1:
        hint = "A card's PDs come from the sample, so name the column with the owner's points."
    return expected.check(candidates, hint)


def _fitted_line(scores: Floats, bad: Bools, weight: Floats) -> tuple[float, float]:
    """The offset and factor in: score = offset − factor × log-odds of default."""
    centre, spread = float(scores.mean()), float(scores.std())
    slope = intercept = 0.0
    if spread:
        design, ridge = with_intercept((scores[:, None] - centre) / spread), [0, SLOPE_PENALTY]
        even = weight / weight.mean()
        intercept, slope = fit_logistic(design, bad, even, penalty=np.diag(ridge)).coefficients
    if slope > -1e-3:
        raise DataError(
            "The card's points do not rank the sample's outcomes, so they cannot be given PDs. "
            "Check --target and --bad, or give a larger sample."
        )
    return centre - intercept * spread / slope, -spread / slope


def _power_of_ten(pdo: float, largest: float, *, is_whole: bool) -> float:
    """1, unless whole scores would then be too coarse, or too large for a `Scale`."""
    least = LEAST_PDO * 1.001 if is_whole else LEAST_FRACTIONAL_PDO
    enough = max(math.ceil(math.log10(least / pdo)), 0)
    room = min(0.95 * MOST_PDO / pdo, MOST_SCORE / 2 / largest)
    return 10.0 ** min(enough, math.floor(math.log10(room)))


def _fitted_scale(scores: Floats, bad: Bools, weight: Floats) -> Scale:
    """It is stated at the sample's median score, in six digits so that every CPU finds the same."""
    (offset, factor), middle = _fitted_line(scores, bad, weight), float(np.rint(np.median(scores)))
    odds, pdo = (
        float(f"{x:.6g}") for x in (math.exp((middle - offset) / factor), factor * math.log(2))
    )
    if not (LEAST_PDO <= pdo <= MOST_PDO and 1e-9 <= odds <= 1e9):
        raise DataError(
            f"By the sample, {pdo:.3g} points double the odds near a score of {middle:g}, which no "
            "score scale can hold. Check the card's base points, and the sample."
        )
    return Scale(score=middle, odds=odds, pdo=pdo)


def _with_fallbacks(
    encoder: Encoder, points: Floats, recipe: Recipe, multiplier: float, *, is_whole: bool
) -> Floats:
    """`points`, with the recipe's fallback for each bin that the card does not cover."""
    filled = points.copy()
    for j, each in enumerate(encoder.characteristics):
        own, weight = filled[encoder.slots_of(j)], np.array([b.goods + b.bads for b in each.bins])
        mean = np.average(np.nan_to_num(own), weights=weight)
        own[np.isnan(own)] = {
            "neutral": round(mean, 0 if is_whole else 6),
            "worst": own[np.nanargmin(own * multiplier)],
            "commonest": own[weight.argmax()],
        }[recipe.rule(each.name).fallback or recipe.fallback]
    return filled


def _check_cutoff(cutoff: int, scores: Floats, predictor: ImportedScorecard) -> None:
    """A cut-off beyond every score was meant for another scale, such as the card's own totals."""
    if not scores.min() <= cutoff <= scores.max():
        raise RecipeError(
            f"cutoff.score is {cutoff}, but the sample scores from {scores.min():.0f} to "
            f"{scores.max():.0f}. {predictor.score_in_words()} Give the lowest such score to "
            "approve, with --set cutoff.score=N."
        )


def _check_reach(card: Details) -> None:
    """Past these log-odds the service caps a score, which would then not be the card's."""
    for extreme in (min, max):
        total = card.base + sum(map(extreme, card.per_bin.values()))
        log_odds = (card.scale.offset - card.multiplier * total) / card.scale.factor
        if not LOWEST_LOG_ODDS + 1 < log_odds < HIGHEST_LOG_ODDS - 1:
            raise ArtifactError(
                f"The card's points can add up to {total:.10g}, which by the sample stands for a "
                "PD of 0 or 1, so its score could not be kept. If a line is a knock-out, give it "
                "ordinary points and write it under [rules] in a recipe."
            )
