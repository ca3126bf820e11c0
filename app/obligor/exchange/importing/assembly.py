"""From another tool's model and a sample of loans to a `Model`, with its report's evidence."""

from dataclasses import replace

import numpy as np

from obligor.exchange.importing.card_predictor import card_predictor
from obligor.exchange.importing.foreign import Card, Ensemble, ImportOptions
from obligor.exchange.importing.sample import MatchedSample
from obligor.exchange.importing.tree_predictor import tree_predictor
from obligor.families.calibration import IDENTITY
from obligor.families.imported.untrainable import Options
from obligor.families.predictor import Predictor
from obligor.families.registry import IMPORTED_SCORECARD, IMPORTED_TREES
from obligor.features.binning import Outcomes
from obligor.features.characteristic import Dropped
from obligor.metrics.performance import Performance
from obligor.model.manifest import Metrics
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.training.calibrated_fit import CalibratedFit, TrainingSet
from obligor.training.holdout import MIN_PER_CLASS, check_classes
from obligor.training.notes import FLATTERED
from obligor.training.pipeline import (
    TrainingPlan,
    in_training_order,
    model_of_fit,
    usable_loans,
    with_provenance,
)
from obligor.training.preparation import FittedBins, PreparedLoans
from obligor.validation.training_evidence import sample_evidence

FAR_PD = 1.5
"""The factor between the mean PD and the sample's bad rate that is worth a note."""


def imported_model(
    foreign: Card | Ensemble,
    sample: MatchedSample,
    plan: TrainingPlan,
    options: ImportOptions,
    file_name: str,
) -> Model:
    """Of the `plan`, only its origin and the policy to inherit count."""
    recipe = sample.recipe
    loans, notes = usable_loans(sample.loans, recipe)
    loans = in_training_order(loans, recipe, ())
    check_classes(loans, MIN_PER_CLASS, "The sample has", "Add loans, or check the bad value.")
    outcomes = Outcomes(loans.bad, loans.counts)

    predictor: Predictor
    if isinstance(foreign, Card):
        predictor, more = card_predictor(foreign, sample, loans, outcomes, options)
        family, scale = IMPORTED_SCORECARD, predictor.details.scale
        recipe = recipe.model_copy(update={"scale": scale})
        source = "its file" if foreign.scale else "the sample's outcomes"
        more.append(f"At its import, the scale that gives its PDs was taken from {source}.")
    else:
        predictor, more = tree_predictor(foreign, sample, loans, outcomes, options)
        family = IMPORTED_TREES
    notes += [*foreign.notes, *more]
    if loans.rejects:
        notes.append(
            "The sample's declined applications are set aside, so any share that this model "
            "accepts is a share of the loans with outcomes."
        )

    prepared, unread = _prepared(predictor, loans, recipe)
    log_odds, everyone = predictor.risk(prepared.rows_for(predictor.encoder)), np.arange(len(loans))
    scored = everyone, log_odds, prepared.population_weight
    fit = CalibratedFit(predictor, IDENTITY, Options(), unread, (), scored, None, None)
    model = model_of_fit(family, TrainingSet(prepared), fit, replace(plan, holdout=0), notes)

    described = {"fit": "the imported model", "measured_on": f"its sample of {len(loans):,} loans"}
    figures = model.metrics.development.model_copy(update=described)
    reference = model.provenance.reference
    outcomes_of = reference.outcomes.model_copy(update={"description": "the loans of its sample"})
    model = with_provenance(
        model,
        lineage=model.lineage.model_copy(update={"imported_from": f"{foreign.kind}, {file_name}"}),
        metrics=Metrics(holdout=None, development=figures),
        reference=reference.model_copy(update={"outcomes": outcomes_of}),
        notes=(*model.provenance.notes, *_about_figures(figures)),
    )
    return with_provenance(model, evidence=sample_evidence(model, loans, log_odds))


def _prepared(
    predictor: Predictor, loans: Loans, recipe: Recipe
) -> tuple[PreparedLoans, tuple[Dropped, ...]]:
    """The loans as if they had been binned for this predictor, and the columns that it leaves."""
    encoder = predictor.encoder
    unread = dict.fromkeys(recipe.candidates, "the imported model does not read it")
    why = sorted((unread | recipe.unscored).items())
    dropped = tuple(
        Dropped(name=name, why=text) for name, text in why if name not in encoder.inputs
    )
    bins = FittedBins(usable=encoder.characteristics, selected=encoder.characteristics)
    return PreparedLoans(loans, recipe, 0, bins), dropped


def _about_figures(figures: Performance) -> list[str]:
    notes = [
        "It is measured on the sample that set it up, and on which it may have been fitted, so "
        f"{FLATTERED} it. Validate it on later loans."
    ]
    if not 1 / FAR_PD < figures.mean_pd / figures.bad_rate < FAR_PD:
        notes.append(
            f"Its mean PD on the sample is {figures.mean_pd:.1%}, where {figures.bad_rate:.1%} are "
            "bad, as after a fit with class weights. Its PDs are kept, so a challenger's will be "
            "on another level."
        )
    return notes
