"""A design set and files: appending one, recognising one that is stored, and exporting."""

from collections import Counter
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
from pydantic_core import from_json

from obligor.arrays import Words
from obligor.errors import ConflictError, NotFoundError
from obligor.features.loan_table import read_loans
from obligor.features.loans import Loans
from obligor.features.recipe import ColumnRule, Recipe
from obligor.progress import Progress
from obligor.service import stored_loans
from obligor.service.core import Service
from obligor.service.outcomes import portfolio_reader
from obligor.store import appending, design_set
from obligor.store.appending import Appended
from obligor.store.design_set import DesignSet
from obligor.tables.table import Table
from obligor.tables.write import open_writer


def append_table(
    service: Service,
    name: str | None,
    table: Table,
    *,
    correct: bool,
    actor: str,
    progress: Progress,
) -> tuple[Appended, list[str]]:
    """Append a file's loans, read by the portfolio's recipe. Also gives notes for the user."""
    catalog = service.latest_catalog()
    portfolio = catalog.portfolio(name)
    recipe, reader = (
        Recipe.model_validate_json(portfolio.recipe),
        portfolio_reader(service, catalog, portfolio),
    )
    may_lack = {*recipe.columns, *recipe.roles} - set(reader.required)
    loans, notes = read_loans(table, recipe, may_lack=may_lack)
    notes += [notice.text for notice in reader.absences(loans.inputs.columns)]
    notes += [
        f'{table.source} has no column "{role}".' for role in recipe.roles if not table.find(role)
    ]
    known = {table.find(each) for each in (*recipe.columns, *recipe.roles, *recipe.ignore)}
    notes += [
        f'"{each}" is not in the recipe, and was ignored.'
        for each in table.names
        if each not in known
    ]
    design = catalog.design_set(portfolio)
    return append_loans(
        service, design, loans, recipe, correct=correct, actor=actor, progress=progress
    ), notes


def append_loans(
    service: Service,
    design: DesignSet,
    loans: Loans,
    recipe: Recipe,
    *,
    correct: bool,
    actor: str,
    progress: Progress,
) -> Appended:
    new = (
        loans if loans.ids is not None else _unless_stored_otherwise(service, design, loans, recipe)
    )
    try:
        done = appending.append(
            service.database,
            design.id,
            lambda: stored_loans.to_records(new, progress),
            replace=correct,
            actor=actor,
        )
    except ConflictError as error:
        ids = new.identified().ids
        assert ids is not None
        shown = ", ".join(f'"{ids[int(fault.path[1])]}"' for fault in error.faults[:10])
        raise ConflictError(
            f"The design set holds other content under {len(error.faults):,} of these ids "
            f"({shown}), "
            "so nothing was appended. To correct those loans, use: obligor design-set append "
            "--replace. If they are other loans, give them ids of their own."
        ) from None
    return replace(done, duplicates=len(loans) - done.appended)


def _unless_stored_otherwise(
    service: Service, design: DesignSet, loans: Loans, recipe: Recipe
) -> Loans:
    """Loans without ids are known by their content, which changes with the recipe's columns.

    So when the columns have changed, loans already stored are found by the columns in common.
    """
    with service.database.read() as connection:
        first = design_set.first_loan(connection, design)
    if first is None:
        return loans
    had, has = set(from_json(first.applicant)), set(loans.inputs.columns)
    facts = tuple(bool(np.isnan(fact).all()) for fact in (loans.day, loans.stated_weight))
    if had == has and facts == (first.date is None, first.weight is None):
        return loans
    stored = stored_loans.load(service.database, design.id, design.revision, recipe).loans
    unmatched = Counter(stored.hashes(had & has, in_full=False).tolist())
    is_new = []
    for content in loans.hashes(had & has, in_full=False).tolist():
        unmatched[content] -= 1
        is_new.append(unmatched[content] < 0)
    return loans.identified().take(np.array(is_new, np.bool_))


def was_stored(service: Service, design: DesignSet, loans: Loans, recipe: Recipe) -> bool:
    """Whether `loans` are just what one append brought, all appends up to one, or the set now."""

    def hashes(some: Loans) -> Words:
        return some.hashes(recipe.columns, in_full=True, ids=loans.ids is not None)

    wanted = hashes(loans).sum()
    ever = stored_loans.load(
        service.database, design.id, design.revision, recipe, removed=True
    ).loans
    by_revision = np.zeros(design.revision + 1, np.uint64)
    np.add.at(by_revision, ever.revision, hashes(ever))
    if wanted in by_revision or wanted in np.cumsum(by_revision):
        return True
    if len(loans) != design.size or len(ever) == design.size:
        return False
    now = stored_loans.load(service.database, design.id, design.revision, recipe).loans
    return bool(wanted == hashes(now).sum())


def export(
    service: Service, name: str | None, out: Path | None, revision: int | None, progress: Progress
) -> int:
    """Write the design set as a file that `train` can read. Gives the number of loans."""
    catalog = service.latest_catalog()
    portfolio = catalog.portfolio(name)
    recipe, design = Recipe.model_validate_json(portfolio.recipe), catalog.design_set(portfolio)
    revision = design.revision if revision is None else revision
    with service.database.read() as connection:
        first = design_set.first_loan(connection, design)
    if first and not first.revision <= revision <= design.revision:
        raise NotFoundError(
            f"The design set's revisions are {first.revision} to {design.revision}."
        )

    # Stored values are written as they are, even where the latest recipe would refuse them.
    plain = {
        n: ColumnRule(type=rule.type, not_missing=rule.not_missing)
        for n, rule in recipe.columns.items()
    }
    lenient = recipe.model_copy(update={"columns": plain, "missing": ()})
    loans = stored_loans.load(service.database, design.id, revision, lenient).loans
    with open_writer(out) as writer:
        frame = _as_frame(loans, recipe)
        for start in range(0, max(len(loans), 1), design_set.CHUNK):
            progress(start / max(len(loans), 1), "writing")
            writer.write(frame.slice(start, design_set.CHUNK))
    return len(loans)


def _as_frame(loans: Loans, recipe: Recipe) -> pl.DataFrame:
    def free(name: str) -> str:
        taken = {each.casefold() for each in (*recipe.columns, *recipe.roles)}
        return free(f"_{name}") if name in taken else name

    assert loans.ids is not None
    columns = [loans.ids.alias(recipe.id or free("loan_id")), *loans.inputs]
    days = pl.Series(loans.day - date(1970, 1, 1).toordinal(), nan_to_null=True)
    if recipe.date or days.count():
        columns.append(days.cast(pl.Int32).cast(pl.Date).alias(recipe.date or free("date")))
    if recipe.weight or not np.isnan(loans.stated_weight).all():
        columns.append(pl.Series(recipe.weight or free("weight"), loans.weight))
    outcomes = np.where(loans.bad, recipe.bad[0], recipe.good[0])
    return pl.DataFrame([*columns, pl.Series(recipe.target, outcomes.tolist(), pl.String)])
