"""Training and loading from Python, with no database."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from pydantic import JsonValue

from obligor.errors import DataWarning
from obligor.families.registry import DEFAULT, family_named
from obligor.features.recipe import Recipe
from obligor.features.recipe_file import parse_recipe, read_recipe
from obligor.scoring.artifact import from_bytes, read_artifact
from obligor.scoring.model import Model


def train(
    frame: object,
    *,
    target: str | None = None,
    family: str = DEFAULT,
    bad: str | float | bool | None = None,
    recipe: Recipe | Mapping[str, object] | str | PathLike[str] | None = None,
    options: Mapping[str, JsonValue] | None = None,
    holdout: float = 0.2,
    test: object = None,
    refit: bool = True,
    seed: int = 0,
    jobs: int | None = None,
) -> Model:
    """Train one family on a polars or pandas frame, or on a file, as `obligor train` would.

    `recipe` is a TOML file or its content as a dict, and `options` are the family's own. What was
    inferred or set aside, and what looks like a leak, is told in a `DataWarning`.
    """
    from obligor.features.inference import complete_recipe
    from obligor.features.loan_table import read_loans
    from obligor.tables.read import from_frame, read_table
    from obligor.tables.table import Table
    from obligor.training.pipeline import Plan, train_models
    from obligor.training.requests import draft_recipe, with_settings

    def table_of(data: object) -> Table:
        return read_table(Path(data)) if isinstance(data, str | PathLike) else from_frame(data)

    family_named(family)
    if isinstance(recipe, str | PathLike):
        recipe = read_recipe(Path(recipe))
    elif isinstance(recipe, Mapping):
        recipe = parse_recipe({"target": target, **recipe}, "The recipe")
    table = table_of(frame)
    inferred = complete_recipe(table, draft_recipe(recipe, target, bad))
    settings = {f"{family}.{key}": value for key, value in (options or {}).items()}
    complete = with_settings(inferred.recipe, settings)
    loans, notes = read_loans(table, complete)
    test_loans = None if test is None else read_loans(table_of(test), complete)[0]

    plan = Plan(
        families=(family,), holdout=holdout, test=test_loans, refit=refit, seed=seed, jobs=jobs
    )
    outcome = train_models(loans, complete, plan)
    if outcome.failures:
        raise outcome.failures[family]
    (model,) = outcome.models
    for note in (*inferred.notes, *notes, *model.provenance.notes):
        warnings.warn(note, DataWarning, stacklevel=2)
    return model


def load(path: str | PathLike[str]) -> Model:
    """The model in an artifact, once it has passed its checksums and reproduced its scores."""
    return from_bytes(read_artifact(Path(path)), str(path))
