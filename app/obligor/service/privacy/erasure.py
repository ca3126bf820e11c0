"""Erasing one borrower's data."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass

import sqlalchemy as sa
from pydantic_core import to_json

from obligor.db import compaction
from obligor.errors import ArtifactError, InputError, NotFoundError, UnavailableError
from obligor.families.registry import family_named
from obligor.model.manifest import Provenance
from obligor.model.model import Model
from obligor.model.reference import CategorySpread, Reference, digest
from obligor.recipe.maturity import mature_until
from obligor.recipe.values import category_key, is_storable
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import deletion
from obligor.service.decisions import store as decision_store
from obligor.service.decisions.deletion import HeldDecision
from obligor.service.design_set import erasure as loan_erasure
from obligor.service.design_set import rejects, stored_loans
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set.erasure import HeldRecord
from obligor.service.design_set.rejects import HeldReject
from obligor.service.design_set.store import Record
from obligor.service.governance import audit
from obligor.service.jobs import store as job_store
from obligor.service.logs import log
from obligor.service.monitoring import aggregates, counting
from obligor.service.registry import store as registry_store
from obligor.service.registry import versions
from obligor.service.registry.store import Portfolio, Version

REWRITTEN_UP_TO = 100_000_000
"""Bytes. Rewriting a larger SQLite file would hold up decisions for too long."""


@dataclass(frozen=True)
class AffectedArtifact:
    """A model that was trained on the loan, and whose artifact holds something of such loans."""

    portfolio: str
    model: str
    model_id: str
    champion: bool
    file: str


@dataclass(frozen=True)
class Erasure:
    """What was erased. `purged` says that the database's files keep no old copy of those rows."""

    portfolio: str
    dry_run: bool
    decisions: int
    records: int
    idempotency_entries: int
    revision: int
    artifacts: list[AffectedArtifact]
    purged: bool
    notes: list[str]


def erase(
    service: Service,
    name: str | None,
    reference: str | None,
    decision_id: str | None,
    *,
    dry_run: bool,
    actor: str,
) -> Erasure:
    """Erase a borrower in one commit. A repeat only lists the artifacts again."""
    if reference is None and decision_id is None:
        raise InputError("Say whose data to erase, by a reference or a decision's id.")
    names, ids = ([t.strip()] if t and is_storable(t) else [] for t in (reference, decision_id))
    with service.database.read() as connection:
        catalog = Catalog.read(connection)
        portfolio = catalog.portfolio(name)
        held = _find(connection, portfolio.id, names, ids)
        if not (
            held.decisions
            or held.records
            or held.rejects
            or decision_store.erased_among(connection, ids)
        ):
            raise NotFoundError(
                f'The portfolio "{portfolio.name}" holds no decision and no loan by that name.'
            )
    return erase_found(
        service,
        portfolio,
        lambda c: _find(c, portfolio.id, names, ids),
        dry_run=dry_run,
        actor=actor,
    )


def erase_found(
    service: Service,
    portfolio: Portfolio,
    find: Callable[[sa.Connection], "BorrowerData"],
    *,
    dry_run: bool,
    actor: str,
) -> Erasure:
    """Erase what `find` gives, in one commit."""
    with service.database.read() as connection:
        catalog, held = Catalog.read(connection), find(connection)
        affected = list(_affected_models(service, connection, catalog, held))
    _followers(service, affected)  # Loaded now, they keep the transaction short.

    if not dry_run:
        with service.changing_catalog() as (connection, catalog):
            aggregates.lock(connection, portfolio.id)  # Counting locks in this order too.
            loan_erasure.lock(connection, portfolio.id)
            held = find(connection)
            affected = list(_affected_models(service, connection, catalog, held))
            for model, later in _followers(service, affected):
                loan_erasure.save_traces(connection, model, later)
            deletion.erase(connection, held.decisions)  # It waits for an override under way.
            counting.forget(
                connection, [each.id for each in held.records], [each.id for each in held.decisions]
            )
            loan_erasure.erase(connection, held.records, actor)
            rejects.erase(connection, held.rejects)
            counts = {"decisions": len(held.decisions), "records": held.unerased}
            audit.record(connection, actor, "privacy.erase", portfolio.name, comment=None, **counts)
        service.expire_catalog()

    artifacts = [_described(service, catalog, each.version) for each in affected if each.embeds]
    with service.database.read() as connection:
        revision = design_set_store.get(connection, portfolio.design_set).revision
        notes = list(_notes(connection, portfolio, held, affected))
    leftovers = None if dry_run else purge(service)
    return Erasure(
        portfolio=portfolio.name,
        dry_run=dry_run,
        decisions=len(held.decisions),
        records=held.unerased,
        idempotency_entries=len({each.idempotency_key for each in held.decisions} - {None}),
        revision=revision,
        artifacts=artifacts,
        purged=not dry_run and leftovers is None,
        notes=[*notes, leftovers] if leftovers else notes,
    )


@dataclass(frozen=True)
class BorrowerData:
    """All that a portfolio holds of one borrower."""

    decisions: list[HeldDecision]
    records: list[HeldRecord]
    rejects: list[HeldReject]

    @property
    def unerased(self) -> int:
        """The rows of design sets that still hold values."""
        loans = sum(not each.erased for each in self.records)
        return loans + sum(each.row.applicant is not None for each in self.rejects)


def _find(
    connection: sa.Connection, portfolio: int, names: Collection[str], ids: Collection[str]
) -> BorrowerData:
    """Find a borrower's data by references or loan ids (`names`) and decision ids.

    It follows the links between decisions and loans until nothing more turns up.
    """
    new_names, new_ids = names, ids = set(names), set(ids)
    decisions, records = dict[str, HeldDecision](), dict[int, HeldRecord]()
    while new_names or new_ids:
        decisions |= {d.id: d for d in deletion.held(connection, portfolio, new_names, new_ids)}
        records |= {r.id: r for r in loan_erasure.held(connection, portfolio, new_names, new_ids)}
        new_names = {d.reference or d.id for d in decisions.values()} - names
        new_names |= {r.loan.loan_id for r in records.values()} - names
        linked = (r.loan.decision_id for r in records.values() if r.loan.decision_id)
        new_ids = {*decisions, *linked} - ids
        names, ids = names | new_names, ids | new_ids
    declined = rejects.held(connection, portfolio, names)
    return BorrowerData(list(decisions.values()), list(records.values()), declined)


@dataclass(frozen=True)
class _AffectedModel:
    """A model of a design set that has had some of the borrower's records."""

    version: Version
    embeds: bool
    rare: list[str]
    """The columns in which it was trained on a category that few but this borrower had."""
    later: list[HeldRecord]
    """Those that joined after its training, and that it has followed."""


def _affected_models(
    service: Service, connection: sa.Connection, catalog: Catalog, held: BorrowerData
) -> Iterator[_AffectedModel]:
    """The models that have seen the loans, in any portfolio, since a model may be imported."""
    made = decision_store.find(connection, [each.id for each in held.decisions]).values()
    # One that was overridden later may have been a refusal when a model was trained.
    refusals = [d for d in made if d.by_champion and {d.decision, d.final_decision} != {"approve"}]
    sent = decision_store.applicants_of(connection, refusals)
    for portfolio in catalog.portfolios.values() if held.records or held.rejects or sent else ():
        for number, entry in registry_store.registrations(connection, portfolio.id).items():
            version = catalog.versions[number]
            if version.deleted:
                continue
            provenance = Provenance.model_validate_json(entry.provenance)
            lineage = provenance.lineage
            if (design := catalog.design_set_named(lineage.design_set_id)) is None:
                continue
            traits, revision = family_named(version.family), lineage.design_set_revision or 0
            own = [each for each in held.records if each.design_set == design.id]
            stored = [each for each in own if each.stored_at(revision)]
            declined = [
                each.row.record
                for each in held.rejects
                if each.design_set == design.id
                and each.row.refused
                and 0 < (each.row.revision or 0) <= revision
            ] + [
                Record(each.id, to_json(sent[each.id]).decode(), False, None, None)
                for each in refusals
                if each.created_at <= lineage.trained_at
                and catalog.portfolio_numbered(each.portfolio).name == lineage.portfolio
            ]
            declined *= provenance.rejects is not None
            embeds = traits.embeds_rows and (
                bool(declined) or any(_had_matured(service, version, r) for r in stored)
            )
            rare = _rare_columns(provenance.reference, [each.loan for each in stored] + declined)
            later = [r for r in own if (r.added or 0) > revision and not r.waiting and not r.erased]
            yield _AffectedModel(version, embeds, rare, later if traits.follows_design_set else [])


def _rare_columns(reference: Reference, records: list[Record]) -> list[str]:
    """The columns in which the loans have a rare category.

    A model of any family lists the categories that it knows, down to one loan's.
    """
    applicants, rare = [stored_loans.texts_of(each) for each in records], []
    for spread in reference.columns:
        values = (each.get(spread.name) for each in applicants)
        keys = (category_key(value) for value in values if value is not None)
        if isinstance(spread, CategorySpread) and any(_is_rare(spread, key) for key in keys):
            rare.append(spread.name)
    return rare


def _is_rare(spread: CategorySpread, key: str) -> bool:
    if spread.rare is None:
        return key not in map(category_key, spread.levels)
    return digest(key) in spread.rare


def _had_matured(service: Service, version: Version, record: HeldRecord) -> bool:
    """Whether the loan had matured by the model's own outcome window when it was trained."""
    if record.waiting and record.loan.date:
        with suppress(ArtifactError):
            model = service.models.trained(version)
            until = mature_until(model.recipe.outcome_window, model.lineage.trained_at.date())
            return until is None or record.loan.date <= until
    return True


def _followers(
    service: Service, affected: list[_AffectedModel]
) -> list[tuple[Model, list[HeldRecord]]]:
    found = []
    for each in affected:
        try:
            if each.later:
                found.append((service.models.trained(each.version), each.later))
        except ArtifactError as error:
            # It replays nothing as it is, and must not block an erasure.
            log().warning("no trace left for a corrupt model", detail=str(error))
    return found


def _described(service: Service, catalog: Catalog, version: Version) -> AffectedArtifact:
    owner = catalog.portfolio_numbered(version.portfolio)
    file = versions.file_of(service, owner.name, version)
    is_champion = catalog.champion(owner) == version
    return AffectedArtifact(owner.name, version.ref, version.model_id, is_champion, str(file))


def _notes(
    connection: sa.Connection, portfolio: Portfolio, held: BorrowerData, seen: list[_AffectedModel]
) -> Iterator[str]:
    """What the operator has still to do about models that have seen the loans."""
    if embedding := [each.version.ref for each in seen if each.embeds]:
        yield (
            f"The artifacts of {', '.join(embedding)} embed rows, and were trained on this loan. "
            "Retrain them, promote the new versions, and remove these with `obligor models delete`."
        )
    if (held.records or held.rejects or held.decisions) and job_store.newest(
        connection, portfolio.id, "running", 1
    ):
        yield (
            "A job is running, and may have read this loan. Cancel it, or repeat the erasure when "
            "it has ended to see whether its models are listed."
        )
    if naming := [each for each in seen if each.rare and not each.embeds]:
        columns = dict.fromkeys(f'"{name}"' for each in naming for name in each.rare)
        yield (
            f"This loan has a rare category in {', '.join(columns)}, which the artifacts of "
            f"{', '.join(each.version.ref for each in naming)} may name among those that they "
            "know. Retrain them too if it could identify the borrower."
        )


def purge(service: Service) -> str | None:
    """Take what was deleted out of the files too. Gives what remains to be done, if anything."""
    database, remedy = service.database, "At a quiet time, run: obligor db compact"
    if not database.is_sqlite:
        return f"PostgreSQL keeps old rows in its files until they are rewritten. {remedy}"
    try:
        if compaction.size(database) <= REWRITTEN_UP_TO:
            compaction.rewrite_sqlite(database)
            return None
        compaction.empty_log(database)
    except UnavailableError as error:
        return f"The rows are erased, but old pages may remain in the files. {error} {remedy}"
    return (
        "The rows were overwritten, but a file of this size is not rewritten at once, and a page's "
        f"unused part may hold a copy. {remedy}"
    )
