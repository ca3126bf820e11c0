"""From each model's predictions in each fold to figures, intervals and paired tests."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean

import numpy as np
from pydantic import JsonValue

from obligor.arrays import Bools, Floats
from obligor.errors import InputError
from obligor.features.balance import reweigh
from obligor.metrics import uncertainty
from obligor.metrics.decisions import Bounds, SwapSets, accepted_shares
from obligor.metrics.figures import Figures, Predictions, Terms, deviations
from obligor.metrics.ranking import bad_rate_among_accepted
from obligor.model.model import Model
from obligor.recipe.recipe import Recipe
from obligor.strategy.policy import DEFAULT_ACCEPTANCE, acceptance_aim
from obligor.validation.evidence import Evidence
from obligor.validation.protocols import MIN_MEASURED, Fold
from obligor.validation.results import Difference, FoldResult, Pair, Reweighted, Standing
from obligor.validation.scored import Scored

COST_RATIO = 10.0
RESAMPLES = 1_000
FEWEST_RESAMPLES, MOST_RESAMPLES = 100, 100_000


@dataclass(frozen=True, kw_only=True)
class Measuring:
    """How to measure, as the user put it."""

    acceptance: float | None = None
    cost_ratio: float | None = None
    """Both are the recipe's by default, if its cut-off is given so."""
    priors: tuple[float, ...] = ()
    """Bad rates to reweigh to; by default those at half and at twice the odds observed."""
    resamples: int = RESAMPLES

    def __post_init__(self) -> None:
        if self.acceptance is not None and not 0 < self.acceptance < 1:
            raise InputError("The acceptance rate is a share between 0 and 1, such as 0.7.")
        if self.cost_ratio is not None and not 0 < self.cost_ratio <= 1e9:
            raise InputError("The cost ratio is a number above 0 and up to 1e9, such as 10.")
        if not all(0 < prior < 1 for prior in self.priors):
            raise InputError("A prior is a bad rate between 0 and 1, such as 0.2.")
        if self.resamples and not FEWEST_RESAMPLES <= self.resamples <= MOST_RESAMPLES:
            raise InputError(
                f"The number of resamples is from {FEWEST_RESAMPLES} to {MOST_RESAMPLES:,}, or 0 "
                "for no bootstrap."
            )

    def terms(self, recipe: Recipe) -> Terms:
        stated_ratio = recipe.cutoff.cost_ratio if recipe.cutoff else None
        return Terms(
            acceptance=self.acceptance or acceptance_aim(recipe) or DEFAULT_ACCEPTANCE,
            cost_ratio=self.cost_ratio or stated_ratio or COST_RATIO,
        )


@dataclass(frozen=True)
class Trial:
    """One fit on one fold."""

    scored: Scored
    cutoff: int
    characteristics: int
    options: dict[str, JsonValue]

    @classmethod
    def of(cls, model: Model, scored: Scored) -> "Trial":
        return cls(scored, model.policy.cutoff, len(model.encoder), model.content.options)


@dataclass(frozen=True)
class Entry:
    """A standing, and what comparing it with another takes."""

    standing: Standing
    influence: Floats
    resampled: dict[str, Floats]
    accepted: Floats
    """Of each loan, in the first repeat; NaN for those that it does not score."""


@dataclass(frozen=True)
class Judge:
    """Measures every model alike. `bad` and `weight` are of all the loans measured on."""

    folds: Sequence[Fold]
    bad: Bools
    weight: Floats
    terms: Terms
    measuring: Measuring
    seed: int

    def entry(
        self, name: str, fit: str, trials: Sequence[Trial], evidence: Evidence | None
    ) -> Entry:
        parts = defaultdict(list)
        for fold, trial in zip(self.folds, trials, strict=True):
            parts[fold.repeat, fold.period].append(trial.scored)
        rounds = [Scored.joined(each).against(self.bad, self.weight) for each in parts.values()]
        figures = Figures.mean([Figures.of(each, self.terms) for each in rounds])
        by_fold = [self._fold(trial) for trial in trials]

        size, influence, resampled, intervals = len(self.bad), np.zeros(0), {}, {}
        if self.measuring.resamples:
            resampled = uncertainty.resampled(
                rounds, size, self.terms, self.measuring.resamples, self.seed
            )
            intervals = {n: uncertainty.percentile_interval(v) for n, v in resampled.items()}
        if all(min(each.bad.sum(), (~each.bad).sum()) >= MIN_MEASURED for each in rounds):
            influence = uncertainty.mean_auc_influence(rounds, size)
            low, high = intervals["auc"] = uncertainty.auc_interval(figures.auc, influence)
            intervals["gini"] = intervals["accuracy_ratio"] = 2 * low - 1, 2 * high - 1

        accepted = np.full(size, np.nan)
        for (repeat, _), each in zip(parts, rounds, strict=True):
            if not repeat:
                accepted[each.rows] = accepted_shares(each.pd, each.weight, self.terms.acceptance)
        rate = figures.bad_rate
        priors = self.measuring.priors or (rate / (2 - rate), 2 * rate / (1 + rate))
        standing = Standing(
            model=name,
            fit=fit,
            figures=figures,
            intervals=intervals,
            deviations=deviations([each.figures for each in by_fold if each.figures]),
            folds=tuple(by_fold),
            reweighted=tuple(self._reweighted(rounds, prior) for prior in priors),
            evidence=evidence,
        )
        return Entry(standing, influence, resampled, accepted)

    def pairs(self, entries: Sequence[Entry]) -> tuple[Pair, ...]:
        """Each with each later one, so that the first entry's pairs come first."""
        couples = list(combinations(entries, 2))
        delong = [
            uncertainty.two_sided(
                first.standing.figures.auc - second.standing.figures.auc,
                math.sqrt(np.square(first.influence - second.influence).sum()),
            )
            for first, second in couples
        ]
        return tuple(
            Pair(
                first=first.standing.model,
                second=second.standing.model,
                auc=_difference(first, second, "auc"),
                average_precision=_difference(first, second, "average_precision"),
                delong_p_value=p_value,
                adjusted_p_value=adjusted,
                swap_sets=self._swap_sets(first.accepted, second.accepted),
            )
            for (first, second), p_value, adjusted in zip(
                couples, delong, uncertainty.holm(delong), strict=True
            )
        )

    def _fold(self, trial: Trial) -> FoldResult:
        own = trial.scored.against(self.bad, self.weight)
        return FoldResult(
            figures=Figures.of(own, self.terms) if 0 < own.bad.sum() < len(own.bad) else None,
            cutoff=trial.cutoff,
            characteristics=trial.characteristics,
            options=trial.options,
        )

    def _reweighted(self, rounds: Sequence[Predictions], prior: float) -> Reweighted:
        acceptance = self.terms.acceptance
        rates = (
            bad_rate_among_accepted(r.pd, r.bad, reweigh(r.bad, r.weight, prior), acceptance)
            for r in rounds
        )
        bounds = Bounds.of(1 - prior, acceptance)
        return Reweighted(bad_rate=prior, bad_rate_at_acceptance=fmean(rates), bounds=bounds)

    def _swap_sets(self, first: Floats, second: Floats) -> SwapSets:
        rows = ~np.isnan(first)
        return SwapSets.of(first[rows], second[rows], self.bad[rows], self.weight[rows])


def _difference(first: Entry, second: Entry, measure: str) -> Difference:
    """Kim and others, §3.2.1: the difference over its bootstrapped standard deviation."""
    value = getattr(first.standing.figures, measure) - getattr(second.standing.figures, measure)
    if not first.resampled:
        return Difference(value=value, interval=None, p_value=None)
    gaps = first.resampled[measure] - second.resampled[measure]
    return Difference(
        value=value,
        interval=uncertainty.percentile_interval(gaps),
        p_value=uncertainty.two_sided(value, float(gaps.std(ddof=1))),
    )
