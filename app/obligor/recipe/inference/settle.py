"""From a table and a draft recipe to loans, asking every open question at once."""

import polars as pl

from obligor.errors import DataError
from obligor.files.table import Table
from obligor.recipe.columns import header_of, read_column
from obligor.recipe.default_year import with_outcomes
from obligor.recipe.inference.complete import Inferred, complete_recipe
from obligor.recipe.inference.leaks import find_leaks
from obligor.recipe.inference.questions import line, stop_at
from obligor.recipe.loan_table import read_loans
from obligor.recipe.loans import Loans
from obligor.recipe.outcomes import read_outcomes
from obligor.recipe.recipe import Recipe
from obligor.recipe.recipe_file import recipe_text


def settled_loans(table: Table, found: Inferred, *, refuse_leaks: bool) -> tuple[Loans, list[str]]:
    """The loans of `table` by the recipe that was `found`, and notes. Any question is an error."""
    try:
        loans, notes = read_loans(table, found.recipe)
    except DataError as faults:
        leaks = _leaks_in_table(table, found.recipe) if refuse_leaks else []
        stop_at([*found.questions, *leaks, str(faults)])
        raise
    stop_at([*found.questions, *(leak_questions(loans, found.recipe) if refuse_leaks else ())])
    return loans, [*found.notes, *notes]


def leak_questions(loans: Loans, recipe: Recipe) -> list[str]:
    return [leak.question(recipe) for leak in find_leaks(loans.inputs, loans.bad, recipe)]


def written_recipe(table: Table, draft: Recipe) -> tuple[str, list[str], list[str]]:
    """A recipe file for `table`, notes, and the questions that it leaves to the user.

    It has no `protected` line and no `[age]` table unless `draft` has, so that a user can add
    either. Training infers them again.
    """
    found = complete_recipe(table, draft)
    questions = [*found.questions, *_leaks_in_table(table, found.recipe)]
    unstated, hints = ["protected", "age"], {}
    if (outcomes := found.outcomes) and outcomes.question:
        if len({*outcomes.bad, *outcomes.good, *outcomes.undecided}) == 2:
            stop_at(questions)
        for key in ("bad", "good", "undecided"):
            unstated.append(key)
            hints[key] = line(key, getattr(outcomes, key) if outcomes.is_suggested else [])
    recipe = found.recipe.model_copy(update={key: getattr(draft, key) for key in unstated})
    text = recipe_text(recipe, found.remarks, questions, hints)
    return text, [*table.notes, *found.notes], questions


def _leaks_in_table(table: Table, recipe: Recipe) -> list[str]:
    """As `leak_questions`, with each faulty cell taken for a missing value."""
    table = with_outcomes(table, recipe)[0]
    outcomes = read_outcomes(table, header_of(table, recipe.target), recipe)
    inputs = pl.DataFrame(
        [read_column(table, n, recipe, most_faults=0).values for n in recipe.columns]
    )
    if not inputs.width:
        return []
    leaks = find_leaks(
        inputs.filter(outcomes.is_not_null()), outcomes.drop_nulls().to_numpy(), recipe
    )
    return [leak.question(recipe) for leak in leaks]
