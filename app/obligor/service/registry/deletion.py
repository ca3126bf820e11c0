"""Deleting a model version: its artifact goes, with any loans that it embeds. Its name stays."""

from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from obligor.errors import ConflictError, InputError
from obligor.service.catalog import Catalog
from obligor.service.core import Service
from obligor.service.decisions import deletion as decision_deletion
from obligor.service.decisions import uncounted
from obligor.service.governance import audit
from obligor.service.monitoring import shadow_store
from obligor.service.registry import store, versions
from obligor.service.registry.store import Version


@dataclass(frozen=True)
class DeletedVersion:
    """`decisions` were made by it, from `first` to `last`, and no longer replay.

    `file` is its copy in the models folder, if there was one. `purged` is as in an erasure.
    """

    portfolio: str
    model: str
    model_id: str
    dry_run: bool
    decisions: int
    first: datetime | None
    last: datetime | None
    file: str | None
    purged: bool
    notes: list[str]


def delete(
    service: Service,
    name: str | None,
    ref: str,
    *,
    force: bool,
    dry_run: bool,
    actor: str,
    comment: str | None = None,
) -> DeletedVersion:
    """Without `force`, only a version that no held decision replays from. A repeat tidies up."""
    from obligor.service.design_set.erasure import delete_traces_of
    from obligor.service.privacy.erasure import purge

    portfolio, version = versions.find(service, name, ref)
    if ref != version.ref:
        raise InputError(f"A deletion cannot be undone, so name the version in full: {version.ref}")
    if dry_run:
        with service.database.read() as connection:
            return _plan(service, connection, Catalog.read(connection), version)
    with service.changing_catalog() as (connection, catalog):
        plan = _plan(service, connection, catalog, version)
        if not catalog.versions[version.id].deleted:
            if plan.decisions and not force:
                raise ConflictError(f"{' '.join(plan.notes)} To delete it all the same, force it.")
            store.delete_artifact(connection, version)
            if not _twins(catalog, version):
                delete_traces_of(connection, version.model_id)
            details = {"model_id": version.model_id, "decisions": plan.decisions}
            where = portfolio.name, version.ref
            audit.record(connection, actor, "model.delete", *where, comment=comment, **details)
    service.expire_catalog()
    with service.database.write() as connection:  # By now no process scores with it.
        uncounted.drop(connection, version.id)
    notes = [*plan.notes, "Copies remain in backups, exports and other machines' models folders."]
    try:
        versions.file_of(service, portfolio.name, version).unlink(missing_ok=True)
    except OSError as error:
        notes.append(f"{error.filename} is still there: {error.strerror}. Delete it yourself.")
    if leftovers := purge(service):
        notes.append(leftovers)
    return replace(plan, dry_run=False, purged=not leftovers, notes=notes)


def _plan(
    service: Service, connection: sa.Connection, catalog: Catalog, version: Version
) -> DeletedVersion:
    """What deleting it would cost. It is an error if the version is in use."""
    portfolio = catalog.portfolio_numbered(version.portfolio)
    if version == catalog.champion(portfolio):
        raise ConflictError(f"{version.ref} is the champion. Promote another model first.")
    if version in catalog.serving():
        raise ConflictError(f"{version.ref} has a share of the traffic. End its trial first.")
    if any(not each.removed_at for each in shadow_store.every(connection, [version.id])):
        raise ConflictError(f"{version.ref} is a shadow. Remove it from the shadows first.")
    count, first, last = decision_deletion.made_by(connection, version.id)
    notes = []
    if count:
        notes.append(
            f"Without {version.ref}, its decisions ({count:,}, from {first:%Y-%m-%d} to "
            f"{last:%Y-%m-%d}) no longer replay, and monitoring leaves them out. Their stored "
            "answers can still be looked up and exported."
        )
    if any(step.model == version.id for step in store.history(connection, portfolio.id)):
        notes.append("It has been the champion, and no rollback can then go back to it or past it.")
    if twins := [each.ref for each in _twins(catalog, version) if each.portfolio == portfolio.id]:
        notes.append(f"The same model stays registered as {', '.join(twins)}.")
    file = versions.file_of(service, portfolio.name, version)
    named_as = portfolio.name, version.ref, version.model_id
    copy = str(file) if file.exists() else None
    return DeletedVersion(*named_as, True, count, first, last, copy, False, notes)


def _twins(catalog: Catalog, version: Version) -> list[Version]:
    """The other versions of the same model, in any portfolio."""
    live = (each for each in catalog.versions.values() if not each.deleted)
    return [each for each in live if each.model_id == version.model_id and each.id != version.id]
