"""Reject inference: giving refused applications outcomes, so that a model learns from them too.

`extend` draws the log-odds of bad as a line in the score that decided, through the approved loans,
and carries it on to the rejects. With no such score, a model of who was refused stands in for it.
`parcel` gives them a multiple of the odds of like loans.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from obligor.arrays import Bools, Floats, Ints
from obligor.errors import DataError
from obligor.features.encoder import Encoder
from obligor.features.transforms import look_up
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.probability import logit, sigmoid
from obligor.metrics.ranking import tally
from obligor.metrics.regression import fit_logistic, with_intercept
from obligor.metrics.splits import stratified_folds
from obligor.model.reject_inference import RejectInference
from obligor.recipe.filters import apply_filters
from obligor.recipe.loans import FROM_FILE, Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import RejectRule
from obligor.training.calibration import shift_to
from obligor.training.preparation import population_factors, prepare_loans

FEWEST_BADS = 5
"""A line needs this many bads, and as many goods."""
SHIFT_PRIOR, SLOPE_PRIOR = 1.0, 0.15
"""How far a serving model's log-odds are expected to be off, before any outcome is seen."""
BEYOND_CHANCE = 3.0
"""In standard errors."""
BEND = 4.0
"""At this many log-odds beyond the worst approved loan, the line has half its slope. Risks overlap,
so a score that adds them up overstates the far end."""
FEWEST_TO_REFINE, REFINING_RIDGE = 30, 10.0
EXPLAINS = 0.85
LEAST_PD = 1e-4
MORE_GAPS = 0.05


@dataclass(frozen=True)
class InferredOutcomes:
    """Rejects, weighted to stand beside the loans, with the PD that each is assumed to have."""

    rejects: Loans
    pd: Floats
    method: str
    bases: tuple[str, ...]
    """What the PDs rest on, in words."""

    def summary(self, rows: Loans, scores: Ints, weight: Floats) -> RejectInference:
        """`rows` are some of those of `with_inferred`, and `scores` what a fit gives them."""
        is_reject = rows.is_inferred
        pd = np.where(is_reject, self.pd[rows.screened.reject], rows.bad)
        count = len(self.pd)
        return RejectInference.of(self.method, self.bases, count, scores, weight, is_reject, pd)


def infer_outcomes(loans: Loans, recipe: Recipe, seed: int) -> InferredOutcomes | None:
    """From these loans alone, so that no held-out outcome reaches a fit. None without rejects."""
    rule = recipe.rejects or RejectRule()
    if rule.method == "none" or loans.rejects is None:
        return None
    loans = apply_filters(loans, recipe)[0]
    assert loans.rejects is not None
    rejects = loans.rejects.anonymous()
    loans = replace(loans, stated_weight=loans.weight * population_factors(loans, recipe))
    deciders = np.unique(rejects.screened.decided_by).tolist()
    groups = [each for d in deciders if (each := _group(loans, rejects, d, recipe))]
    if not groups:
        return None
    rejects = Loans.stacked([theirs for _, theirs in groups])
    if rule.method == "parcel":
        assert rule.multiplier
        log_odds = _Regression(loans, recipe, seed).log_odds(rejects.inputs) + np.log(
            rule.multiplier
        )
        bases = [f"taking {rule.multiplier:g} times the odds that the approved loans suggest"]
    else:
        lines = [_extended(own, theirs, recipe, seed) for own, theirs in groups]
        log_odds = np.concatenate([line for line, _ in lines])
        bases = [basis for _, each in lines for basis in each]
    pd = sigmoid(log_odds).clip(LEAST_PD, 1 - LEAST_PD)
    return InferredOutcomes(rejects, pd, rule.method, tuple(dict.fromkeys(bases)))


def _group(
    loans: Loans, rejects: Loans, decider: int, recipe: Recipe
) -> tuple[Loans, Loans] | None:
    """One decider's loans, and its rejects of the same period, weighted to match them."""
    own, theirs = (each.take(each.screened.decided_by == decider) for each in (loans, rejects))
    own = own.take(own.screened.refused_per_loan > 0)
    if not (len(own) and len(theirs)):
        return None
    outside = (theirs.day < own.day.min()) | (theirs.day > own.day.max())
    theirs = (theirs if outside.all() else theirs.take(~outside)).in_canonical_order(recipe)
    total = float(own.weight @ own.screened.refused_per_loan)
    return own, replace(theirs, stated_weight=theirs.weight * total / theirs.weight.sum())


def _extended(loans: Loans, rejects: Loans, recipe: Recipe, seed: int) -> tuple[Floats, list[str]]:
    """The rejects' log-odds, and what they rest on."""
    if loans.screened.decided_by[0] != FROM_FILE:
        own, theirs = loans.screened.log_odds, rejects.screened.log_odds
        line = _corrected(loans, own)
        basis = "correcting the PD of the model that refused them by its approvals' outcomes"
        if not _misses_something(loans, line(own), recipe, seed):
            return line(theirs), [basis]
        return _refined(loans, line(own), rejects, line(theirs), recipe, seed), [basis]

    if rarer_class(loans.bad) < FEWEST_BADS:
        raise DataError(
            f"Reject inference needs {FEWEST_BADS} good and {FEWEST_BADS} bad loans from the time "
            'of the rejects. Add loans, or set rejects.method to "none".'
        )
    log_odds, bases = np.full(len(rejects), np.nan), []
    if name := recipe.rejects and recipe.rejects.score:
        own, theirs = (_real_values(each.inputs[name], recipe) for each in (loans, rejects))
        known, scored = np.isfinite(own), np.isfinite(theirs)
        if scored.any() and rarer_class(loans.bad[known]) >= FEWEST_BADS:
            fitted = loans.take(known)
            own, theirs = _towards_rejects(own[known], theirs[scored])
            line = _line(fitted, own, f'"{name}"')
            some = rejects.take(scored)
            log_odds[scored] = _refined(fitted, line(own), some, line(theirs), recipe, seed)
            bases.append(_along(f'"{name}"', own, theirs))
    if (lacking := np.isnan(log_odds)).any():
        everyone, some = Loans.stacked([loans, rejects]), rejects.take(lacking)
        refused = np.arange(len(everyone)) >= len(loans)
        refusal = _Regression(replace(everyone, bad=refused), recipe, seed).log_odds(
            everyone.inputs
        )
        own, theirs = refusal[~refused], refusal[refused][lacking]
        line = _line(loans, own, None)
        log_odds[lacking] = _refined(loans, line(own), some, line(theirs), recipe, seed)
        bases.append(_along("a model of who was refused", own, theirs))
    return log_odds, bases


def _along(what: str, own: Floats, theirs: Floats) -> str:
    """A line's basis in words, with a warning if `what` tells little of who was refused."""
    refused = np.arange(len(own) + len(theirs)) >= len(own)
    auc = float(tally(np.concatenate((own, theirs)), refused, np.ones(len(refused))).auc())
    doubt = (
        f" (it tells them from the loans with an AUC of only {auc:.2f}, so they were refused on "
        "other grounds and may be far riskier: consider parcel)"
    )
    return f"extending the approved loans' bad rate along {what}{doubt * (auc < EXPLAINS)}"


def _towards_rejects(own: Floats, theirs: Floats) -> tuple[Floats, Floats]:
    """An old score of either direction, or a PD, as a risk in which log-odds can be a line."""
    highest, lowest = max(own.max(), theirs.max()), min(own.min(), theirs.min())
    if lowest >= 0 and highest <= 1:
        own, theirs = (logit(each.clip(LEAST_PD, 1 - LEAST_PD)) for each in (own, theirs))
    direction = np.sign(theirs.mean() - own.mean())
    return direction * own, direction * theirs


def _corrected(loans: Loans, log_odds: Floats) -> Callable[[Floats], Floats]:
    """A model's log-odds, shifted and tilted as far as these outcomes show a change beyond chance.

    Chance among the approved would be carried to every reject, and on into each later refresh.
    """
    centre, prior = log_odds.mean(), np.diag([SHIFT_PRIOR**-2, SLOPE_PRIOR**-2])
    design = with_intercept(log_odds[:, None] - centre)
    fit = fit_logistic(design, loans.bad, loans.counts, penalty=prior, offset=log_odds)
    squared, chance = fit.coefficients**2, BEYOND_CHANCE**2 * np.diag(fit.covariance)
    shift, tilt = fit.coefficients * (1 - chance / np.maximum(squared, chance))
    return lambda other: other + shift + tilt * (other - centre)


def _misses_something(loans: Loans, log_odds: Floats, recipe: Recipe, seed: int) -> bool:
    """Whether what half of the loans add to `log_odds` holds on the other half, beyond chance."""
    if rarer_class(loans.bad) < 2 * FEWEST_TO_REFINE:
        return False
    held = stratified_folds(loans.bad, 2, np.random.default_rng([seed, 9])) == 0
    regression, test = _Regression(loans.take(~held), recipe, seed, coarse=True), loans.take(held)
    added = regression.design(test.inputs) @ regression.fit(log_odds[~held], REFINING_RIDGE)
    sign, own = np.where(test.bad, -1, 1), log_odds[held]
    gain = test.weight * (np.logaddexp(0, sign * own) - np.logaddexp(0, sign * (own + added)))
    return bool(gain.mean() > 2 * gain.std() / np.sqrt(len(gain)))


def _refined(
    loans: Loans, own: Floats, rejects: Loans, theirs: Floats, recipe: Recipe, seed: int
) -> Floats:
    """The line's log-odds `theirs`, plus what the loans show that it misses.

    Otherwise the rejects would teach that nothing matters but the old score. Their mean PD stays
    the line's, unless the loans alone would give them a higher one.
    """
    if rarer_class(loans.bad) < FEWEST_TO_REFINE:
        return theirs
    regression = _Regression(loans, recipe, seed, coarse=True)
    woe, weight = regression.design(rejects.inputs), rejects.weight
    refined, alone = theirs + woe @ regression.fit(own, REFINING_RIDGE), woe @ regression.fit()
    bads = max(float(weight @ sigmoid(each)) for each in (theirs, alone))
    shifted: Floats = refined + shift_to(bads, refined, weight)
    return shifted


def _real_values(column: pl.Series, recipe: Recipe) -> Floats:
    values = column.to_numpy()
    return np.where(np.isin(values, recipe.columns[column.name].special_numbers), np.nan, values)


def _line(loans: Loans, risk: Floats, name: str | None) -> Callable[[Floats], Floats]:
    """The log-odds of bad as a line in `risk`, which rises towards the rejects."""
    centre, spread = risk.mean(), risk.std() or 1.0
    design = with_intercept((risk[:, None] - centre) / spread)
    fit = fit_logistic(design, loans.bad, loans.counts, penalty=np.diag([1e-6, 0.01]))
    intercept, slope = fit.coefficients
    if slope <= 0 and name:
        raise DataError(
            f"Among the approved loans, the bad rate does not rise as {name} nears the rejects', "
            "so there is no line to extend. Check rejects.score; or state their risk with --set "
            "rejects.method=parcel --set rejects.multiplier=3."
        )
    slope = max(slope, 0)
    highest = intercept + slope * (risk.max() - centre) / spread

    def extended(other: Floats) -> Floats:
        straight = intercept + slope * (other - centre) / spread
        beyond = np.maximum(straight - highest, 0)
        bent: Floats = straight - beyond + BEND * np.log1p(beyond / BEND)
        return bent

    return extended


class _Regression:
    """Logistic regression of `loans.bad` on WOE values, free of the recipe's constraints."""

    def __init__(self, loans: Loans, recipe: Recipe, seed: int, *, coarse: bool = False) -> None:
        free = {n: r.model_copy(update={"monotone": None}) for n, r in recipe.column_rules.items()}
        changes = {"balance": "none", "population_bad_rate": None, "tree": None, "age": None}
        recipe = recipe.with_rules(free).model_copy(update=changes)
        self._loans, self._encoder = loans, None
        with suppress(DataError):  # If no column tells the classes apart, it is an intercept.
            self._encoder = Encoder(prepare_loans(loans, recipe, seed, coarse=coarse).bins.selected)
        self._own = self.design(loans.inputs)

    def design(self, inputs: pl.DataFrame) -> Floats:
        if (encoder := self._encoder) is None:
            return np.ones((inputs.height, 1))
        return with_intercept(look_up(encoder.woe, encoder.encode_frame(inputs).slots))

    def fit(self, offset: Floats | float = 0.0, ridge: float = 1.0) -> Floats:
        """The coefficients."""
        loans, penalty = self._loans, np.diag([1e-6] + [ridge] * (self._own.shape[1] - 1))
        fit = fit_logistic(self._own, loans.bad, loans.counts, penalty=penalty, offset=offset)
        return fit.coefficients

    def log_odds(self, inputs: pl.DataFrame) -> Floats:
        return self.design(inputs) @ self.fit()


def with_gaps_like(
    rejects: Loans, loans: Loans, columns: Collection[str], rng: np.random.Generator
) -> Loans:
    """`rejects`, missing no more of `columns` than `loans` do. Loans lend the other values.

    Otherwise an input that is gathered only once a loan is granted teaches that missing is bad.
    """
    donors = loans.inputs[rng.integers(len(loans), size=len(rejects))]
    filled = []
    for name in sorted(columns):
        theirs, lent = rejects.inputs[name], donors[name]
        excess = (theirs.null_count() - lent.null_count()) / max(len(rejects), 1)
        if excess > MORE_GAPS:
            # Lending to all would leave fewer missing values than the loans have.
            share = excess * len(rejects) ** 2 / theirs.null_count() / lent.count()
            stays = theirs.is_not_null() | pl.Series(rng.random(len(rejects)) >= share)
            filled.append(theirs.zip_with(stays, lent))
    return replace(rejects, inputs=rejects.inputs.with_columns(filled))


def with_inferred(
    loans: Loans, inferred: InferredOutcomes, recipe: Recipe, seed: int, *, split: bool
) -> Loans:
    """The loans, and after them the rejects with outcomes.

    With `split`, a reject is two rows: a bad with its PD's share of the weight, and a good with the
    rest. Otherwise it is one row, whose outcome is drawn so that the bads follow the PDs closely.
    If the loans' bads were oversampled, so are the rejects'.
    """
    rejects, pd = inferred.rejects, inferred.pd
    numbers = np.arange(len(pd))
    if split:
        numbers, bad = np.tile(numbers, 2), np.repeat([True, False], len(pd))
        weight = np.concatenate((pd, 1 - pd)) * rejects.weight[numbers]
    else:
        bad, weight = _drawn(pd, np.random.default_rng([seed, 3])), rejects.weight
    rows = rejects.take(numbers)
    # No loan's id can hold NUL, and these name nobody.
    ids = None if loans.ids is None else "\0" + pl.Series(np.arange(len(rows))).cast(pl.String)
    screening = replace(rows.screened, reject=numbers)
    added = replace(rows, bad=bad, stated_weight=weight, ids=ids, screening=screening)
    factors = population_factors(Loans.stacked([loans, added]), recipe)[len(loans) :]
    return Loans.stacked([loans, replace(added, stated_weight=weight / factors)])


def _drawn(pd: Floats, rng: np.random.Generator) -> Bools:
    """Systematic sampling: along the PDs, the count of bads never strays by one from their sum."""
    order: Ints = np.lexsort((rng.random(len(pd)), pd))
    bad = np.empty(len(pd), np.bool_)
    bad[order] = np.diff(np.floor(np.cumsum(pd[order]) + rng.random()), prepend=0) > 0
    return bad
