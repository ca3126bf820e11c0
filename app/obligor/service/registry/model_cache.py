"""The models that a process has loaded, and those of them that follow a design set."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field
from itertools import chain
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from obligor.db.database import Database
from obligor.families.base import Additions
from obligor.families.sample import Identities
from obligor.model.artifact import from_bytes
from obligor.model.model import Model
from obligor.recipe.filters import apply_filters
from obligor.service.catalog import Catalog
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set.store import DesignSet
from obligor.service.registry import store
from obligor.service.registry.store import Version

if TYPE_CHECKING:
    from obligor.recipe.loans import Loans


@dataclass
class _Entry:
    lock: threading.Lock = field(default_factory=threading.Lock)
    trained: Model | None = None
    latest: Model | None = None
    replayed: Model | None = None
    """At the revision last asked for, so that an audit in order of time reads each loan once."""


class ModelCache:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._entries: OrderedDict[int, _Entry] = OrderedDict()
        self._lock = threading.Lock()
        self.capacity = 32
        """Loaded models, besides the champions."""
        self.champions: frozenset[int] = frozenset()
        """Champion versions, which the cache never evicts."""

    def verify(self, version: Version) -> Model:
        """Load the stored artifact afresh, whatever is in the cache."""
        with self._database.read() as connection:
            data = store.artifact_of(connection, version)
        return from_bytes(data, f"The stored artifact of {version.ref}")

    def trained(self, version: Version) -> Model:
        """The model as it was trained. Only the first call loads it."""
        version.check_not_deleted()
        entry = self._entry(version)
        if entry.trained is None:
            with entry.lock:
                entry.trained = entry.trained or self.verify(version)
        return entry.trained

    def if_loaded(self, version: Version) -> Model | None:
        entry = self._entries.get(version.id)
        return entry.trained if entry and not version.deleted else None

    def current(self, version: Version, catalog: Catalog) -> Model:
        """The model as it answers now: on its design set's latest revision, if it follows one."""
        if catalog.is_pinned(version):
            return self.trained(version)
        return self.following(version, catalog)

    def following(self, version: Version, catalog: Catalog) -> Model:
        """The model as it answers when it is not pinned."""
        trained = self.trained(version)
        if (followed := followed_by(trained, catalog)) is None:
            return trained
        return self._catch_up(self._entry(version), trained, followed)

    def catch_up(self, catalog: Catalog) -> None:
        """Bring each loaded model that follows a design set to its latest revision."""
        with self._lock:
            for version in filter(attrgetter("deleted"), catalog.versions.values()):
                self._entries.pop(version.id, None)
            entries = list(self._entries.values())
        for entry in entries:
            if entry.latest and (followed := followed_by(entry.latest, catalog)):
                self._catch_up(entry, entry.latest, followed)

    def _catch_up(self, entry: _Entry, trained: Model, followed: DesignSet) -> Model:
        with entry.lock:
            if entry.latest is None or _revision(entry.latest) < followed.revision:
                entry.latest = self.advance(entry.latest or trained, followed, followed.revision)
            return entry.latest

    def as_of(self, version: Version, followed: DesignSet, revision: int) -> Model:
        """The model as it answered at `revision`."""
        trained, entry = self.trained(version), self._entry(version)
        earlier = [m for m in (entry.latest, entry.replayed) if m and _revision(m) <= revision]
        model = self.advance(max(earlier, key=_revision, default=trained), followed, revision)
        entry.replayed = model
        return model

    def advance(self, model: Model, followed: DesignSet, revision: int) -> Model:
        """`model` at a revision that is not before its own."""
        from obligor.service.design_set import arrivals, erasure, stored_loans

        after = _revision(model)
        if after == revision:
            return model.at_revision(revision, None)
        with self._database.read() as connection:
            chunks = list(design_set_store.loans(connection, followed.id, revision, after=after))
            chunks = [
                arrivals.dated_since(connection, followed.id, chunk, model.lineage.since)
                for chunk in chunks
            ]
            # A model trained under a shorter window may hold loans that were still waiting.
            removed = design_set_store.removed_ids(
                connection, followed.id, revision, after=after, waiting=True
            )
        added = stored_loans.additions_of(chain.from_iterable(chunks), model)
        added = erasure.with_erased(
            self._database, model, added, followed.id, revision, after=after
        )
        return model.at_revision(revision, (added, np.array(removed, np.str_)))

    def _entry(self, version: Version) -> _Entry:
        with self._lock:
            if version.id not in self._entries:
                self._entries[version.id] = _Entry()
            self._entries.move_to_end(version.id)
            if len(self._entries) > self.capacity + len(self.champions):
                del self._entries[next(n for n in self._entries if n not in self.champions)]
            return self._entries[version.id]


def additions_of(loans: "Loans", model: Model) -> Additions:
    """Those of `loans` that pass the model's filters, in the form in which it follows them."""
    loans = apply_filters(loans, model.recipe)[0]
    rows, identities = model.encoder.encode_frame(loans.inputs), Identities.of(loans, model.recipe)
    return Additions(rows, loans.bad, loans.stated_weight, identities)


def followed_by(trained: Model, catalog: Catalog) -> DesignSet | None:
    """The design set that a model names, if the model follows one and this database has it."""
    if not trained.traits.follows_design_set:
        return None
    named = catalog.design_set_named(trained.lineage.design_set_id)
    return named if named and named.revision >= _revision(trained) else None


def _revision(model: Model) -> int:
    return model.design_set_revision or 0
