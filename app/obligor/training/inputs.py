"""Turning the arguments of the Python functions into a recipe and loans."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from pydantic import JsonValue

from obligor.files.options import ReadOptions
from obligor.files.read import DETECT, from_frame, read_table
from obligor.files.table import Table
from obligor.recipe.inference import complete_recipe
from obligor.recipe.loan_table import read_loans
from obligor.recipe.loans import Loans
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import parse_recipe, read_recipe
from obligor.training.recipe_settings import draft_recipe, with_settings

RecipeLike = Recipe | Mapping[str, object] | str | PathLike[str]


def table_of(data: object, options: ReadOptions = DETECT) -> Table:
    """Read a file, or a polars or pandas frame."""
    if isinstance(data, str | PathLike):
        return read_table(Path(data), options)
    return from_frame(data, options)


def recipe_of(given: RecipeLike, target: str | None) -> Recipe:
    """Read a TOML file, or check a dict, which need not name the `target`."""
    if isinstance(given, str | PathLike):
        return read_recipe(Path(given))
    if isinstance(given, Recipe):
        return given
    return parse_recipe({"target": target, **given}, "The recipe")


def dated(recipe: Recipe, date: str | None) -> Recipe:
    """`recipe` with `date` as its application-date column, if one is given."""
    if date is None:
        return recipe
    return parse_recipe({**recipe.model_dump(exclude_unset=True), "date": date}, "--date")


def recipe_and_loans(
    table: Table,
    recipe: RecipeLike | None,
    settings: Mapping[str, JsonValue],
    *,
    target: str | None,
    bad: object,
    date: str | None = None,
) -> tuple[Recipe, Loans, list[str]]:
    """Complete the recipe and read the loans. The notes say what was inferred or set aside."""
    draft = draft_recipe(None if recipe is None else recipe_of(recipe, target), target, bad)
    inferred = complete_recipe(table, dated(draft, date))
    complete = with_settings(inferred.recipe, settings)
    loans, notes = read_loans(table, complete)
    return complete, loans, [*inferred.notes, *notes]


def read_test_loans(test: object, recipe: Recipe) -> tuple[Loans | None, list[str]]:
    """The loans of `test`, if it is given. They need no id, date, weight or protected column."""
    if test is None:
        return None, []
    return read_loans(table_of(test), recipe, may_lack={*recipe.roles, *recipe.protected})
