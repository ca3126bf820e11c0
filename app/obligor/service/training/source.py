"""The loans that a request trains on: the design set's, or a file's that will start a new one."""

import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from obligor.errors import ConflictError
from obligor.files.table import Table
from obligor.progress import Progress
from obligor.recipe.loan_table import read_loans
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import store, stored_loans
from obligor.service.design_set.append import AppendOptions, append_loans
from obligor.service.design_set.duplicates import Matcher
from obligor.service.design_set.store import DesignSet, Record
from obligor.service.training.request import TrainRequest, other_data


@dataclass(frozen=True)
class Source:
    loans: Loans
    """Including those that have not matured."""
    design: DesignSet
    notes: list[str]
    records: Callable[[Progress], Iterable[Record]] | None = None
    """What to store, if the design set is yet to be created."""


def loans_for(
    service: Service,
    request: TrainRequest,
    design: DesignSet | None,
    recipe: Recipe,
    progress: Progress,
) -> Source:
    """Read the loans. It stores nothing, unless the request is to append."""
    progress(0.0, "reading the loans")
    database, notes = service.database, list[str]()
    if table := request.data:
        loans, notes = read_loans(table, recipe)
        if design is None or not design.revision or request.mode == "replace":
            waiting = _waiting_to_move(service, request, design, loans, recipe) if design else []
            return _new_design_set(table, recipe, loans, waiting, design, notes)
        if request.identical != "new" and Matcher(database, design, recipe).was_stored(loans):
            notes.append(f"The design set has the loans of {table.source} already.")
        elif request.mode == "append":
            options = AppendOptions(actor=request.actor, identical=request.identical)
            done, more = append_loans(service, design, table, recipe, loans, options, progress)
            notes += [f"Appended {done.appended:,} loans; {done.duplicates:,} were known.", *more]
            design = service.latest_catalog().design_sets[design.id]
        else:
            raise other_data(request)
    assert design is not None
    stored = stored_loans.load(database, design.id, design.revision, recipe, waiting=True)
    notes += stored.notes()
    if recoded := Matcher(database, design, recipe).recoded_columns:
        notes.append(
            f'An earlier release stored "{recoded[0]}" as its recipe read it, with codes turned '
            "into missing values or numbers, and this recipe reads that column otherwise. To get "
            "the codes back, train on the original file with --replace."
        )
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
        lambda progress: chain(stored_loans.to_records(table, recipe, loans, progress), waiting),
    )


def _waiting_to_move(
    service: Service, request: TrainRequest, old: DesignSet, loans: Loans, recipe: Recipe
) -> list[Record]:
    """The old design set's waiting loans that are not among `loans`, if they are to move over."""
    if not old.waiting or request.waiting == "drop":
        return []
    with service.database.read() as connection:
        records = store.waiting_loans(connection, old)
    waiting = stored_loans.loans_of(records, recipe)
    held = waiting.loan_ids().is_in(loans.loan_ids().implode()).to_numpy()
    if loans.ids is None:
        theirs, ours = (each.hashes(recipe.columns, in_full=True) for each in (waiting, loans))
        held = held | np.isin(theirs, ours)
    lacking = [record for record, is_held in zip(records, held, strict=True) if not is_held]
    if lacking and request.waiting is None:
        raise ConflictError(
            f"{len(lacking):,} loans are waiting for the outcome window, and are not in the new "
            "file. Pass --waiting move to take them over to the new design set, or --waiting drop "
            "to leave them behind."
        )
    return lacking
