"""The score scale, and the policy: a model's cut-off, referral band and grades."""

import math
from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass, replace
from operator import neg
from typing import Literal

import numpy as np
from pydantic import Field

from obligor.arrays import Floats, Ints, Slots
from obligor.documents import Document
from obligor.errors import RecipeError
from obligor.metrics.frequencies import distinct_rows, sorted_distinct
from obligor.recipe.decision_rule import SCORE
from obligor.recipe.formula_nodes import names_in
from obligor.recipe.recipe import Recipe
from obligor.recipe.sections import CUTOFF_TARGETS, CutoffRule, GradeRule, OnUnknown, Scale, Term

DEFAULT_ACCEPTANCE = 0.7
MIN_BAND_ROWS = 30

# Past these, a PD would be 0, or too near 1 for a double to say which score it stands for.
LOWEST_LOG_ODDS, HIGHEST_LOG_ODDS = -700.0, 30.0


def pd_and_score(log_odds: float, offset: float, factor: float) -> tuple[float, int]:
    """The PD and the rounded score of a log-odds. `offset` and `factor` come from a `Scale`."""
    if not LOWEST_LOG_ODDS <= log_odds <= HIGHEST_LOG_ODDS:
        if math.isnan(log_odds):
            raise FloatingPointError("the model gave NaN in place of a risk")
        log_odds = LOWEST_LOG_ODDS if log_odds < 0 else HIGHEST_LOG_ODDS
    return 1 / (1 + math.exp(-log_odds)), round(offset - factor * log_odds)


def pds_and_scores(log_odds: Floats, scale: Scale) -> tuple[Floats, Ints]:
    """`pd_and_score` for an array, computed once for each distinct value."""
    first, kind = distinct_rows(log_odds[:, None])
    line = scale.offset, scale.factor
    pairs = [pd_and_score(value, *line) for value in log_odds[first].tolist()]
    pds, scores = np.array(pairs).reshape(-1, 2).T
    return pds[kind], scores.astype(np.int64)[kind]


@dataclass(frozen=True)
class Profile:
    """The development loans counted by score, from which a new cut-off can be set later."""

    scores: Ints
    """The distinct scores, in rising order. The other arrays have one row for each."""
    rows: Ints
    weight: Floats
    by_slot: Floats
    """[scores, slots]: the weight of the loans with that score in that bin."""

    @classmethod
    def of(cls, scores: Ints, slots: Slots, weight: Floats, slot_count: int) -> "Profile":
        first, kind = sorted_distinct(scores)
        by_slot, start = np.zeros(len(first) * slot_count), kind * slot_count
        for column in slots.T:
            by_slot += np.bincount(start + column, weight, len(by_slot))
        total = np.bincount(kind, weight).astype(np.float64)
        return cls(scores[first], np.bincount(kind), total, by_slot.reshape(-1, slot_count))

    def score_accepting(self, rate: float) -> int:
        """The cut-off whose acceptance rate is nearest to `rate`."""
        accepted = np.cumsum(self.weight[::-1])[::-1] / self.weight.sum()
        return int(self.scores[np.abs(accepted - rate).argmin()])

    def share_from(self, cutoff: int) -> float:
        """The share of the applicants whose score reaches `cutoff`."""
        return float(self.weight[self.scores >= cutoff].sum() / self.weight.sum())

    def band_from(self, cutoff: int, width: int) -> tuple[int, int]:
        """The scores from `cutoff` to `width` above it, widened until enough loans are inside."""
        start = min(int(self.scores.searchsorted(cutoff)), len(self.scores) - 1)
        enough = start + int(np.cumsum(self.rows[start:]).searchsorted(MIN_BAND_ROWS))
        top = int(self.scores[min(enough, len(self.scores) - 1)])
        return min(cutoff, int(self.scores[-1])), max(cutoff + width, top)

    def shares(self, band: tuple[int, int] | None) -> Floats:
        """Per slot, the share of loans in that bin, among those scoring within `band` or all."""
        low, high = band or (-math.inf, math.inf)
        inside = (low <= self.scores) & (self.scores <= high)
        shares: Floats = self.by_slot[inside].sum(axis=0) / math.fsum(self.weight[inside])
        return shares


class Policy(Document):
    """The thresholds that turn a score into a decision and a grade."""

    cutoff: int
    """The lowest score that is approved."""
    refer_band: int
    """A score this many points under the cut-off, or fewer, is referred."""
    grade_names: tuple[str, ...]
    grade_scores: tuple[int, ...]
    """The lowest score of each grade but the last."""
    baseline: Literal["cutoff", "all"]
    baseline_band: tuple[int, int]
    """The lowest and highest score of the loans that the "cutoff" baseline compares with."""
    grade_pds: tuple[float, ...] | None = None
    """On a master scale, the highest PD of each grade but the last. They overrule the scores."""
    terms: dict[str, tuple[Term, ...]] = Field(default_factory=dict)
    """Each term's value in each grade."""
    on_unknown: OnUnknown = "score"
    """What the guard makes of an approval that it objects to; "score" lets it stand."""
    version: Literal[1, 2] = 1
    """1 in a model of artifact format 1, whose reasons and evidence must replay as they were."""

    def grade(self, score: int, pd: float) -> str:
        if self.grade_pds is not None:
            return self.grade_names[bisect_left(self.grade_pds, pd)]
        return self.grade_names[bisect_left(self.grade_scores, -score, key=neg)]

    def terms_of(self, grade: str) -> dict[str, Term]:
        position = self.grade_names.index(grade)
        return {name: values[position] for name, values in self.terms.items()}


@dataclass(frozen=True)
class InheritedPolicy:
    """An earlier model's policy, which a retrained or revised model keeps by default."""

    recipe: Recipe
    policy: Policy
    settings: frozenset[str] = frozenset()
    """The recipe keys that were set explicitly for the new model."""

    def rescaled(self, score: int, scale: Scale) -> int:
        """The score on `scale` that stands for the same PD."""
        log_odds = (self.recipe.scale.offset - score) / self.recipe.scale.factor
        return round(scale.offset - scale.factor * log_odds)

    def gives_cutoff(self, recipe: Recipe) -> bool:
        """Whether the earlier cut-off is kept: `recipe` sets none, or the same rate as before."""
        target, earlier = _cutoff_target(recipe.cutoff), _cutoff_target(self.recipe.cutoff)
        return not target or (target == earlier and target.keys().isdisjoint({"score", "maximise"}))

    def after(self, settings: Collection[str]) -> "InheritedPolicy":
        """Forget the earlier cut-off rule if `settings`, the keys just set, include a rate.

        The cut-off is then worked out again even if the rate is the same as before.
        """
        told = replace(self, settings=frozenset(settings))
        if {"cutoff", "cutoff.acceptance_rate", "cutoff.cost_ratio"}.isdisjoint(settings):
            return told
        return replace(told, recipe=self.recipe.model_copy(update={"cutoff": None}))

    def check_scale(self, recipe: Recipe) -> None:
        """Stop if `recipe` repeats the earlier model's scores on a scale that means other PDs."""
        old, new = ((each.scale.offset, each.scale.factor) for each in (self.recipe, recipe))
        if np.allclose(old, new):
            return
        earlier, stated = _stated_scores(self.recipe), _stated_scores(recipe)
        for key, value in stated.items():
            if value == earlier.get(key) and self.settings.isdisjoint({key, key.split(".")[0]}):
                scale = self.recipe.scale
                raise RecipeError(
                    f"{key} is the champion's, but the scale is another, so its scores would stand "
                    f"for other PDs. Give it for the new scale with --set {key}=..., or keep the "
                    f"champion's scale with --set scale.score={scale.score} --set "
                    f"scale.odds={scale.odds} --set scale.pdo={scale.pdo}."
                )

    def gives_grades(self, recipe: Recipe) -> bool:
        """Whether the earlier grades are kept: `recipe` sets none, or only the same names."""
        rule = recipe.grades
        if rule is None or rule.scores is not None or rule.pds is not None:
            return rule is None
        earlier = self.recipe.grades or (GradeRule() if rule.terms else None)
        return earlier is not None and earlier.model_copy(update={"terms": rule.terms}) == rule


def _stated_scores(recipe: Recipe) -> dict[str, object]:
    """The recipe's keys whose values hold scores."""
    stated: dict[str, object] = {
        f"rules.{name}.when": rule.when
        for name, rule in recipe.rules.items()
        if SCORE in names_in(rule.condition)
    }
    stated["cutoff.score"] = recipe.cutoff and recipe.cutoff.score
    stated["grades.scores"] = recipe.grades and recipe.grades.scores
    return {key: value for key, value in stated.items() if value is not None}


def acceptance_aim(recipe: Recipe) -> float | None:
    """The acceptance rate that sets the cut-off, or None if something else sets it."""
    rule = recipe.cutoff or CutoffRule()
    return rule.acceptance_rate if _cutoff_target(rule) else DEFAULT_ACCEPTANCE


def _cutoff_target(rule: CutoffRule | None) -> dict[str, object]:
    return rule.model_dump(include=set(CUTOFF_TARGETS), exclude_none=True) if rule else {}


def _lowest_score_at_odds(odds: float, scale: Scale) -> int:
    """The lowest score that stands for at least `odds` goods to one bad."""
    return math.ceil(scale.offset + scale.factor * math.log(odds) - 1e-9)


def master_scale_scores(pds: tuple[float, ...], scale: Scale) -> tuple[int, ...]:
    """The lowest score of each grade, from its highest PD."""
    return tuple(_lowest_score_at_odds((1 - pd) / pd, scale) for pd in pds)


def set_policy(recipe: Recipe, profile: Profile, inherited: InheritedPolicy | None) -> Policy:
    """A new model's policy: inherited where that applies, and otherwise set by the recipe."""
    rule, scale = recipe.cutoff or CutoffRule(), recipe.scale
    refer_band = rule.refer_band or 0
    if inherited and rule.refer_band is None:
        refer_band = round(inherited.policy.refer_band * scale.pdo / inherited.recipe.scale.pdo)
    if inherited and inherited.gives_cutoff(recipe):
        cutoff = inherited.rescaled(inherited.policy.cutoff, scale)
    elif rule.score is not None:
        cutoff = rule.score
    elif rule.cost_ratio is not None:
        # Accepting costs ratio × PD and refusing 1 − PD: they are equal at odds of ratio to one.
        cutoff = _lowest_score_at_odds(rule.cost_ratio, scale)
    elif rule.maximise and (economics := recipe.economics) and economics.margin:
        # A loan of any amount is worth making while (1 − PD) × margin ≥ PD × loss given default.
        cutoff = _lowest_score_at_odds(economics.loss_given_default / economics.margin, scale)
    else:
        cutoff = profile.score_accepting(rule.acceptance_rate or DEFAULT_ACCEPTANCE)

    grades = recipe.grades or GradeRule()
    names, lowest, pds, terms = grades.names, grades.scores, grades.pds, grades.terms
    if inherited and inherited.gives_grades(recipe):
        names = inherited.policy.grade_names
        lowest = tuple(inherited.rescaled(s, scale) for s in inherited.policy.grade_scores)
        pds, terms = inherited.policy.grade_pds, terms if recipe.grades else inherited.policy.terms
    if pds is not None:
        lowest = master_scale_scores(pds, scale)
    on_unknown = (
        inherited.policy.on_unknown if inherited and inherited.policy.version > 1 else "refer"
    )
    return Policy(
        cutoff=cutoff,
        refer_band=refer_band,
        grade_names=names,
        grade_scores=_equal_grades(len(names), profile) if lowest is None else lowest,
        baseline=recipe.reasons.baseline,
        baseline_band=profile.band_from(cutoff, recipe.reasons.band),
        grade_pds=pds,
        terms=terms,
        on_unknown=rule.on_unknown or on_unknown,
        version=2,
    )


def _equal_grades(count: int, profile: Profile) -> tuple[int, ...]:
    """The lowest scores of grades that each hold about the same share of the loans."""
    lowest: list[int] = []
    for grade in range(1, count):
        score = profile.score_accepting(grade / count)
        lowest.append(min(score, lowest[-1] - 1) if lowest else score)
    return tuple(lowest)


def grade_of(scores: Floats | Ints, policy: Policy, pds: Floats | None = None) -> Ints:
    """The position of each score's grade, where 0 is the best grade.

    Without `pds`, a master scale is right to within the half point by which scores are rounded.
    """
    if pds is not None and policy.grade_pds is not None:
        return np.searchsorted(policy.grade_pds, pds)
    return np.searchsorted(-np.array(policy.grade_scores, np.int64), -scores)
