"""From each model's predictions in each fold to figures, intervals and paired tests."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean

import numpy as np

from obligor.arrays import Floats
from obligor.errors import InputError
from obligor.features.balance import reweigh
from obligor.metrics import uncertainty
from obligor.metrics.decisions import Bounds, SwapSets, accepted_shares
from obligor.metrics.figures import Figures, Predictions, Terms, deviations
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.ranking import bad_rate_among_accepted
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.strategy.policy import DEFAULT_ACCEPTANCE, acceptance_aim
from obligor.training.preparation import population_weight
from obligor.validation.evidence import Evidence, SampleSizes, collect_evidence
from obligor.validation.formatting import percent
from obligor.validation.protocols import MIN_MEASURED, Splits
from obligor.validation.quality import DataQuality
from obligor.validation.results import (
    Difference,
    FoldResult,
    FoldSize,
    ModelResult,
    PairedTest,
    Results,
    Reweighted,
)
from obligor.validation.scored import ScoredRows

COST_RATIO = 10.0
RESAMPLES = 1_000
MIN_RESAMPLES, MAX_RESAMPLES = 100, 100_000


@dataclass(frozen=True, kw_only=True)
class MeasureOptions:
    """The user's options for measuring. `acceptance` and `cost_ratio` default to the recipe's."""

    acceptance: float | None = None
    cost_ratio: float | None = None
    priors: tuple[float, ...] = ()
    """Bad rates to reweigh to; by default those at half and at twice the odds observed."""
    resamples: int = RESAMPLES
    incumbent: str | None = None
    """The column of an existing score, to rank beside the models."""

    def __post_init__(self) -> None:
        if self.acceptance is not None and not 0 < self.acceptance < 1:
            raise InputError("The acceptance rate is a share between 0 and 1, such as 0.7.")
        if self.cost_ratio is not None and not 0 < self.cost_ratio <= 1e9:
            raise InputError("The cost ratio is a number above 0 and up to 1e9, such as 10.")
        if not all(0 < prior < 1 for prior in self.priors):
            raise InputError("A prior is a bad rate between 0 and 1, such as 0.2.")
        if self.resamples and not MIN_RESAMPLES <= self.resamples <= MAX_RESAMPLES:
            raise InputError(
                f"The number of resamples is from {MIN_RESAMPLES} to {MAX_RESAMPLES:,}, or 0 "
                "for no bootstrap."
            )


@dataclass(frozen=True)
class Evaluation:
    """One model's result, with the arrays that the paired tests need."""

    result: ModelResult
    influence: Floats
    resampled: dict[str, Floats]
    accepted: Floats
    """The share of each loan that is accepted in the first repeat; NaN if it is not scored."""
    approved: Floats | None
    """The same by the whole decision, where `accepted` is by rank at the common acceptance rate."""


class Evaluator:
    """Computes every model's figures in the same way, on the same splits."""

    def __init__(
        self, splits: Splits, recipe: Recipe, measuring: MeasureOptions, seed: int
    ) -> None:
        self.splits, self.measuring, self.seed = splits, measuring, seed
        self.bad, self.weight = splits.measured.bad, population_weight(splits.measured, recipe)
        stated_ratio = recipe.cutoff.cost_ratio if recipe.cutoff else None
        self.terms = Terms(
            acceptance=measuring.acceptance or acceptance_aim(recipe) or DEFAULT_ACCEPTANCE,
            cost_ratio=measuring.cost_ratio or stated_ratio or COST_RATIO,
        )

    def evidence(
        self, shown: Model, loans: Loans, fold_scores: Sequence[ScoredRows], samples: SampleSizes
    ) -> Evidence:
        """The totals of the first repeat. `shown` is the fit that the report describes."""
        folds = self.splits.folds
        first = [each for fold, each in zip(folds, fold_scores, strict=True) if not fold.repeat]
        scored = ScoredRows.joined(first)
        loans, weight = loans.take(scored.rows), self.weight[scored.rows]
        own = np.isin(scored.rows, folds[self.splits.shown].test)
        return collect_evidence(shown, loans, weight, scored, own, samples, self.seed)

    def evaluate(
        self, name: str, fit: str, fold_scores: Sequence[ScoredRows], evidence: Evidence | None
    ) -> Evaluation:
        """One model's figures and intervals, from its scores in each fold."""
        parts = defaultdict(list)
        for fold, scores in zip(self.splits.folds, fold_scores, strict=True):
            parts[fold.repeat, fold.period].append(scores)
        rounds = [ScoredRows.joined(each).against(self.bad, self.weight) for each in parts.values()]
        figures = Figures.mean([Figures.of(each, self.terms) for each in rounds])
        by_fold = [self._fold(scores) for scores in fold_scores]

        size, influence, resampled, intervals = len(self.bad), np.zeros(0), {}, {}
        if self.measuring.resamples:
            resampled = uncertainty.resampled(
                rounds, size, self.terms, self.measuring.resamples, self.seed
            )
            intervals = {n: uncertainty.percentile_interval(v) for n, v in resampled.items()}
        if all(rarer_class(each.bad) >= MIN_MEASURED for each in rounds):
            influence = uncertainty.mean_auc_influence(rounds, size)
            low, high = intervals["auc"] = uncertainty.auc_interval(figures.auc, influence)
            intervals["gini"] = intervals["accuracy_ratio"] = 2 * low - 1, 2 * high - 1

        accepted, approved = np.full((2, size), np.nan)
        for (repeat, _), each in zip(parts, rounds, strict=True):
            if not repeat:
                accepted[each.rows] = accepted_shares(each.pd, each.weight, self.terms.acceptance)
                approved[each.rows] = each.approved
        rate = figures.bad_rate
        priors = self.measuring.priors or (rate / (2 - rate), 2 * rate / (1 + rate))
        result = ModelResult(
            model=name,
            fit=fit,
            figures=figures,
            intervals=intervals,
            deviations=deviations([each.figures for each in by_fold if each.figures]),
            folds=tuple(by_fold),
            reweighted=tuple(self._reweighted(rounds, prior) for prior in priors),
            evidence=evidence,
        )
        return Evaluation(result, influence, resampled, accepted, approved)

    def results(
        self,
        evaluations: Sequence[Evaluation],
        quality: DataQuality,
        failures: dict[str, str],
        notes: Sequence[str],
    ) -> Results:
        """Rank the models by AUC, and test each pair of them."""
        splits = self.splits
        ranked = sorted(evaluations, key=lambda each: -each.result.figures.auc)
        good_rate = 1 - ranked[0].result.figures.bad_rate
        own = float(np.average(self.bad, weights=splits.measured.weight))
        stated = float(np.average(self.bad, weights=self.weight))
        sample_bad_rate = None if math.isclose(own, stated, rel_tol=1e-9) else own
        if sample_bad_rate:
            notes = [
                *notes,
                f"The loans measured on have a bad rate of {percent(own)}. The figures weigh them "
                f"to the recipe's population_bad_rate of {percent(stated)}, so they cannot show "
                "that the true rate is another.",
            ]
        return Results(
            protocol=splits.protocol,
            measured_on=splits.description,
            folds=tuple(
                FoldSize(
                    name=fold.name,
                    fitted_on=len(fold.train) or None,
                    measured_on=len(fold.test),
                    bads=int(self.bad[fold.test].sum()),
                )
                for fold in splits.folds
            ),
            repeats=len({fold.repeat for fold in splits.folds}),
            rounds=len({(fold.repeat, fold.period) for fold in splits.folds}),
            terms=self.terms,
            seed=self.seed,
            resamples=self.measuring.resamples,
            bounds=Bounds.of(good_rate, self.terms.acceptance),
            leaderboard=tuple(each.result for each in ranked),
            comparisons=self._pairs(ranked),
            failures=failures,
            notes=tuple(dict.fromkeys(notes)),
            data=quality,
            sample_bad_rate=sample_bad_rate,
        )

    def _pairs(self, evaluations: Sequence[Evaluation]) -> tuple[PairedTest, ...]:
        """Test each model against each later one, so that the leader's pairs come first."""
        couples = list(combinations(evaluations, 2))
        delong = [
            uncertainty.two_sided(
                first.result.figures.auc - second.result.figures.auc,
                math.sqrt(np.square(first.influence - second.influence).sum()),
            )
            for first, second in couples
        ]
        return tuple(
            PairedTest(
                first=first.result.model,
                second=second.result.model,
                auc=_difference(first, second, "auc"),
                average_precision=_difference(first, second, "average_precision"),
                delong_p_value=p_value,
                adjusted_p_value=adjusted,
                swap_sets=self._swap_sets(first.accepted, second.accepted),
                decision_swap_sets=None
                if first.approved is None or second.approved is None
                else self._swap_sets(first.approved, second.approved),
            )
            for (first, second), p_value, adjusted in zip(
                couples, delong, uncertainty.holm(delong), strict=True
            )
        )

    def _fold(self, scores: ScoredRows) -> FoldResult:
        own, (fit,) = scores.against(self.bad, self.weight), scores.fits
        return FoldResult(
            figures=Figures.of(own, self.terms) if 0 < own.bad.sum() < len(own.bad) else None,
            cutoff=fit.cutoff,
            characteristics=fit.characteristics,
            options=fit.options,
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


def _difference(first: Evaluation, second: Evaluation, measure: str) -> Difference:
    """Kim and others, §3.2.1: the difference over its bootstrapped standard deviation."""
    value = getattr(first.result.figures, measure) - getattr(second.result.figures, measure)
    if not first.resampled:
        return Difference(value=value, interval=None, p_value=None)
    differences = first.resampled[measure] - second.resampled[measure]
    return Difference(
        value=value,
        interval=uncertainty.percentile_interval(differences),
        p_value=uncertainty.two_sided(value, float(differences.std(ddof=1))),
    )
