"""The log-odds of refused applications, estimated from the loans that were approved.

`extended` draws the log-odds of bad as a line in the score that decided, through the approved
loans, and carries it on to the rejects. With no such score, a model of who was refused stands in.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from obligor.arrays import Floats
from obligor.errors import DataError
from obligor.features.encoder import Encoder
from obligor.features.transforms import look_up
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.probability import logit, sigmoid
from obligor.metrics.ranking import tally
from obligor.metrics.regression import fit_logistic, with_intercept
from obligor.metrics.splits import stratified_folds
from obligor.recipe.loans import FROM_FILE, Loans
from obligor.recipe.recipe import Recipe
from obligor.training.calibration import shift_to
from obligor.training.preparation import prepare_loans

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


def extended(loans: Loans, rejects: Loans, recipe: Recipe, seed: int) -> tuple[Floats, list[str]]:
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


def of_like_loans(loans: Loans, rejects: Loans, recipe: Recipe, seed: int) -> Floats:
    """The log-odds that a regression on the loans alone gives the rejects."""
    return _Regression(loans, recipe, seed).log_odds(rejects.inputs)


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

    def line(other: Floats) -> Floats:
        straight = intercept + slope * (other - centre) / spread
        beyond = np.maximum(straight - highest, 0)
        bent: Floats = straight - beyond + BEND * np.log1p(beyond / BEND)
        return bent

    return line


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
