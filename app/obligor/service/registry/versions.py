"""Model versions: registering, listing, importing, exporting and revising them."""

import re
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import sqlalchemy as sa
from pydantic import JsonValue

from obligor.errors import ArtifactError, InputError
from obligor.features.characteristic import Characteristic, Dropped
from obligor.model import artifact, revision
from obligor.model.manifest import Lineage, Metrics, Provenance
from obligor.model.model import Model
from obligor.model.shown import shown_characteristics
from obligor.model.wording import bin_wordings
from obligor.recipe.recipe import Recipe
from obligor.service.catalog import DEFAULT_PORTFOLIO, Catalog
from obligor.service.core import Service
from obligor.service.design_set import store as design_set_store
from obligor.service.governance import audit
from obligor.service.registry import model_warnings, promotion, store
from obligor.service.registry.model_cache import additions_of
from obligor.service.registry.promotion import Promoted
from obligor.service.registry.store import Portfolio, Registration, Version
from obligor.strategy.guard import GuardLimits
from obligor.strategy.policy import Policy

if TYPE_CHECKING:
    from obligor.files.table import Table
    from obligor.recipe.loans import Loans


@dataclass(frozen=True)
class Packed:
    """A model with the bytes of its artifact."""

    model: Model
    data: bytes

    @classmethod
    def of(cls, model: Model) -> "Packed":
        """Its artifact, proved to load and to give the same answers before anything is stored."""
        data = artifact.to_bytes(model)
        return cls(artifact.from_bytes(data, f"The new {model.family} model"), data)


@dataclass(frozen=True)
class ModelSummary:
    model: str
    family: str
    version: int
    model_id: str
    portfolio: str
    champion: bool
    pinned: bool
    created_at: datetime
    created_by: str
    metrics: Metrics
    lineage: Lineage
    notes: tuple[str, ...]


@dataclass(frozen=True)
class BinReason:
    code: str
    text: str


@dataclass(frozen=True)
class ModelDetail(ModelSummary):
    """`applicant_schema` is the JSON Schema of an applicant, and `details` the family's own.

    The rules and economics are in `recipe`, and the terms in `policy`. `guard` is what training
    saw, or null if the model has no guard. `bin_reasons` word each bin of each input.
    """

    applicant_schema: dict[str, JsonValue]
    options: dict[str, JsonValue]
    policy: Policy
    characteristics: tuple[Characteristic, ...]
    dropped: tuple[Dropped, ...]
    details: dict[str, JsonValue]
    recipe: Recipe
    guard: GuardLimits | None
    bin_reasons: dict[str, list[BinReason]]
    warnings: list[str]


def check_portfolio_name(name: str) -> None:
    """The name is also a folder's."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
        raise InputError(
            "A portfolio's name is up to 64 letters, digits, dots, hyphens and underscores, and "
            "starts with a letter or a digit."
        )


def register(
    connection: sa.Connection,
    portfolio: int,
    packed: Packed,
    actor: str,
    action: audit.Action,
    **details: object,
) -> Version:
    """Add a version, with the event that says how it came about."""
    version = store.add_version(
        connection,
        portfolio,
        family=packed.model.family,
        model_id=packed.model.model_id,
        provenance=packed.model.provenance.model_dump_json(),
        artifact=packed.data,
        actor=actor,
    )
    revision = packed.model.lineage.design_set_revision
    details = {"model_id": version.model_id, "design_set_revision": revision, **details}
    name = store.name_of(connection, portfolio)
    audit.record(connection, actor, action, name, version.ref, comment=None, **details)
    return version


def file_of(service: Service, portfolio: str, version: Version) -> Path:
    return service.settings.models_dir / portfolio / (version.file_stem + artifact.SUFFIX)


def write_copy(service: Service, portfolio: str, version: Version, packed: Packed) -> list[str]:
    """The database has the artifact, so a copy that cannot be written is only worth a note."""
    try:
        artifact.write_artifact(file_of(service, portfolio, version), packed.data)
    except ArtifactError as error:
        return [f"{error} {version.ref} is registered all the same; `models export` writes it."]
    return []


@dataclass(frozen=True)
class Listing:
    """Models and promotions are oldest first. `warnings` name champions that lack the guard."""

    models: list[ModelSummary]
    promotions: list[Promoted]
    warnings: list[str]


def listing(service: Service, name: str | None) -> Listing:
    """Of one portfolio, or of all."""
    found = Listing([], [], [])
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        for portfolio in catalog.portfolios.values() if name is None else [catalog.portfolio(name)]:
            known = store.registrations(connection, portfolio.id)
            for version in catalog.live_versions(portfolio):
                found.models.append(_summary(catalog, portfolio, version, known[version.id]))
            found.promotions.extend(promotion.history(connection, catalog, portfolio))
    for each in filter(attrgetter("champion"), found.models):
        version = catalog.version(catalog.portfolio(each.portfolio), each.model)
        with suppress(ArtifactError):  # A damaged model must not hide the others.
            model = service.models.trained(version)
            found.warnings.extend(model_warnings.unguarded(model, each.portfolio, each.model))
    return found


def _summary(
    catalog: Catalog, portfolio: Portfolio, version: Version, entry: Registration
) -> ModelSummary:
    provenance = Provenance.model_validate_json(entry.provenance)
    return ModelSummary(
        model=version.ref,
        family=version.family,
        version=version.version,
        model_id=version.model_id,
        portfolio=portfolio.name,
        champion=version == catalog.champion(portfolio),
        pinned=catalog.is_pinned(version),
        created_at=entry.created_at,
        created_by=entry.actor,
        metrics=provenance.metrics,
        lineage=provenance.lineage,
        notes=provenance.notes,
    )


def find(service: Service, name: str | None, ref: str | None) -> tuple[Portfolio, Version]:
    catalog = service.latest_catalog()
    portfolio = catalog.portfolio(name)
    return portfolio, catalog.version(portfolio, ref)


def detail(service: Service, name: str | None, ref: str | None) -> ModelDetail:
    portfolio, version = find(service, name, ref)
    model = service.models.trained(version)
    with service.database.read() as connection:
        entry = store.registrations(connection, portfolio.id)[version.id]
        summary = _summary(Catalog.read(connection), portfolio, version, entry)
    return ModelDetail(
        **vars(summary),
        applicant_schema=model.applicant_schema(),
        options=model.content.options,
        policy=model.policy,
        characteristics=shown_characteristics(model.content),
        dropped=model.content.dropped,
        details=model.content.details,
        recipe=model.recipe,
        guard=None if model.policy.on_unknown == "score" else model.content.guard,
        bin_reasons={
            name: [BinReason(*w) for w in bin_wordings(model.recipe, each, model.policy.version)]
            for name, each in model.encoder.inputs.items()
        },
        warnings=model_warnings.unguarded(model, portfolio.name, version.ref),
    )


def stored(service: Service, version: Version) -> bytes:
    with service.database.read() as connection:
        return store.artifact_of(connection, version)


def export(service: Service, version: Version, *, actor: str) -> bytes:
    """The artifact. One that embeds loans is personal data, so its export is an event."""
    with service.database.read() as connection:
        data = store.artifact_of(connection, version)
        name = store.name_of(connection, version.portfolio)
    if artifact.from_bytes(data, f"The stored artifact of {version.ref}").traits.embeds_rows:
        where = name, version.ref
        audit.record_export(
            service.database, actor, "model.export", *where, model_id=version.model_id
        )
    return data


@dataclass(frozen=True)
class Added:
    portfolio: str
    version: Version
    is_new: bool
    notes: list[str]


def import_file(service: Service, path: Path, name: str | None, actor: str) -> Added:
    """Register an artifact, unless the portfolio has it already. It never becomes the champion."""
    from obligor.training.pipeline import with_provenance

    data = artifact.read_artifact(path)
    packed = Packed(artifact.from_bytes(data, str(path)), data)
    catalog, model, notes = service.latest_catalog(), packed.model, []
    if _has_diverged(service, catalog, model):
        lineage = model.lineage.model_copy(update={"design_set_id": None})
        detached = Packed.of(with_provenance(model, lineage=lineage))
        # The registry keeps the original lineage, by which an erasure finds the model.
        packed = Packed(model, detached.data)
        notes.append(
            "This model was trained on a copy of the design set that holds other loans than this "
            "one did, so it is frozen here. Retrain it to have it follow the design set."
        )
    name = name or model.lineage.portfolio or next(iter(catalog.portfolios), DEFAULT_PORTFOLIO)
    added = _add(service, name, packed, actor, "model.import")
    return replace(added, notes=notes * added.is_new + added.notes)


def _has_diverged(service: Service, catalog: Catalog, model: Model) -> bool:
    """Whether a model would follow a design set here that never held the loans which it holds.

    A restored backup has the original's UUIDs, and numbers its own appends as the original does. If
    the model holds this set's loans, then swapping those in changes none of its answers.
    """
    from obligor.service.design_set import stored_loans

    design = catalog.design_set_named(model.lineage.design_set_id)
    if design is None or not model.traits.follows_design_set:
        return False
    twins = (v for v in catalog.versions.values() if v.model_id == model.model_id and not v.deleted)
    if any(service.models.trained(each).lineage == model.lineage for each in twins):
        return False
    revision = model.lineage.design_set_revision or 0
    if revision > design.revision:
        return True
    loans = stored_loans.load(service.database, design.id, revision, model.recipe).loans
    ours = additions_of(replace(loans, stated_weight=loans.weight), model)
    if len(ours.bad) != model.lineage.rows:
        return True
    swapped = model.at_revision(revision, (ours, ours.identities.ids))
    return not np.allclose(swapped.log_odds(ours.rows), model.log_odds(ours.rows), 0, 1e-9)


def revise(
    service: Service,
    name: str | None,
    ref: str,
    recipe: Recipe | None,
    settings: Mapping[str, JsonValue],
    actor: str,
    sample: "Table | None" = None,
) -> Added:
    """A new version with the points, policy and wording of `recipe`, then of `settings`.

    It is measured on `sample`, or else on the stored loans that it was trained on.
    """
    from obligor.model.overrides import overridden_card
    from obligor.recipe.recipe_file import amend_recipe
    from obligor.training.pipeline import with_provenance
    from obligor.training.recipe_settings import with_settings
    from obligor.validation.overridden_models import with_card
    from obligor.validation.revised_models import needs_remeasuring, remeasured

    portfolio, version = find(service, name, ref)
    model = service.models.trained(version)
    if recipe:  # What it is silent on stays, and the settings add to that.
        silent = {"rules", "economics"} - recipe.model_fields_set
        recipe = amend_recipe(recipe, model.recipe.model_dump(include=silent), "The recipe")
    wanted = with_settings(recipe or model.recipe, settings)
    edited, notes = model, list[str]()
    if card := overridden_card(model, wanted):
        if (loans := _loans_of(service, model, sample, with_rejects=True)) is None:
            raise InputError(
                f"New points move every score, and the loans that {version.ref} was made from are "
                "not stored here. Give them with --sample DATA."
            )
        edited, effects = with_card(model, card[0], loans)
        notes = card[1] + effects
    revised = revision.revise(edited, wanted, settings)
    ignored = revision.needs_training(model, wanted)
    refusal = f"Only training can change: {', '.join(ignored)}."
    if revised.model_id == model.model_id:
        raise InputError(
            f"Nothing would change in {version.ref}. Give another cut-off, or other points, "
            f"grades, rules or reason texts. {refusal * bool(ignored)}".strip()
        )
    lineage = revised.lineage.model_copy(update={"revised_from": model.model_id})
    revised = with_provenance(revised, lineage=lineage)
    if needs_remeasuring(revised) and (loans := _loans_of(service, revised, sample)) is not None:
        revised = remeasured(revised, loans)
    once = not _twin_follows_another_set(service, portfolio, revised)
    added = _add(
        service,
        portfolio.name,
        Packed.of(revised),
        actor,
        "model.revise",
        once=once,
        source=version.ref,
    )
    same = [f"{added.version.ref} is that model already, so no version was added."]
    notes += [each for each in revised.provenance.notes if each not in model.provenance.notes]
    notes += added.notes + same * (not added.is_new) + [refusal] * bool(ignored)
    return replace(added, notes=notes)


def _loans_of(
    service: Service, model: Model, sample: "Table | None", *, with_rejects: bool = False
) -> "Loans | None":
    """Those of `sample`, or else the loans that the model was trained on, if they are stored."""
    from obligor.service.design_set import stored_loans
    from obligor.service.training.history import history_of
    from obligor.validation.frozen_models import loans_to_measure

    if sample:
        return loans_to_measure(model, sample, None)[0]
    catalog, lineage, recipe = service.latest_catalog(), model.lineage, model.recipe
    if not (design := catalog.design_set_named(lineage.design_set_id)):
        return None
    design = replace(design, revision=lineage.design_set_revision or 0)
    load = partial(stored_loans.load, service.database, design.id, design.revision, recipe)
    if with_rejects and model.content.inferred_share:
        owner = next((p for p in catalog.portfolios.values() if p.design_set == design.id), None)
        every = load(waiting=True).loans
        return history_of(
            service, owner, design, every, recipe, since=lineage.since, seed=lineage.seed
        ).loans
    loans = load().loans
    return loans.take(~(loans.day < (lineage.since or date.min).toordinal()))


def _twin_follows_another_set(service: Service, portfolio: Portfolio, model: Model) -> bool:
    """Whether the newest version with this `model_id` would answer from other loans."""
    twins = [
        v for v in service.latest_catalog().live_versions(portfolio) if v.model_id == model.model_id
    ]
    if not (twins and model.traits.follows_design_set):
        return False
    return service.models.trained(twins[-1]).lineage.design_set_id != model.lineage.design_set_id


def _add(
    service: Service,
    name: str,
    packed: Packed,
    actor: str,
    action: audit.Action,
    *,
    once: bool = True,
    **details: object,
) -> Added:
    check_portfolio_name(name)
    with service.changing_catalog() as (connection, catalog):
        if portfolio := catalog.portfolios.get(name):
            number = portfolio.id
            known = {each.model_id: each for each in catalog.live_versions(portfolio)}
            if once and (same := known.get(packed.model.model_id)):
                return Added(name, same, False, [])
        else:
            empty = design_set_store.create(connection, str(uuid.uuid4()), revision=0)
            recipe = packed.model.recipe.model_dump_json()
            number = store.save_portfolio(connection, name, recipe, empty.id)
        version = register(connection, number, packed, actor, action, **details)
    return Added(name, version, True, write_copy(service, name, version, packed))
