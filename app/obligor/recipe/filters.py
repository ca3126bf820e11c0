"""Row filters, which choose the loans that models train on. The design set keeps all loans."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from obligor.arrays import Bools, Floats
from obligor.errors import DataError
from obligor.recipe.calculator import Calculator
from obligor.recipe.formulas import parse_filter
from obligor.recipe.recipe import Recipe
from obligor.recipe.values import Cell

if TYPE_CHECKING:
    import polars as pl

    from obligor.recipe.loans import Loans


class Filters:
    """A recipe's filters. A loan passes a filter that a missing value leaves undecided."""

    def __init__(self, recipe: Recipe) -> None:
        self._names = tuple(recipe.filters)
        conditions = list(map(parse_filter, recipe.filters.values()))
        self._calculator = Calculator(recipe.derivation(recipe.filtered_on), conditions)
        self._own = slice(len(self._calculator.names), None)

    def verdicts(self, inputs: "pl.DataFrame") -> Floats:
        """[rows, filters]: 1 for true, 0 for false, NaN if a missing value leaves it undecided."""
        return self._calculator.of_frame(inputs)[:, self._own]

    def failed_by(self, applicant: Mapping[str, Cell]) -> list[str]:
        verdicts = self._calculator.of([applicant])[0, self._own].tolist()
        return [name for name, verdict in zip(self._names, verdicts, strict=True) if verdict == 0]


def apply_filters(loans: "Loans", recipe: Recipe, what: str = "loans") -> tuple["Loans", list[str]]:
    """The loans that pass every filter, and a note for each filter on how many it removed."""
    if not recipe.filters:
        return loans, []
    kept, notes = np.ones(len(loans), np.bool_), []
    verdicts = Filters(recipe).verdicts(loans.inputs)
    for (name, formula), verdict in zip(recipe.filters.items(), verdicts.T, strict=True):
        removed, undecided = kept & (verdict == 0), int((kept & np.isnan(verdict)).sum())
        notes.append(
            f'The filter "{name}" ({formula}) leaves out {removed.sum():,} of {kept.sum():,} '
            f"{what}, {loans.bad[removed].sum():,} of them bad."
            + f" It passes {undecided:,} that a missing value leaves open."
            * bool(undecided)
        )
        kept &= ~removed
    return _with_filtered_rejects(loans, kept, recipe).take(kept), notes


def _with_filtered_rejects(loans: "Loans", kept: Bools, recipe: Recipe) -> "Loans":
    """The rejects that pass keep their weight, which the `kept` loans alone must then carry."""
    if (rejects := loans.rejects) is None:
        return loans
    passing, screening = apply_filters(rejects, recipe)[0], loans.screened
    ratio = screening.refused_per_loan.copy()
    for decider in np.unique(rejects.screened.decided_by):
        own = screening.decided_by == decider
        left, whole = (
            each.weight[each.screened.decided_by == decider].sum() for each in (passing, rejects)
        )
        carried = loans.weight * ratio * own
        if carried[kept].any():
            ratio[own] *= left / whole * carried.sum() / carried[kept].sum()
    return replace(loans, screening=replace(screening, refused_per_loan=ratio), rejects=passing)


def trainable(loans: "Loans", recipe: Recipe, what: str = "loans") -> tuple["Loans", list[str]]:
    """As `apply_filters`, but it is an error if they take all the goods or all the bads."""
    kept, notes = apply_filters(loans, recipe, what)
    if kept is not loans and len(np.unique(kept.bad)) < len(np.unique(loans.bad)):
        raise DataError(
            f"The filters leave {(~kept.bad).sum():,} good and {kept.bad.sum():,} bad {what}. "
            "Correct them; for a preset, check its unit.\n" + "\n".join(notes)
        )
    return kept, notes
