"""Which stored loans are new to a model, so that they may be used to judge it."""

from datetime import date

from obligor.arrays import Bools
from obligor.db.database import Database
from obligor.model.model import Model
from obligor.recipe.loans import Loans
from obligor.recipe.maturity import mature_until
from obligor.service.design_set import outcome_window, store
from obligor.service.design_set.store import DesignSet


def new_to(database: Database, model: Model, design: DesignSet, loans: Loans) -> Bools:
    """For loans of the design set that `model` was trained on.

    A later revision does not make a loan new. It may be a correction; or it may have been waiting,
    and yet mature by the window that the model was trained under.
    """
    revision = model.lineage.design_set_revision or 0
    until = mature_until(model.recipe.outcome_window, model.lineage.trained_at.date())
    with database.read() as connection:
        seen = store.removed_ids(connection, design.id, design.revision, after=revision)
        seen += outcome_window.waiting_at(connection, design.id, revision, until or date.max)
    assert loans.ids is not None
    is_new: Bools = (loans.revision > revision) & ~loans.ids.is_in(seen).to_numpy()
    return is_new
