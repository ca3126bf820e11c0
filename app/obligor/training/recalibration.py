"""Recalibration: a model with the same ranking, whose PDs fit newer outcomes.

    new log-odds = slope × old log-odds + shift

The cut-off and the grades keep the PDs that they stood for, so the share approved moves.
"""

import math
from dataclasses import dataclass

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.families.calibration import IDENTITY
from obligor.metrics.frequencies import rarer_class
from obligor.metrics.performance import Performance, with_acceptance
from obligor.metrics.probability import brier_score, log_loss, logit, sigmoid
from obligor.metrics.regression import fit_logistic, with_intercept
from obligor.metrics.stability import as_evidence
from obligor.model import reference as columns
from obligor.model.identity import identify
from obligor.model.manifest import Metrics
from obligor.model.model import Model
from obligor.model.reference import ScoredLoans, by_score
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import Scale
from obligor.strategy.policy import (
    InheritedPolicy,
    Policy,
    Profile,
    master_scale_scores,
    pds_and_scores,
)
from obligor.training.calibration import centred
from obligor.training.reference import score_spread

FEWEST_FOR_SHIFT, FEWEST_FOR_SLOPE = 30, 100
"""Of goods, and of bads."""
FLATTEST = 0.2


@dataclass(frozen=True)
class Correction:
    slope: float
    shift: float
    hardly_ranks: bool = False

    def __call__(self, log_odds: Floats) -> Floats:
        return self.slope * log_odds + self.shift


def fit_correction(log_odds: Floats, bad: Bools, weight: Floats) -> Correction:
    """Make expected bads equal actual ones. The slope stays 1 unless the loans show otherwise."""
    slope = 1.0
    if rarer_class(bad) >= FEWEST_FOR_SLOPE and np.ptp(log_odds):
        fit = fit_logistic(with_intercept(log_odds[:, None]), bad, as_evidence(weight))
        fitted, error = float(fit.coefficients[1]), math.sqrt(fit.covariance[1, 1])
        if fit.converged and abs(fitted - 1) > 2 * error:
            slope = fitted
    # So flat a line, carried on to the refused, would call them nearly as safe as the approved.
    hardly_ranks = slope < FLATTEST
    line = IDENTITY.adjusted(factor=1.0 if hardly_ranks else slope)
    return Correction(line.slope, centred(line, log_odds, bad, weight).intercept, hardly_ranks)


def corrected(model: Model, correction: Correction) -> Model:
    """`model` with the correction in its answers, and in what monitoring expects of it."""
    predictor, calibration, scale = model.predictor, model.content.calibration, model.recipe.scale
    link = IDENTITY.adjusted(factor=correction.slope, shift=correction.shift)
    if absorbed := predictor.recalibrated(link, scale, model.policy.cutoff):
        predictor, scale = absorbed
    else:
        calibration = calibration.adjusted(factor=correction.slope, shift=correction.shift)
    moved = _Rescoring(model.recipe.scale, scale, correction)
    profile = moved.profile(model.profile)
    recipe, policy = _on_scale(model, scale, profile)
    changes = {"recipe": recipe, "policy": policy, "calibration": calibration}
    content = model.content.model_copy(
        update=changes | {"details": dict(predictor.state().details)}
    )

    old, rejects = model.provenance.reference, model.provenance.rejects
    scores = score_spread(profile, sum(old.score.counts))
    outcomes = moved.outcomes(old.outcomes)
    notes = model.provenance.notes
    if rejects:
        notes = tuple(note for note in notes if note != rejects.in_words(model.policy))
        table = np.array(rejects.table)
        table[:, 0] = moved.scores(table[:, 0])
        rejects = rejects.model_copy(update={"table": tuple(map(tuple, table.tolist()))})
    development = _restated(model.metrics.development, outcomes, policy)
    provenance = model.provenance.model_copy(
        update={
            "reference": old.model_copy(update={"score": scores, "outcomes": outcomes}),
            "metrics": Metrics(holdout=None, development=development),
            "held_out": None,
            "evidence": None,
            "rejects": rejects,
            "notes": notes,
        }
    )
    return Model(content, provenance, predictor, profile, identify(content, predictor, profile))


def _on_scale(model: Model, scale: Scale, profile: Profile) -> tuple[Recipe, Policy]:
    """The model's recipe and policy, with each threshold at the score that now has its PD."""
    recipe, old, inherited = model.recipe, model.policy, InheritedPolicy(model.recipe, model.policy)
    cutoff = inherited.rescaled(old.cutoff, scale)
    lowest: list[int] = []
    for score in (inherited.rescaled(each, scale) for each in old.grade_scores):
        lowest.append(min(score, lowest[-1] - 1) if lowest and scale != recipe.scale else score)
    if old.grade_pds is not None:
        lowest = list(master_scale_scores(old.grade_pds, scale))
    band = cutoff - inherited.rescaled(old.cutoff - old.refer_band, scale)
    stated: dict[str, object] = {"scale": scale}
    if rule := recipe.cutoff:
        scores = {"score": cutoff, "refer_band": band}
        own = {key: value for key, value in scores.items() if getattr(rule, key) is not None}
        stated["cutoff"] = rule.model_copy(update=own)
    if recipe.grades and recipe.grades.scores:
        stated["grades"] = recipe.grades.model_copy(update={"scores": tuple(lowest)})
    thresholds = {
        "cutoff": cutoff,
        "refer_band": band,
        "grade_scores": tuple(lowest),
        "baseline_band": profile.band_from(cutoff, recipe.reasons.band),
    }
    return recipe.model_copy(update=stated), old.model_copy(update=thresholds)


@dataclass(frozen=True)
class _Rescoring:
    """Moves totals by score to the scores that the corrected model gives."""

    old: Scale
    new: Scale
    correction: Correction

    def scores(self, scores: Floats | Ints) -> Ints:
        log_odds = (self.old.offset - scores.astype(np.float64)) / self.old.factor
        return pds_and_scores(self.correction(log_odds), self.new)[1]

    def profile(self, old: Profile) -> Profile:
        scores = self.scores(old.scores)
        starts = np.unique(scores, return_index=True)[1]
        sums = (np.add.reduceat(each, starts) for each in (old.rows, old.weight, old.by_slot))
        return Profile(scores[starts], *sums)

    def outcomes(self, old: ScoredLoans) -> ScoredLoans:
        def moved(rows: tuple[tuple[float, ...], ...]) -> list[list[float]]:
            table = np.array(rows)
            weight = table[:, columns.WEIGHT]
            pd = (table[:, columns.PD_WEIGHT] / weight).clip(1e-12, 1 - 1e-12)
            table[:, columns.PD_WEIGHT] = weight * sigmoid(self.correction(logit(pd)))
            table[:, columns.SCORE] = self.scores(table[:, columns.SCORE])
            summed: list[list[float]] = by_score(table).tolist()
            return summed

        unopposed = old.unopposed and moved(old.unopposed)
        return ScoredLoans(description=old.description, table=moved(old.table), unopposed=unopposed)


def _restated(figures: Performance, loans: ScoredLoans, policy: Policy) -> Performance:
    """The training figures that depend on PDs or approvals, from the totals by score."""
    table = np.array(loans.table).T
    weight, bads = table[columns.WEIGHT], table[columns.BAD_WEIGHT]
    pd, bad = np.tile(table[columns.PD_WEIGHT] / weight, 2), np.repeat([True, False], len(bads))
    mass = np.concatenate((bads, weight - bads))
    changes = {
        "mean_pd": float(np.average(pd, weights=mass)),
        "brier_score": brier_score(pd, bad, mass),
        "log_loss": log_loss(pd, bad, mass),
    }
    restated = figures.model_copy(update=changes)
    return with_acceptance(restated, loans.confusion(policy), loans.description)
