"""Which rows of a file are declined applications, by the recipe's `[rejects]`."""

import polars as pl

from obligor.errors import DataError
from obligor.files.missing import MISSING_VALUES
from obligor.files.table import Table
from obligor.recipe.calculator import Calculator
from obligor.recipe.columns import header_of, read_categories, refuse_cells
from obligor.recipe.formula_nodes import Column, Derivation, Node, leaves, names_in
from obligor.recipe.formulas import parse_filter
from obligor.recipe.outcomes import outcome_key, outcome_keys
from obligor.recipe.recipe import Recipe

DECLINED_COLUMN = "obligor_declined"
"""An export of a design set marks its rejects by a 1 here, whatever marked them at first."""


def marking_columns(recipe: Recipe) -> tuple[str, ...]:
    """The columns that `rejects.when` reads."""
    when = recipe.rejects and recipe.rejects.when
    return names_in(parse_filter(when)) if when else ()


def has_no_outcome(table: Table, recipe: Recipe) -> pl.Series:
    """The rows whose outcome is empty, unless the recipe lists that as undecided."""
    cells = read_categories(table.text(header_of(table, recipe.target)), MISSING_VALUES)
    return cells.is_null() & ("" not in recipe.undecided) & (recipe.default_year is None)


def is_declined(table: Table, recipe: Recipe) -> pl.Series:
    """A file without the columns that `when` reads, such as one of outcomes, has no such rows."""
    rule = recipe.rejects
    if header := table.find(DECLINED_COLUMN):
        return (table.numbers(header).values == 1).fill_null(False)
    if rule is None or not all(map(table.find, marking_columns(recipe))):
        return pl.repeat(False, table.height, eager=True)
    if rule.when is None:
        return has_no_outcome(table, recipe)
    return _holds(table, parse_filter(rule.when))


def without_declined_outcomes(table: Table, recipe: Recipe) -> Table:
    """`table` with no outcome on its declined rows, which exports often fill with one value."""
    if not (marking_columns(recipe) and (declined := is_declined(table, recipe)).any()):
        return table
    cells = table.text(header := header_of(table, recipe.target))
    theirs = set(map(outcome_key, cells.filter(declined).drop_nulls().unique()))
    if theirs & outcome_keys(recipe.bad) and theirs & outcome_keys(recipe.good):
        raise DataError(
            f"{table.source}: the rows that rejects.when picks have both good and bad outcomes, so "
            "some did get a loan. Narrow it, as with: ... and not known(OUTCOME COLUMN)"
        )
    return table.with_column(cells.set(declined, None).alias(header))


def _holds(table: Table, condition: Node) -> pl.Series:
    operands = {}
    for leaf in leaves(condition):
        header = header_of(table, leaf.name)
        if isinstance(leaf, Column):
            parsed = table.numbers(header)
            problem = "is no number, which rejects.when takes it for. Compare it with 'text'."
            refuse_cells(table, header, parsed.failed, problem)
            operands[leaf.name] = parsed.values
        elif leaf.name not in operands:
            operands[leaf.name] = read_categories(table.text(header), MISSING_VALUES)
    calculator = Calculator(Derivation(steps=(), special={}), [condition])
    return pl.Series(calculator.of_frame(pl.DataFrame(operands))[:, 0] == 1)
