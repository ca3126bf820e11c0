"""A design set and files: appending one, and recognising one that is stored."""

from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
from pydantic_core import from_json

from obligor.arrays import Words
from obligor.errors import ConflictError, DataError
from obligor.files.table import Table
from obligor.progress import Progress
from obligor.recipe.applicants import misspelling_of
from obligor.recipe.filters import apply_filters
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.service.core import Service
from obligor.service.design_set import export, revisions, store, stored_loans
from obligor.service.design_set.append import portfolio_reader
from obligor.service.design_set.maturity import settled_catalog
from obligor.service.design_set.revisions import Appended
from obligor.service.design_set.store import DesignSet

_CONTENT_ID = r"^[0-9a-f]{24}-[0-9]+$"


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
    catalog = settled_catalog(service)
    portfolio = catalog.portfolio(name)
    recipe = export.setting_aside(Recipe.model_validate_json(portfolio.recipe), table)
    reader = portfolio_reader(service, catalog, portfolio)
    expected = (*recipe.columns, *recipe.roles)
    known = {table.find(each) for each in (*expected, *recipe.ignore)}
    unknown = [header for header in table.names if header not in known]
    for absent in (each for each in expected if not table.find(each)):
        if meant := misspelling_of(absent, unknown):
            raise DataError(
                f'{table.source} has no column "{absent}", but has "{meant}". Rename that one to '
                "match the recipe, or remove it if it is something else."
            )
    loans, notes = export.read_file(table, recipe, may_lack={*expected} - {*reader.required})
    notes += [notice.text for notice in reader.absences(loans.inputs.columns)]
    unstated = [role for role in recipe.roles if role != recipe.target and not table.find(role)]
    notes += [f'{table.source} has no column "{role}".' for role in unstated]
    notes += apply_filters(loans, recipe)[1]
    notes += [f'"{header}" is not in the recipe, and was ignored.' for header in unknown]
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
        done = revisions.append(
            service.database,
            design.id,
            lambda: stored_loans.to_records(new, progress),
            replace=correct,
            actor=actor,
        )
    except ConflictError as error:
        assert new.ids is not None
        shown = ", ".join(f'"{new.ids[int(fault.path[1])]}"' for fault in error.faults[:10])
        raise ConflictError(
            f"The design set holds other content under {len(error.faults):,} of these ids "
            f"({shown}), so nothing was appended. To correct those loans, use: obligor design-set "
            "append --replace. If they are other loans, give them ids of their own."
        ) from None
    return replace(done, duplicates=len(loans) - done.appended)


def _unless_stored_otherwise(
    service: Service, design: DesignSet, loans: Loans, recipe: Recipe
) -> Loans:
    """Loans without ids are known by their content, which changes with the recipe that reads them.

    So those that an earlier recipe stored are read again by this one, and compared on the columns
    and facts that both recipes have.
    """
    loans = loans.identified()
    with service.database.read() as connection:
        first = store.first_loan(connection, design)
    if first is None or not (columns := recipe.columns.keys() & from_json(first.applicant).keys()):
        return loans
    stored = _all_stored(service, design, recipe)
    assert loans.ids is not None
    assert stored.ids is not None

    def contents(some: Loans) -> list[int]:
        unstated = np.full(len(some), np.nan)
        alike = replace(
            some,
            inputs=pl.concat([stored.inputs.clear(), some.inputs], how="diagonal"),
            day=some.day if recipe.date and first.date else unstated,
            stated_weight=some.stated_weight if recipe.weight and first.weight else unstated,
        )
        hashes: list[int] = alike.hashes(columns, in_full=True).tolist()
        return hashes

    unclaimed = stored.ids.str.contains(_CONTENT_ID) & ~stored.ids.is_in(loans.ids.implode())
    unmatched = Counter(contents(stored.take(unclaimed.to_numpy())))
    unknown = loans.take(~loans.ids.is_in(stored.ids.implode()).to_numpy())
    is_new = []
    for content in contents(unknown):
        unmatched[content] -= 1
        is_new.append(unmatched[content] < 0)
    return unknown.take(np.array(is_new, np.bool_))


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
    if len(loans) != design.size + design.waiting or len(ever) == len(loans):
        return False
    return bool(wanted == hashes(_all_stored(service, design, recipe)).sum())


def _all_stored(service: Service, design: DesignSet, recipe: Recipe) -> Loans:
    """With the loans that are waiting to mature."""
    database = service.database
    return stored_loans.load(database, design.id, design.revision, recipe, waiting=True).loans
