"""Warnings that a model does not see its portfolio's outcomes, or lacks the guard."""

from obligor.errors import ConflictError
from obligor.model.model import Model
from obligor.recipe.applicants import Notice
from obligor.service.catalog import Catalog
from obligor.service.registry.model_cache import followed_by
from obligor.service.registry.store import Portfolio

REPLACED = Notice(
    "design_set_replaced",
    None,
    "This model was trained on a design set that is not the portfolio's now, so it is frozen "
    "here: outcomes appended to the portfolio do not change its answers.",
)
UNATTACHED = Notice(
    "design_set_frozen",
    None,
    "This model was not trained on a design set of this installation, so it is frozen: outcomes "
    "appended to the portfolio do not change its answers.",
)


def of_model(model: Model) -> list[Notice]:
    """The warnings that depend only on the model and its revision."""
    if model.traits.follows_design_set and model.lineage.design_set_id is None:
        return [UNATTACHED, *model.model_warnings]
    return model.model_warnings


def in_portfolio(model: Model, catalog: Catalog, portfolio: Portfolio) -> list[Notice]:
    """The warnings that come with each answer of `model`, as `ModelCache.current` gives it."""
    followed = None if model.frozen else followed_by(model, catalog)
    if followed and followed.id != portfolio.design_set:
        return [REPLACED, *of_model(model)]
    return of_model(model)


def unguarded(model: Model, portfolio: str, ref: str) -> list[str]:
    """For the operator, if the model lacks the guard. Its answers never carry this."""
    if model.policy.on_unknown != "score":
        return []
    setting = " --set cutoff.on_unknown=refer" * (model.policy.version > 1)
    return [
        f'{ref} of "{portfolio}" lacks the guard, so it can approve on values that training never '
        f"saw. Promote the version that this makes: obligor models revise {ref} --portfolio "
        f"{portfolio}{setting}"
    ]


def check_revision(model: Model, ref: str, design_set_id: str, wanted: int) -> None:
    """Refuse a model that searches a design set, and has not seen revision `wanted` of this one."""
    seen = model.design_set_revision if model.lineage.design_set_id == design_set_id else None
    if model.traits.follows_design_set and (seen or 0) < wanted:
        raise ConflictError(
            f"{ref} is frozen, and will never see revision {wanted}. Leave out min_revision, or "
            "use a model that follows the design set."
        )
