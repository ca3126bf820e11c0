"""Changing which model answers a portfolio's traffic: promotion, trial and rollback.

`set_champion` is the only way in, for routes, commands and jobs, so its checks hold for them all.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Annotated, Literal

import sqlalchemy as sa
from pydantic import Field, StrictBool

from obligor.db.tables import now
from obligor.errors import ArtifactError, ConflictError, NotFoundError
from obligor.model.model import Model
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.store import Criteria, DecisionRecord
from obligor.service.governance import audit
from obligor.service.registry import preview, proposal_store, store, trial_store
from obligor.service.registry.preview import Impact
from obligor.service.registry.proposal_store import Proposal
from obligor.service.registry.store import Action, Portfolio, Promotion, Version
from obligor.service.requests import Commented, InPortfolio, Label

RECENT_REQUESTS = 100


class ChangeRequest(InPortfolio, Commented):
    force: StrictBool = Field(
        False, description="Even if the model needs an input that recent requests have not carried."
    )
    expected_champion: Label | None = Field(
        None, description="The champion that you saw; 409 if it is another by now."
    )
    dry_run: StrictBool = Field(False, description="Only say what would change.")


class RollbackRequest(ChangeRequest):
    expected_model: Label | None = Field(
        None, description="The model that a dry run named; 409 if it would install another."
    )


class PromoteRequest(ChangeRequest):
    model: Label
    pin: StrictBool = Field(False, description="Freeze a kNN model as it was trained.")
    share: Annotated[float, Field(ge=0, le=1, strict=True)] | None = Field(
        None, description="Start a trial: the model answers this part of the references."
    )


@dataclass(frozen=True)
class Change:
    """A version that is to answer: all of the traffic, or in a trial a `share` of it."""

    version: Version
    model: Model
    actor: str
    action: Literal["promote", "rollback"] = "promote"
    pin: bool = False
    share: float | None = None
    force: bool = False
    comment: str | None = None
    approved_by: str | None = None

    @property
    def pinned(self) -> bool:
        return self.pin and self.model.traits.follows_design_set


@dataclass(frozen=True)
class Promoted:
    """A change of champion: to which model, from which, by whom, when and why.

    With a `share` the model is on trial, and `previous` is still the champion.
    """

    portfolio: str
    model: str
    model_id: str
    pinned: bool
    previous: str | None
    action: Action
    actor: str
    at: datetime
    comment: str | None
    approved_by: str | None
    share: float | None = None
    ended_trial: str | None = None
    """The challenger whose trial this ended."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class DryRun:
    """The model that would be installed, and what it would have made of `recent` decisions."""

    dry_run: Literal[True]
    portfolio: str
    model: str
    model_id: str
    pinned: bool
    previous: str | None
    share: float | None
    needs_approval: bool
    recent: Impact
    warnings: list[str]


Outcome = Promoted | Proposal | DryRun


def promote(service: Service, request: PromoteRequest, actor: str) -> Outcome:
    catalog = service.latest_catalog()
    version = catalog.version(catalog.portfolio(request.portfolio), request.model)
    model = verified(service, version)
    change = Change(version, model, actor, pin=request.pin, share=request.share)
    return _carry_out(service, change, request, None)


def roll_back(service: Service, request: RollbackRequest, actor: str) -> Outcome:
    """End the trial if one is running. Otherwise undo the last promotion that still stands."""
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        portfolio = catalog.portfolio(request.portfolio)
        _check_expected(catalog, portfolio, request.expected_champion)
        step = catalog.champions.get(portfolio.id)
        if portfolio.id not in catalog.trials:
            step = _undone_to(connection, step)
    if step is None:
        raise ConflictError(f'The portfolio "{portfolio.name}" has no earlier champion.')
    version = catalog.versions[step.model]
    if request.expected_model not in (None, version.ref, version.model_id):
        raise ConflictError(
            f"A rollback would now install {version.ref}, and not {request.expected_model}. Look "
            "at the champion, then try again."
        )
    change = Change(version, verified(service, version), actor, "rollback", step.pinned)
    return _carry_out(service, change, request, catalog)


def _carry_out(
    service: Service, change: Change, request: ChangeRequest, seen: Catalog | None
) -> Outcome:
    """`seen` is the catalog from which the change was worked out, if it depends on one."""
    change = replace(change, force=request.force, comment=request.comment)
    number = change.version.portfolio
    if request.dry_run:
        return _dry_run(service, change, request.expected_champion)
    with service.changing_catalog() as (connection, catalog):
        _check_expected(catalog, catalog.portfolio_numbered(number), request.expected_champion)
        if seen and seen.routing(number) != catalog.routing(number):
            raise ConflictError("The champion has just changed. Look at it, then try again.")
        return set_champion(connection, change)


def _dry_run(service: Service, change: Change, expected: str | None) -> DryRun:
    """It is refused wherever the change itself would be."""
    version = change.version
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        portfolio = catalog.portfolio_numbered(version.portfolio)
        _check_expected(catalog, portfolio, expected)
        warnings = _check(connection, catalog, change)
        needs_approval = _needs_approval(connection, catalog, change)
    model = change.model if change.pinned else service.models.following(version, catalog)
    recent = preview.impact(service.database, version, model, change.share)
    named = portfolio.name, version.ref, version.model_id, change.pinned, _previous(catalog, change)
    return DryRun(True, *named, change.share, needs_approval, recent, warnings)


def set_champion(connection: sa.Connection, change: Change) -> Promoted | Proposal:
    """Within a change of the catalog: make the change, or propose it if it needs a second person.

    A repeat changes nothing, so one rollback still undoes it.
    """
    catalog, version = Catalog.read(connection), change.version
    portfolio = catalog.portfolio_numbered(version.portfolio)
    current, trial = catalog.routing(portfolio.id)
    warnings = _check(connection, catalog, change)
    if _needs_approval(connection, catalog, change):
        return proposal_store.add(connection, portfolio, _proposal(catalog, portfolio, change))
    is_in_place = _is_in_place(catalog, change)
    if current and is_in_place and not trial:
        return _described(catalog, current, current)

    previous = _previous(catalog, change)
    named = portfolio.name, version.ref, version.model_id, change.pinned, previous, change.action
    made = change.actor, now(), change.comment, change.approved_by
    done = Promoted(*named, *made, change.share, None, warnings)
    if current and change.share is not None:
        if is_in_place:
            return done
        trial_store.start(
            connection,
            portfolio.id,
            champion=current.model,
            challenger=version.id,
            pinned=change.pinned,
            share=change.share,
            actor=change.actor,
        )
    else:
        trial_store.end(connection, portfolio.id)
        if not is_in_place:
            done = _described(catalog, _install(connection, change, current), current)
        if trial:
            done = replace(done, ended_trial=catalog.versions[trial.challenger].ref)
    audit.record(
        connection,
        change.actor,
        "champion.promote" if change.action == "promote" else "champion.rollback",
        portfolio.name,
        version.ref,
        comment=change.comment,
        model_id=version.model_id,
        previous=previous,
        pinned=change.pinned,
        share=change.share,
        ended_trial=done.ended_trial,
        force=change.force,
        approved_by=change.approved_by,
    )
    return done


def install_first(
    connection: sa.Connection, catalog: Catalog, version: Version, model: Model, actor: str
) -> list[str]:
    """Make a new version the champion if there is none. Gives a note if that is only proposed."""
    if version.portfolio in catalog.champions:
        return []
    done = set_champion(connection, Change(version, model, actor, force=True))
    return [done.next_step()] if isinstance(done, Proposal) else []


def _install(connection: sa.Connection, change: Change, current: Promotion | None) -> Promotion:
    undo = current.id if current else None
    if change.action == "rollback" and (restored := _undone_to(connection, current)):
        undo = restored.rolls_back_to
    proposal_store.outdate(connection, change.version.portfolio, of_models=True)
    return store.set_champion(
        connection,
        change.version,
        pinned=change.pinned,
        action=change.action if current else "first",
        rolls_back_to=undo,
        actor=change.actor,
        comment=change.comment,
        approved_by=change.approved_by,
    )


def _undone_to(connection: sa.Connection, current: Promotion | None) -> Promotion | None:
    steps = store.history(connection, current.portfolio) if current else []
    return next((each for each in steps if current and each.id == current.rolls_back_to), None)


def _is_in_place(catalog: Catalog, change: Change) -> bool:
    """Whether the version already is the champion, or with a share the challenger, as asked."""
    current, trial = catalog.routing(change.version.portfolio)
    wanted = change.version.id, change.pinned
    if change.share is None:
        return current is not None and (current.model, current.pinned) == wanted
    running = (trial.challenger, trial.pinned, trial.share) if trial else None
    return running == (*wanted, change.share)


def _previous(catalog: Catalog, change: Change) -> str | None:
    """The champion; or the challenger, if the change only ends its trial."""
    current, trial = catalog.routing(change.version.portfolio)
    if trial and change.share is None and _is_in_place(catalog, change):
        return catalog.versions[trial.challenger].ref
    return catalog.versions[current.model].ref if current else None


def _needs_approval(connection: sa.Connection, catalog: Catalog, change: Change) -> bool:
    """One person may end a trial, or go back to a champion that two once agreed on."""
    portfolio = catalog.portfolio_numbered(change.version.portfolio)
    if not portfolio.two_person or change.approved_by or _is_in_place(catalog, change):
        return False
    agreed = {(s.model, s.pinned) for s in store.history(connection, portfolio.id) if s.approved_by}
    return change.action != "rollback" or (change.version.id, change.pinned) not in agreed


def _proposal(catalog: Catalog, portfolio: Portfolio, change: Change) -> Proposal:
    current = catalog.champions.get(portfolio.id)
    return Proposal(
        portfolio=portfolio.name,
        action=change.action,
        model=change.version.ref,
        model_id=change.version.model_id,
        pinned=change.pinned,
        share=change.share,
        force=change.force,
        champion=catalog.versions[current.model].ref if current else None,
        comment=change.comment,
        proposed_by=change.actor,
    )


def history(connection: sa.Connection, catalog: Catalog, portfolio: Portfolio) -> list[Promoted]:
    """Oldest first."""
    steps = store.history(connection, portfolio.id)
    pairs = zip(steps, [None, *steps], strict=False)
    return [_described(catalog, step, before) for step, before in pairs]


def verified(service: Service, version: Version) -> Model:
    try:
        return service.models.verify(version)
    except ArtifactError as error:
        raise ConflictError(f"The champion stays as it is. {error}") from None


def _check_expected(catalog: Catalog, portfolio: Portfolio, expected: str | None) -> None:
    champion = catalog.champion(portfolio)
    with suppress(NotFoundError):
        if expected is None or catalog.version(portfolio, expected) == champion:
            return
    raise ConflictError(
        f'The champion of "{portfolio.name}" is {champion.ref if champion else "none"}, and not '
        f"{expected}. Look at it, then try again."
    )


def _check(connection: sa.Connection, catalog: Catalog, change: Change) -> list[str]:
    """Refuse a change that cannot be made. Gives warnings about one that can."""
    catalog.versions[change.version.id].check_not_deleted()
    if change.share is not None:
        _check_trial(catalog, change.version)
    if _is_in_place(catalog, change):
        return []
    found = decision_store.page(connection, Criteria(change.version.portfolio), RECENT_REQUESTS)[0]
    if not change.force:
        _check_inputs(connection, found, change)
    unnamed = sum(each.reference is None for each in found)
    if change.share in (None, 1) or not unnamed:
        return []
    return [
        f"{unnamed} of the last {len(found)} requests had no reference. The champion answers all "
        "such requests, so have callers send one."
    ]


def _check_trial(catalog: Catalog, version: Version) -> None:
    current, trial = catalog.routing(version.portfolio)
    if current is None:
        raise ConflictError("A trial needs a champion beside it. Promote one without a share.")
    if current.model == version.id:
        raise ConflictError(f"{version.ref} is the champion. Give a share to another model.")
    if trial and trial.challenger != version.id:
        raise ConflictError(
            f"{catalog.versions[trial.challenger].ref} is on trial. End that first, by promoting "
            "it without a share or by a rollback."
        )


def _check_inputs(connection: sa.Connection, found: list[DecisionRecord], change: Change) -> None:
    recent, required = decision_store.applicants_of(connection, found), change.model.reader.required
    lacking = {name: sum(name not in sent for sent in recent.values()) for name in required}
    if listing := ", ".join(f'"{name}" (absent from {n})' for name, n in lacking.items() if n):
        raise ConflictError(
            f"{change.version.ref} needs inputs that the last {len(recent)} requests have not all "
            f"carried: {listing}. It would refuse such requests. Have callers send them, or "
            "force it."
        )


def _described(catalog: Catalog, step: Promotion, before: Promotion | None) -> Promoted:
    version, portfolio = catalog.versions[step.model], catalog.portfolio_numbered(step.portfolio)
    previous = catalog.versions[before.model].ref if before else None
    named = portfolio.name, version.ref, version.model_id, step.pinned, previous, step.action
    return Promoted(*named, step.actor, step.at, step.comment, step.approved_by)
