"""A new version of a card whose points were set by hand.

Every score may move, so all that was counted by score is counted again on its training loans.
"""

import numpy as np

from obligor.errors import DataError, RecipeError
from obligor.families.predictor import Predictor
from obligor.metrics.performance import Performance, measure
from obligor.model.identity import identify
from obligor.model.manifest import Metrics
from obligor.model.model import Model
from obligor.model.reference import ScoredLoans
from obligor.recipe.loans import Loans
from obligor.strategy.policy import Profile, pds_and_scores
from obligor.training.holdout import MIN_PER_CLASS, Split, check_classes, split_holdout
from obligor.training.pipeline import TrainingPlan, in_training_order, usable_loans, with_provenance
from obligor.training.preparation import population_weight
from obligor.training.reference import score_spread
from obligor.training.reject_rows import with_inferred
from obligor.training.rejects import infer_outcomes
from obligor.validation.age import check_age
from obligor.validation.quality import assess_quality
from obligor.validation.results import OverrideEffect, StoredEvidence
from obligor.validation.training_evidence import fit_evidence


def with_card(model: Model, card: Predictor, given: Loans) -> tuple[Model, list[str]]:
    """`model` with the points of `card` at the same cut-off, and what that does on `given`."""
    recipe = model.recipe
    usable = usable_loans(given, recipe)[0]
    check_classes(usable, MIN_PER_CLASS, "To measure new points on there are", "Give --sample.")
    loans = in_training_order(usable, recipe, [model.family])
    split = _unseen_split(model, loans)
    loans = split.train if split else loans
    new = _rescored(model, card, loans)

    is_own = (len(loans), loans.bad.sum()) == (model.lineage.rows, model.lineage.bads)
    where = f"the {len(loans):,} loans that it was made from, which flatter a fit"
    if not is_own:
        where = f"{len(loans):,} loans, of which it may have seen some"
    development, outcomes, effect = _measured(model, new, loans, where)
    holdout, held_out, effects = None, None, [effect]
    if split:
        holdout, held_out, effect = _measured(model, new, split.test, split.description)
        effects.insert(0, effect)
    old = model.provenance.reference
    spread = score_spread(new.profile, sum(old.score.counts))
    new = with_provenance(
        new,
        lineage=model.lineage.model_copy(update={"revised_from": model.model_id}),
        metrics=Metrics(holdout=holdout, development=development),
        reference=old.model_copy(
            update={"score": spread, "outcomes": outcomes, "out_of_fold": False}
        ),
        held_out=held_out,
    )

    stored = StoredEvidence(findings=(quality := assess_quality(usable, recipe)))
    if split:
        log_odds = new.log_odds(new.encoder.encode_frame(split.test.inputs))
        found = fit_evidence(quality, None, TrainingPlan(families=()), new, split, log_odds)
        stored = StoredEvidence.model_validate(found)
    notes, age = [each.in_words() for each in effects], None
    if recipe.age:
        weight, seed = population_weight(loans, recipe), model.lineage.seed
        age = check_age(new, loans.inputs, weight, seed=seed)
        if recipe.age.favour_elderly and not age.passed:
            raise RecipeError(
                f"These points break age.favour_elderly: the elderly would score up to "
                f'{age.shortfall} under younger applicants. Raise their bins of "{age.column}" too.'
            )
        notes += [age.text] * (not age.passed)
    stored = stored.model_copy(update={"age": age, "overrides": tuple(effects)})
    return with_provenance(new, evidence=stored.model_dump(mode="json")), notes


def _unseen_split(model: Model, loans: Loans) -> Split | None:
    """The model's hold-out, if it was never refitted on it and these loans still give it."""
    lineage, measured = model.lineage, model.metrics.holdout
    if lineage.refitted or not measured or lineage.rows + measured.rows != len(loans):
        return None
    split = split_holdout(loans, model.recipe, lineage.holdout, lineage.seed)
    slots = model.encoder.encode_frame(split.train.inputs).slots
    counts = np.bincount(slots.ravel(), minlength=len(model.encoder.bins))
    return split if counts.tolist() == [each.rows for each in model.encoder.bins] else None


def _rescored(model: Model, card: Predictor, loans: Loans) -> Model:
    """`model` with `card`, and the profile and the reasons' baseline that it gives."""
    recipe, seed, inferred = model.recipe, model.lineage.seed, None
    if model.content.inferred_share:
        if not (inferred := infer_outcomes(loans, recipe, seed)):
            raise DataError(
                "The model learnt from declined applications too, and its cut-off stands for all "
                "applicants. Give a file that holds both, with --sample."
            )
        loans = with_inferred(loans, inferred, recipe, seed, split=True)
    rows = card.encoder.encode_frame(loans.inputs)
    scores = pds_and_scores(model.content.calibration(card.risk(rows)), recipe.scale)[1]
    weight = population_weight(loans, recipe)
    profile = Profile.of(scores, rows.slots, weight, len(card.encoder.bins))
    band = profile.band_from(model.policy.cutoff, recipe.reasons.band)
    changes = {
        "characteristics": card.encoder.characteristics,
        "details": dict(card.state().details),
        "policy": model.policy.model_copy(update={"baseline_band": band}),
    }
    content = model.content.model_copy(update=changes)
    new = Model(content, model.provenance, card, profile, identify(content, card, profile))
    if not (inferred and (old := model.provenance.rejects)):
        return new
    notes = tuple(note for note in model.provenance.notes if note != old.in_words(model.policy))
    return with_provenance(new, rejects=inferred.summary(loans, scores, weight), notes=notes)


def _measured(
    old: Model, new: Model, loans: Loans, where: str
) -> tuple[Performance, ScoredLoans, OverrideEffect]:
    weight, fit = population_weight(loans, new.recipe), "the card with points set by hand"
    decided = [each.decisions(each.encode_frame(loans.inputs)) for each in (old, new)]
    before, after = (
        measure(each.pd, each.approved, loans.bad, weight, fit=fit, measured_on=where)
        for each in decided
    )
    own = decided[1]
    effect = OverrideEffect(
        measured_on=where,
        gini=(before.gini, after.gini),
        accepted=(before.acceptance_rate, after.acceptance_rate),
        mean_pd=(before.mean_pd, after.mean_pd),
    )
    outcomes = ScoredLoans.of(where, own.pd, own.scores, loans.bad, weight, own.objections)
    return after, outcomes, effect
