"""Which stored loans a model was not fitted on, and scoring them as if it had never seen them."""

from dataclasses import replace
from datetime import date

import numpy as np

from obligor.arrays import Bools, Floats, Ints
from obligor.db.database import Database
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.recipe.maturity import mature_until
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import store, stored_loans
from obligor.service.design_set.store import DesignSet
from obligor.service.registry.store import Version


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


def read_by(service: Service, model: Model, design: DesignSet, loans: Loans, by: Recipe) -> Loans:
    """`loans`, which the recipe `by` has read from `design`, as `model` reads them."""

    def reading(recipe: Recipe) -> object:
        return {n: (r.type, r.special, recipe.missing_values(n)) for n, r in recipe.columns.items()}

    if reading(model.recipe) == reading(by):
        return loans
    stored = stored_loans.load(
        service.database, design.id, design.revision, model.recipe, waiting=True
    ).loans
    row_of = {loan_id: row for row, loan_id in enumerate(stored.loan_ids())}
    return replace(loans, inputs=stored.inputs[[row_of[each] for each in loans.loan_ids()]])


def served_log_odds(service: Service, version: Version, loans: Loans, fold: Ints) -> Floats:
    """The log-odds that `version` now gives to loans which it was not fitted on.

    A model that follows the design set has taken them in since, so it scores each fold without it.
    """
    model = service.models.current(version, service.latest_catalog())
    rows, revision = model.encoder.encode_frame(loans.inputs), model.design_set_revision
    if revision is None or revision == model.lineage.design_set_revision:
        return model.log_odds(rows)
    log_odds, ids = np.empty(len(loans)), np.array(loans.loan_ids().to_list(), np.str_)
    nothing = stored_loans.additions_of([], model)
    for held in (np.flatnonzero(fold == number) for number in np.unique(fold)):
        log_odds[held] = model.at_revision(revision, (nothing, ids[held])).log_odds(rows.take(held))
    return log_odds
