"""Training from a file or from the store, and registering what comes of it."""

import uuid
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from obligor.errors import ConflictError, ObligorError
from obligor.model.manifest import Origin
from obligor.progress import Progress, part_of
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.catalog import DEFAULT_PORTFOLIO
from obligor.service.core import Service
from obligor.service.design_set import append_files, export, maturity, stored_loans
from obligor.service.design_set import store as design_set
from obligor.service.design_set.revisions import Change, staged
from obligor.service.design_set.store import DesignSet
from obligor.service.registry import promotion, versions
from obligor.service.registry import store as registry_store
from obligor.service.registry.store import Portfolio, Version
from obligor.service.registry.versions import Packed
from obligor.service.training.request import Order, brief_for, check_outcomes, other_data
from obligor.training.fanout import attempt
from obligor.training.pipeline import TrainedModels
from obligor.validation.training_evidence import train_with_evidence


@dataclass(frozen=True)
class Trained:
    portfolio: str
    design_set: DesignSet
    versions: list[Version]
    failures: dict[str, ObligorError]
    notes: list[str]


class _OvertakenError(Exception):
    """Another process created or replaced the design set while this one was training."""


def train(service: Service, order: Order, progress: Progress) -> Trained:
    """Unless it is told to append, it stores nothing until a model has been trained."""
    try:
        return _train(service, order, progress)
    except _OvertakenError:
        pass
    try:
        return _train(service, order, progress)
    except _OvertakenError:
        raise ConflictError(
            "Others keep replacing this portfolio's design set. Try again."
        ) from None


def origin_of(portfolio: str, design: DesignSet) -> Origin:
    return Origin(
        portfolio=portfolio, design_set_id=design.uuid, design_set_revision=design.revision
    )


def pack(outcome: TrainedModels) -> list[Packed]:
    """The models' artifacts. A family whose artifact does not load again joins the failures."""
    packed = []
    for model in outcome.models:
        result = attempt(model.family, partial(Packed.of, model))
        if isinstance(result, ObligorError):
            outcome.failures[model.family] = result
        else:
            packed.append(result)
    return packed


def _train(service: Service, order: Order, progress: Progress) -> Trained:
    catalog = maturity.settled_catalog(service)
    name = (
        (order.portfolio or DEFAULT_PORTFOLIO)
        if order.data
        else catalog.portfolio(order.portfolio).name
    )
    versions.check_portfolio_name(name)
    portfolio = catalog.portfolios.get(name)
    recipe, standing, plan, notes = brief_for(service, portfolio, order)
    inherited = plan.inherited
    design = catalog.design_set(portfolio) if portfolio else None
    if portfolio and design and (design.size or design.waiting):
        check_outcomes(order, recipe, Recipe.model_validate_json(portfolio.recipe))
    loans, design, is_new = _loans(service, order, design, recipe, notes, part_of(progress, 0, 0.1))

    mature, design, window_notes = maturity.for_training(loans, design, recipe)
    notes += window_notes

    plan = replace(plan, origin=origin_of(name, design))
    outcome = train_with_evidence(
        mature.weighed(recipe), recipe, plan, part_of(progress, 0.1, 0.85)
    )
    progress(0.85, "checking the artifacts")
    packed = pack(outcome)
    if not packed:
        raise next(iter(outcome.failures.values()))

    with ExitStack() as stack:
        change = None
        if is_new:
            with service.database.write() as connection:
                empty = design_set.create(connection, design.uuid, design.revision - 1)
            change = Change(empty, order.actor, window=design)
            records = stored_loans.to_records(loans, part_of(progress, 0.88, 1))
            stack.enter_context(staged(service.database, change, records))
            design = replace(design, id=change.design_set.id)
        registered = _commit(
            service, name, portfolio, standing, design, change, packed, order.actor
        )

    design = maturity.settled_catalog(service, or_as_it_is=True).design_sets[design.id]
    for version, each in zip(registered, packed, strict=True):
        notes += [*each.model.provenance.notes, *versions.write_copy(service, name, version, each)]
    if inherited and inherited.gives_cutoff(recipe):
        notes.append(
            f"The cut-off is the champion's, {packed[0].model.policy.cutoff}. Set it anew in the "
            "recipe, or with --set cutoff.acceptance_rate=0.7."
        )
    elif inherited and any(each.model.policy.cutoff != inherited.policy.cutoff for each in packed):
        notes.append(
            f"The cut-off is set anew, as asked. The champion's is {inherited.policy.cutoff}."
        )
    if portfolio and (champion := catalog.champion(portfolio)):
        elsewhere = f" --portfolio {name}" * (portfolio != catalog.portfolio(None))
        notes.append(
            f"The champion is still {champion.ref}. To change that: obligor models promote "
            f"{registered[0].ref}{elsewhere}"
        )
    return Trained(name, design, registered, outcome.failures, list(dict.fromkeys(notes)))


def _loans(
    service: Service,
    order: Order,
    design: DesignSet | None,
    recipe: Recipe,
    notes: list[str],
    progress: Progress,
) -> tuple[Loans, DesignSet, bool]:
    """The loans to train on, their design set, and whether that is yet to be stored."""
    progress(0.0, "reading the loans")
    if order.data:
        loans, reading_notes = export.read_file(order.data, recipe)
        notes += reading_notes
        if design is None or not design.revision or order.mode == "replace":
            revision = (design.revision if design else 0) + 1
            fresh = DesignSet(0, str(uuid.uuid4()), revision, len(loans), int(loans.bad.sum()))
            return replace(loans, revision=np.full(len(loans), revision)), fresh, True
        if append_files.was_stored(service, design, loans, recipe):
            notes.append(f"The design set has the loans of {order.data.source} already.")
        elif order.mode == "append":
            done = append_files.append_loans(
                service, design, loans, recipe, correct=False, actor=order.actor, progress=progress
            )
            notes.append(f"Appended {done.appended:,} loans; {done.duplicates:,} were known.")
            design = service.latest_catalog().design_sets[design.id]
        else:
            raise other_data(order)
    assert design is not None
    stored = stored_loans.load(service.database, design.id, design.revision, recipe, waiting=True)
    notes += stored.notes(recipe)
    return stored.checked(), design, False


def _commit(
    service: Service,
    name: str,
    before: Portfolio | None,
    recipe: Recipe,
    design: DesignSet,
    change: Change | None,
    packed: list[Packed],
    actor: str,
) -> list[Version]:
    """One commit publishes a new design set, the models and, if there is none, the champion."""
    with service.changing_catalog() as (connection, catalog):
        portfolio = catalog.portfolios.get(name)
        if (portfolio and portfolio.design_set) != (before and before.design_set):
            raise _OvertakenError
        if change:
            if before:  # An append to the old design set that is under way must end first.
                design_set.get(connection, before.design_set, lock=True)
            change.publish(connection)
        if portfolio:
            number = portfolio.id
            registry_store.update_portfolio(connection, number, recipe.model_dump_json(), design.id)
        else:
            number = registry_store.create_portfolio(
                connection, name, recipe.model_dump_json(), design.id
            )
        registered = [versions.register(connection, number, each, actor) for each in packed]
        if number not in catalog.champions:
            first = registered[0], packed[0].model
            promotion.set_champion(connection, *first, None, pin=False, force=True, actor=actor)
    return registered
