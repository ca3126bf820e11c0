"""The models that a process has loaded, and those of them that follow a design set."""

import threading
from collections import OrderedDict
from dataclasses import dataclass, field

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

CAPACITY = 32
"""Loaded models, besides the champions."""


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
        self._places: OrderedDict[int, _Entry] = OrderedDict()
        self._lock = threading.Lock()
        self.champions: frozenset[int] = frozenset()
        """The versions that never have to make room."""

    def verify(self, version: Version) -> Model:
        """Load the stored artifact afresh, whatever is on the shelf."""
        with self._database.read() as connection:
            data = store.artifact_of(connection, version)
        return from_bytes(data, f"The stored artifact of {version.ref}")

    def trained(self, version: Version) -> Model:
        """The model as it was trained. Only the first call loads it."""
        place = self._place(version)
        if place.trained is None:
            with place.lock:
                place.trained = place.trained or self.verify(version)
        return place.trained

    def if_loaded(self, version: Version) -> Model | None:
        place = self._places.get(version.id)
        return place.trained if place else None

    def current(self, version: Version, catalog: Catalog) -> Model:
        """The model as it answers now: on its design set's latest revision, if it follows one."""
        trained = self.trained(version)
        followed = None if catalog.is_pinned(version) else followed_by(trained, catalog)
        if followed is None:
            return trained
        return self._catch_up(self._place(version), trained, followed)

    def catch_up(self, catalog: Catalog) -> None:
        """Bring every follower that has answered to its latest revision, before it is asked."""
        with self._lock:
            places = list(self._places.values())
        for place in places:
            if place.latest and (followed := followed_by(place.latest, catalog)):
                self._catch_up(place, place.latest, followed)

    def _catch_up(self, place: _Entry, trained: Model, followed: DesignSet) -> Model:
        with place.lock:
            if place.latest is None or _revision(place.latest) < followed.revision:
                place.latest = self.advance(place.latest or trained, followed, followed.revision)
            return place.latest

    def as_of(self, version: Version, followed: DesignSet, revision: int) -> Model:
        """The model as it answered at `revision`."""
        trained, place = self.trained(version), self._place(version)
        earlier = [m for m in (place.latest, place.replayed) if m and _revision(m) <= revision]
        model = self.advance(max(earlier, key=_revision, default=trained), followed, revision)
        place.replayed = model
        return model

    def advance(self, model: Model, followed: DesignSet, revision: int) -> Model:
        """`model` at a revision that is not before its own."""
        from obligor.service.design_set import stored_loans, traces

        after = _revision(model)
        if after == revision:
            return model.at_revision(revision, None)
        # Published revisions never change, so these two reads need not share a moment.
        loans = stored_loans.load(
            self._database, followed.id, revision, model.recipe, after=after
        ).loans
        with self._database.read() as connection:
            # A model trained under a shorter window may hold loans that were still waiting.
            removed = design_set_store.removed_ids(
                connection, followed.id, revision, after=after, waiting=True
            )
        loans = apply_filters(loans, model.recipe)[0]
        rows, who = model.encoder.encode_frame(loans.inputs), Identities.of(loans, model.recipe)
        added = Additions(rows, loans.bad, loans.stated_weight, who)
        added = traces.with_erased(self._database, model, added, followed.id, revision, after=after)
        return model.at_revision(revision, (added, np.array(removed, np.str_)))

    def _place(self, version: Version) -> _Entry:
        with self._lock:
            if version.id not in self._places:
                self._places[version.id] = _Entry()
            self._places.move_to_end(version.id)
            if len(self._places) > CAPACITY + len(self.champions):
                del self._places[next(n for n in self._places if n not in self.champions)]
            return self._places[version.id]


def followed_by(trained: Model, catalog: Catalog) -> DesignSet | None:
    """The design set that a model names, if it is a follower and that set is in this database."""
    if not trained.traits.follows_design_set:
        return None
    named = catalog.design_set_named(trained.lineage.design_set_id)
    return named if named and named.revision >= _revision(trained) else None


def _revision(model: Model) -> int:
    return model.design_set_revision or 0
