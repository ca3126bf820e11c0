"""Comparing a model with its challengers on the stored loans that it has never seen."""

from dataclasses import replace
from datetime import date

from obligor.arrays import Bools
from obligor.db.database import Database
from obligor.model.model import Model
from obligor.progress import Progress
from obligor.recipe.filters import apply_filters
from obligor.recipe.loans import Loans
from obligor.recipe.maturity import mature_until
from obligor.recipe.recipe import Recipe
from obligor.service.design_set import store
from obligor.service.design_set.store import DesignSet
from obligor.training.challenge import challenge, too_few
from obligor.training.pipeline import TrainingPlan, train_models


def new_to(database: Database, model: Model, design: DesignSet, loans: Loans) -> Bools:
    """Which of `loans`, from the design set that `model` was trained on, it has not seen.

    A later revision does not make a loan new. It may be a correction; or it may have been waiting,
    and yet mature by the window that the model was trained under.
    """
    revision = model.lineage.design_set_revision or 0
    until = mature_until(model.recipe.outcome_window, model.lineage.trained_at.date())
    with database.read() as connection:
        seen = store.removed_ids(connection, design.id, design.revision, after=revision)
        seen += store.waiting_at(connection, design.id, revision, until or date.max)
    is_new: Bools = (loans.revision > revision) & ~loans.loan_ids().is_in(seen).to_numpy()
    return is_new


def best_challenger(
    database: Database,
    design: DesignSet,
    loans: Loans,
    recipe: Recipe,
    champion: Model | None,
    plan: TrainingPlan,
    progress: Progress,
) -> tuple[str | None, str]:
    """The family that beats the champion as it was trained, if any does, and the evidence."""
    if champion is None or champion.lineage.design_set_id != design.uuid:
        return None, (
            "Not promoted. No champion was trained on this design set, so nothing says which loans "
            "would be new to it."
        )
    loans = apply_filters(loans, champion.recipe)[0]
    newer = new_to(database, champion, design, loans)
    if shortage := too_few(loans.take(newer)):
        return None, f"Not promoted. {shortage}"

    trial = train_models(loans.take(~newer), recipe, replace(plan, holdout=0), progress)
    verdicts = {m.family: challenge(m, champion, loans.take(newer)) for m in trial.models}
    winners = [family for family, verdict in verdicts.items() if verdict.better]
    best = max(winners, key=lambda family: verdicts[family].auc, default=None)
    evidence = [verdict.summary for verdict in verdicts.values()]
    evidence += [f"{name}: {error}" for name, error in trial.failures.items()]
    return best, " ".join(["Promoted." if best else "Not promoted.", *evidence])
