"""Turning the arguments of the Python functions into a recipe and loans."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from pydantic import JsonValue

from obligor.files.options import ReadOptions
from obligor.files.read import DETECT, from_frame, read_table
from obligor.files.table import Table
from obligor.recipe.inference.complete import Inferred, complete_recipe
from obligor.recipe.inference.questions import quoted
from obligor.recipe.inference.settle import settled_loans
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
    refuse_leaks: bool = False,
) -> tuple[Recipe, Loans, list[str]]:
    """Complete the recipe and read the loans. The notes say what was inferred or set aside."""
    draft = draft_recipe(None if recipe is None else recipe_of(recipe, target), target, bad)
    found = infer_recipe(table, dated(draft, date), settings, bad)
    return found.recipe, *settled_loans(table, found, refuse_leaks=refuse_leaks)


def infer_recipe(
    table: Table, draft: Recipe, settings: Mapping[str, JsonValue], bad: object
) -> Inferred:
    """What `table` adds to `draft` and the `settings`, which may not contradict `bad`."""
    stated = draft_recipe(with_settings(draft, settings, table), None, bad)
    found = complete_recipe(table, stated)
    added = [name for name in found.recipe.candidates if name not in stated.column_rules]
    if added and draft.columns:
        found.notes.append(
            f"Taken as inputs, though the recipe does not name them: {quoted(added)}. List a "
            "column under ignore to leave it out."
        )
    return found


def read_test_loans(test: object, recipe: Recipe) -> tuple[Loans | None, list[str]]:
    """The loans of `test`, if it is given. They need no id, date, weight or protected column."""
    if test is None:
        return None, []
    may_lack = {*recipe.roles, *recipe.protected} - {recipe.date_input or ""}
    return read_loans(table_of(test), recipe, may_lack=may_lack)
