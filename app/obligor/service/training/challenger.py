"""Comparing the champion with its challengers on stored loans that neither was fitted on.

The loans that are new to the champion are split into folds. A challenger is fitted without each
fold in turn, so it learns from recent loans and is still judged only on those that it never saw.
"""

from dataclasses import replace

import numpy as np

from obligor.arrays import Floats
from obligor.errors import ObligorError
from obligor.metrics.splits import stratified_folds
from obligor.model.model import Model
from obligor.progress import Progress, part_of
from obligor.recipe.filters import apply_filters
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set.store import DesignSet
from obligor.service.registry.store import Version
from obligor.service.training.history import History
from obligor.service.training.unseen import new_to, served_log_odds
from obligor.training.challenge import Scores, challenge, refused_beside, too_few
from obligor.training.pipeline import TrainingPlan, train_models
from obligor.training.preparation import population_weight

FOLDS = 3


def best_challenger(
    service: Service,
    design: DesignSet,
    history: History,
    recipe: Recipe,
    version: Version | None,
    plan: TrainingPlan,
    progress: Progress,
) -> tuple[str | None, str]:
    """The family that beats the champion, `version`, if any does, and the evidence."""
    champion = service.models.trained(version) if version else None
    if not (version and champion and champion.lineage.design_set_id == design.uuid):
        return None, (
            "Not promoted. No champion was trained on this design set, so nothing says which loans "
            "would be new to it."
        )
    loans = apply_filters(history.loans, champion.recipe)[0].in_canonical_order(recipe)
    is_new = new_to(service.database, champion, design, loans)
    newer = loans.take(is_new)
    if shortage := too_few(newer):
        return None, f"Not promoted. {shortage}"

    older = apply_filters(Loans.stacked([history.earlier, loans.take(~is_new)]), champion.recipe)[0]
    refused = refused_beside(newer, older, champion, plan.seed)
    fold = np.full(len(loans), -1)
    fold[is_new] = stratified_folds(newer.bad, FOLDS, np.random.default_rng([plan.seed, 8]))
    serving = service.models.current(version, service.latest_catalog())
    theirs = Scores(
        served_log_odds(service, version, newer, fold[is_new]), _log_odds(serving, refused.rows)
    )

    ours = {name: Scores(np.zeros(len(newer)), 0 * theirs.refused) for name in plan.families}
    failures: dict[str, ObligorError] = {}
    for number in range(FOLDS):
        report = part_of(progress, number / FOLDS, (number + 1) / FOLDS)
        trial = train_models(loans.take(fold != number), recipe, replace(plan, holdout=0), report)
        failures |= trial.failures
        for model in trial.models:
            held, scores = fold[is_new] == number, ours[model.family]
            scores.loans[held] = _log_odds(model, newer.take(held))
            scores.refused[number::FOLDS] = _log_odds(model, refused.rows)[number::FOLDS]

    weight = population_weight(newer, champion.recipe)
    verdicts = {
        name: challenge(name, scores, theirs, newer.bad, weight, refused)
        for name, scores in ours.items()
        if name not in failures
    }
    winners = [family for family, verdict in verdicts.items() if verdict.better]
    best = max(winners, key=lambda family: verdicts[family].auc, default=None)
    evidence = [verdict.summary for verdict in verdicts.values()]
    evidence += [f"{name}: {error}" for name, error in failures.items()]
    return best, " ".join(["Promoted." if best else "Not promoted.", *evidence])


def _log_odds(model: Model, loans: Loans) -> Floats:
    return model.log_odds(model.encoder.encode_frame(loans.inputs)) if len(loans) else np.zeros(0)
