"""The loans that a request trains on: the design set's, or a file's that will start a new one."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from obligor.errors import ConflictError
from obligor.files.table import Table
from obligor.progress import Progress
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import rejects, store, stored_loans
from obligor.service.design_set.append import AppendOptions, append_loans
from obligor.service.design_set.cleaned_values import recoding_notes
from obligor.service.design_set.duplicates import Matcher
from obligor.service.design_set.file_records import to_records
from obligor.service.design_set.rejects import Application
from obligor.service.design_set.store import DesignSet, Record
from obligor.service.training.request import Resolved, TrainRequest, other_data


@dataclass(frozen=True)
class Source:
    loans: Loans
    """Including those that have not matured."""
    design: DesignSet
    notes: list[str]
    records: Callable[[Progress], Iterable[Record]] | None = None
    """What to store, if the design set is yet to be created."""
    others: list[Application] | None = None
    """The rows without outcomes to store with them."""


def loans_for(
    service: Service,
    request: TrainRequest,
    design: DesignSet | None,
    resolved: Resolved,
    cleaned_by: str | None,
    progress: Progress,
) -> Source:
    """Read the loans. It stores nothing, but for an append and a known file's rejects."""
    progress(0.0, "reading the loans")
    database, recipe, loans = service.database, resolved.recipe, resolved.loans
    notes: list[str] = []
    matcher = Matcher(database, design, recipe, cleaned_by) if design else None
    if (table := request.data) and loans is not None:
        if matcher is None or not matcher.design.revision or request.mode == "replace":
            waiting = _waiting_to_move(matcher, request, table, loans) if matcher else []
            return _new_design_set(table, recipe, loans, waiting, design, notes)
        if request.identical != "new" and matcher.was_stored(loans):
            notes.append(f"The design set has the loans of {table.source} already.")
            if loans.rejects is not None:
                none, options = (
                    loans.take(np.zeros(0, np.int64)),
                    AppendOptions(actor=request.actor),
                )
                notes += append_loans(service, matcher, table, none, options, progress)[1]
                design = service.latest_catalog().design_sets[matcher.design.id]
        elif request.mode == "append":
            options = AppendOptions(actor=request.actor, identical=request.identical)
            done, more = append_loans(service, matcher, table, loans, options, progress)
            notes += [f"Appended {done.appended:,} loans; {done.duplicates:,} were known.", *more]
            design = service.latest_catalog().design_sets[matcher.design.id]
        else:
            raise other_data(request)
    assert design is not None
    total = design.size + design.waiting
    stored = stored_loans.load(
        database,
        design.id,
        design.revision,
        recipe,
        waiting=True,
        counted=lambda read: progress(read / max(total, read), "reading the loans"),
    )
    notes += stored.notes() + ([] if stored.as_sent else recoding_notes(cleaned_by, recipe))
    return Source(stored.checked(), design, notes)


def _new_design_set(
    table: Table,
    recipe: Recipe,
    loans: Loans,
    waiting: list[Record],
    old: DesignSet | None,
    notes: list[str],
) -> Source:
    every, revision = loans, (old.revision if old else 0) + 1
    if waiting:
        moved = stored_loans.read([waiting], recipe)
        together = replace(moved, loans=Loans.joined([loans, moved.loans]))
        every = together.checked()
        notes += [f"{len(waiting):,} waiting loans move over to the new design set."]
        notes += together.notes()
    return Source(
        replace(every, revision=np.full(len(every), revision)),
        DesignSet(0, str(uuid.uuid4()), revision, len(every), int(every.bad.sum())),
        notes,
        lambda progress: chain(to_records(table, recipe, loans, progress), waiting),
        [each._replace(revision=revision) for each in rejects.of_file(table, recipe)],
    )


def _waiting_to_move(
    old: Matcher, request: TrainRequest, table: Table, loans: Loans
) -> list[Record]:
    """The old design set's waiting loans that are not among `loans`, if they are to move over."""
    if not old.design.waiting or request.waiting == "drop":
        return []
    with old.database.read() as connection:
        waiting = store.waiting_loans(connection, old.design)
    sent = list(to_records(table, old.recipe, loans))
    ids, pairing = {each.loan_id for each in sent}, old.pairing(sent)
    held = ids.intersection(each.loan_id for each in waiting)
    pairing.free -= {at for at, each in enumerate(sent) if each.loan_id in held}
    for record, group in pairing.matches([each for each in waiting if each.loan_id not in held]):
        lacks_id = loans.ids is None or store.has_content_id(record)
        if lacks_id and (partner := pairing.partners(Counter([group]))):
            pairing.free -= partner.keys()
            held.add(record.loan_id)
    lacking = [each for each in waiting if each.loan_id not in held]
    if lacking and request.waiting is None:
        raise ConflictError(
            f"{len(lacking):,} loans are waiting for the outcome window, and are not in the new "
            "file. Pass --waiting move to take them over to the new design set, or --waiting drop "
            "to leave them behind."
        )
    return lacking
